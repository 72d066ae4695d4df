"""The code blocks of docs/own-sensors.md, so that tests can run them."""

import re
from pathlib import Path


def doc_code(containing):
    text = (Path(__file__).parents[2] / "docs" / "own-sensors.md").read_text(encoding="utf-8")
    (block,) = (code for code in re.findall(r"(?s)```\w+\n(.*?)```", text) if containing in code)
    return block
