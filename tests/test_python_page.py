"""The examples of docs/python.md, as one script."""

import re
from functools import partial
from pathlib import Path

import lightning
import pytest

PAGE = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning:lightning", "ignore::FutureWarning:lightning")
def test_the_examples_run_and_the_entry_learns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lightning, "Trainer", partial(lightning.Trainer, accelerator="cpu", devices=1))
    names = {}
    exec("\n".join(re.findall(r"```python\n(.+?)```", PAGE, re.S)), names)
    assert names["scores"]["test/sip_deg"] < 25  # an untrained network has about 100
    assert len(names["poses"]) == len(names["pose"].joints) == 16 and None not in names["poses"]
