"""What the viewer shows, as plain arrays.

A track is (frames, points, 3) in metres, with y up and the floor at zero. Its points are the scene's joints,
then the top of the head and the face, then any sensors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from zoo.errors import UserError

T = TypeVar("T")

MAX_FIGURES = 6
"""The most estimates that are shown side by side."""

UNITS = {"cm": (100, 30), "mm": (1000, 100)}
"""Units in a metre, and the error at the end of the colour scale. It is fixed, so runs can be compared."""

RAMP = ("#4fb6f0", "#f3e58c", "#f8913c", "#e3294f")
"""The colours of error, evenly spaced from none to the end of the scale."""


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """A stretch of one clip."""

    name: str
    start: float  # seconds into the clip
    fps: float
    figures: tuple[np.ndarray, ...]  # a track for each of the scene's labels
    truth: np.ndarray | None = None
    remark: str = ""  # why it was chosen, if that depended on the estimate
    focus: int = 0  # the frame to open on

    def __len__(self) -> int:
        return len(self.figures[0])

    def cut(self, frames: int) -> "Excerpt":
        """Its first frames."""
        truth = None if self.truth is None else self.truth[:frames]
        figures = tuple(track[:frames] for track in self.figures)
        return replace(self, truth=truth, figures=figures, focus=min(self.focus, frames - 1))


@dataclass(frozen=True, kw_only=True)
class Scene:
    title: str
    subtitle: str = ""
    labels: tuple[str, ...]
    joints: tuple[str, ...]
    excerpts: tuple[Excerpt, ...]
    seconds: float  # of all the motion that the excerpts were taken from; 0 if that is not known
    scored: tuple[str, ...] = ()  # the joints whose errors are averaged
    unit: str = "cm"
    notes: tuple[str, ...] = ()


def evenly(items: Sequence[T], count: int) -> list[T]:
    """At most ``count`` items at even distances, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round()
    return [items[int(place)] for place in places]


def set_prefix(name: str) -> str:
    """What stands before the names of a test set's clips, in a scene of several sets."""
    return f"{name}: "


def side_by_side(scenes: Mapping[str, Scene], title: str) -> Scene:
    """The estimates of 1 to ``MAX_FIGURES`` scenes, each under its key, on the excerpts that all have."""
    first = next(iter(scenes.values()))
    tables = [
        {(e.name, e.start, e.fps): e for e in scene.excerpts if not e.remark and scene.joints == first.joints}
        for scene in scenes.values()
    ]
    excerpts = []
    for key in tables[0]:
        same = [table[key] for table in tables if key in table]
        frames = min(map(len, same))
        same = [excerpt.cut(frames) for excerpt in same]
        if len(same) == len(tables) and all(_same_truth(same[0], e, len(first.joints)) for e in same):
            excerpts.append(replace(same[0], figures=tuple(excerpt.figures[0] for excerpt in same)))
    if not excerpts:
        raise UserError(f"The viewers of {', '.join(scenes)} share no clip. Score them on the same data.")
    seconds = max(scene.seconds for scene in scenes.values())
    return replace(first, title=title, labels=tuple(scenes), excerpts=tuple(excerpts), seconds=seconds)


def _same_truth(one: Excerpt, other: Excerpt, joints: int) -> bool:
    if one.truth is None or other.truth is None:
        return one.truth is other.truth
    return np.allclose(one.truth[:, :joints], other.truth[:, :joints], rtol=0, atol=0.005)
