"""The 2D keypoints of everyone who was detected in a capture."""

from dataclasses import dataclass

import numpy as np

KEYPOINTS = (
    *(
        f"{side}_{joint}"
        for joint in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
        for side in ("left", "right")
    ),
    "left_ear",
    "right_ear",
    "nose",
)
"""The keypoints that every detector has."""

MIN_KEYPOINTS = 4
"""Two poses are compared only if they share this many."""

# Metres between keypoints on an average adult.
_SEGMENTS = {("left_shoulder", "right_shoulder"): 0.36} | {
    (f"{side}_{start}", f"{side}_{end}"): length
    for start, end, length in (
        ("shoulder", "elbow", 0.28),
        ("elbow", "wrist", 0.27),
        ("shoulder", "hip", 0.53),
        ("hip", "knee", 0.41),
        ("knee", "ankle", 0.42),
    )
    for side in ("left", "right")
}
_STARTS, _ENDS = ([KEYPOINTS.index(name) for name in names] for names in zip(*_SEGMENTS, strict=True))

LIMBS = [at for at, (_, end) in enumerate(_SEGMENTS) if not end.endswith(("shoulder", "hip"))]
"""The upper arms, forearms, thighs and shins among the segments."""


@dataclass(frozen=True)
class DetectionTable:
    """A row for each person in each image, in the order of the frames."""

    frame: np.ndarray  # (N,), from 0
    view: np.ndarray  # (N,)
    keypoints: np.ndarray  # (N, 15, 3): x and y in pixels, and a confidence that is zero if missing
    frames: int  # the capture's length

    def at(self, rows: np.ndarray) -> np.ndarray:
        """(..., 15, 3): the keypoints of (...) rows; zero for row -1."""
        return self.keypoints[rows] * (rows >= 0)[..., None, None]


def segment_scales(points: np.ndarray) -> np.ndarray:
    """(..., 11): the segments of (..., 15, 3) points, over an average adult's metres; NaN if missing."""
    lengths = np.linalg.norm(points[..., _ENDS, :] - points[..., _STARTS, :], axis=-1)
    return lengths / np.array(list(_SEGMENTS.values()), lengths.dtype)


def apparent_size(rays: np.ndarray) -> np.ndarray:
    """(...,): the angle that a metre of a body takes up, from (..., 15, 3) unit rays; NaN if unknown.

    Foreshortening only shortens a segment, so the three longest count. Part of a body is enough.
    """
    return mean_of_known(-np.sort(-segment_scales(rays), axis=-1)[..., :3])


def mean_of_known(values: np.ndarray, axis: int = -1, least: int = 1) -> np.ndarray:
    """The mean of the values that are not NaN; NaN where there are fewer than ``least``."""
    known = ~np.isnan(values)
    count = known.sum(axis, dtype=values.dtype)
    return np.where(known, values, 0).sum(axis) / np.where(count >= least, count, np.nan)


def runs(keys: np.ndarray) -> list[np.ndarray]:
    """The indices of each distinct key, by rising key, and in their own order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
