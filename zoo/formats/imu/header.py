"""Column names: how they compare, and how several rows of them become one."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

_MAX_ROWS = 3


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def names_axes(words: Iterable[str]) -> bool:
    """Whether a row has names for x, y and z, as no row of units does."""
    keys = set(map(key, words))
    return any({f"{name[:-1]}y", f"{name[:-1]}z"} <= keys for name in keys if name.endswith("x"))


def stacked(names: Sequence[str], above: Iterable[Sequence[str]]) -> tuple[list[str], int]:
    """Distinct names for a row that repeats its own, and how many of the rows ``above`` they took.

    Those rows come nearest first, and give the headings of groups of columns. Repeats that no heading tells
    apart are numbered, as in ``2 qw``.
    """
    result, used = list(names), 0
    for row in above:
        if used == _MAX_ROWS or not _repeats(result):
            break
        if len(row) == 1:  # a title
            break
        headings = _headings([*row, *[""] * len(result)][: len(result)], result)
        longer = [f"{heading} {name}".strip() for heading, name in zip(headings, result, strict=True)]
        if len(set(longer)) == len(set(result)):
            break
        result, used = longer, used + 1
    repeated, seen = _repeats(result), Counter[str]()
    for column, name in enumerate(result):
        if name in repeated:
            seen[name] += 1
            result[column] = f"{seen[name]} {name}"
    return result, used


def _repeats(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def _headings(row: Sequence[str], names: Sequence[str]) -> list[str]:
    """Each column's heading: the last in its block if ``names`` are equal blocks, else the nearest."""
    first = _repeats(names)[0]
    edges = [column for column, name in enumerate(names) if name == first]
    blocks = [slice(*ends) for ends in pairwise([*edges, 2 * edges[-1] - edges[-2]])]
    are_equal = len({tuple(filter(None, names[block])) for block in blocks}) == 1
    if not are_equal or not all(any(row[block]) for block in blocks):
        nearest: Iterable[str] = accumulate(row, lambda heading, cell: cell or heading)
        return [heading if name else cell for heading, name, cell in zip(nearest, names, row, strict=True)]
    headings = ["" if name else cell for name, cell in zip(names, row, strict=True)]
    for block in blocks:
        headings[block] = [next(filter(None, reversed(row[block])), "")] * len(row[block])
    return headings
