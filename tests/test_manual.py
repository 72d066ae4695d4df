"""Every relative link in the README and docs/ leads to a file, and to a heading if it names one."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def without_code_blocks(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on each repeat."""
    headings = re.findall(r"^#+ +(.+?) *$", without_code_blocks(page), re.M)
    counts = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", without_code_blocks(page))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", prose):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        if not target.exists() or (url.fragment and unquote(url.fragment) not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    assert broken_links(page) == []


def test_missing_files_and_headings_are_found(tmp_path):
    (tmp_path / "other.md").write_text("# The papers' `tables`\n## Twice\n## Twice\n```sh\n# comment\n```\n")
    good = ["other.md", "other.md#the-papers-tables", "other.md#twice-1", "#top", "https://example.org/a#b"]
    bad = ["gone.md", "other.md#comment", "other.md#twice-2", "#bottom"]
    links = "\n".join(f"[`text`]({link})" for link in good + bad)
    (tmp_path / "page.md").write_text(f"# Top\n{links}\n`layers[0](x)`\n")
    assert broken_links(tmp_path / "page.md") == bad
