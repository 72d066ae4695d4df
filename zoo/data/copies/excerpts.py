"""What a checkpoint keeps of its training clips, to know them again: two seconds of each one's outline.

An outline has only the bones' speeds, so no pose can be read back from it.
"""

import base64
import json
import zlib
from collections.abc import Sequence

import numpy as np

from zoo.data.copies.trace import BONES, VERSION

STEPS = 14
MOST_CLIPS = 20_000
"""Of more clips, an even selection is kept."""

_LEVELS = 12  # to the square root of a degree, which makes small speeds finer than large ones
_MAX_BYTES = 1 << 25


def pack(names: Sequence[str], outlines: Sequence[np.ndarray]) -> str:
    """The liveliest stretch of each outline with its name, as text."""
    chosen = np.linspace(0, len(names) - 1, min(len(names), MOST_CLIPS)).round().astype(int)
    excerpts = [_liveliest(outlines[index]) for index in chosen]
    head = json.dumps([VERSION, [names[index] for index in chosen], [len(rows) for rows in excerpts]])
    levels = (np.sqrt(np.concatenate(excerpts)) * _LEVELS).round().clip(0, 255).astype(np.uint8)
    return base64.b85encode(zlib.compress(head.encode() + b"\n" + levels.T.tobytes(), 9)).decode()


def unpack(text: str) -> tuple[list[str], list[np.ndarray]]:
    """The names and excerpts. Raises ValueError if the text is damaged, or from another version."""
    try:
        head, _, levels = zlib.decompressobj().decompress(base64.b85decode(text), _MAX_BYTES).partition(b"\n")
        version, names, lengths = json.loads(head)
        if version != VERSION or len(names) != len(lengths):
            raise ValueError("they are of another version")
        rows = (np.frombuffer(levels, np.uint8).reshape(BONES, sum(lengths)).T / _LEVELS) ** 2
        return list(map(str, names)), np.split(rows, np.cumsum(lengths)[:-1])
    except (zlib.error, TypeError, RecursionError) as error:
        raise ValueError("they are damaged") from error


def _liveliest(outline: np.ndarray) -> np.ndarray:
    """The steps in which the speeds change most. By the logarithm, one bone's glitch counts for little."""
    if len(outline) <= STEPS:
        return outline
    change = np.log1p(np.abs(np.diff(outline, axis=0))).sum(1)
    start = np.convolve(change, np.ones(STEPS - 1), "valid").argmax()
    return outline[start : start + STEPS]
