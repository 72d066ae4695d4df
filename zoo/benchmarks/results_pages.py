"""Putting the leaderboard's tables into the README and the results pages."""

import re
from collections.abc import Sequence
from pathlib import Path

from zoo.benchmarks.results import Result
from zoo.benchmarks.results_tables import tables
from zoo.errors import UserError
from zoo.files import read_text, write_text

PAGES = ("README.md", "docs/results.md", "docs/results-by-set.md")

_BLOCK = re.compile(r"(<!-- leaderboard: (\w+) -->\n).*?(<!-- /leaderboard -->)", re.DOTALL)


def with_tables(page: Path, rows: Sequence[Result]) -> str:
    """The page's text with the present tables between its markers."""
    text, markdown = read_text(page, unicode_only=True), tables(rows)
    names = [match[2] for match in _BLOCK.finditer(text)]
    if not names or not set(names) <= set(markdown) or len(names) != text.count("<!-- leaderboard:"):
        raise UserError(
            f"{page} must have each table between a line <!-- leaderboard: NAME --> and a line "
            f"<!-- /leaderboard -->, where NAME is one of: {', '.join(markdown)}."
        )
    return _BLOCK.sub(lambda match: f"{match[1]}\n{markdown[match[2]]}\n\n{match[3]}", text)


def update(checkout: Path, rows: Sequence[Result]) -> list[Path]:
    """Rewrite the pages whose tables are out of date, and return them."""
    texts = {checkout / name: with_tables(checkout / name, rows) for name in PAGES}
    changed = [page for page, text in texts.items() if text != read_text(page)]
    for page in changed:
        write_text(page, texts[page])
    return changed
