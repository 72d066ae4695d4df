"""Which detections in different views show the same person, from how closely their rays meet."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from zoo.sensors.camera.keypoints import KEYPOINTS, MIN_KEYPOINTS, mean_of_known, runs

TOLERANCE = (0.06, 0.18)
"""Metres on an average adult by which the rays of a match may miss. Each pair of cameras has its own."""

_TIMES_TYPICAL = 2.3  # the tolerance, over the typical miss of a pair of cameras
_WILD = 0.25  # metres; a keypoint's miss counts up to this
_SIZE_RATIO = 1.25  # by which two views may differ on a body's size at no cost
_WINDOW_SECONDS = 0.6  # to either side, over which two tracklets' agreement is averaged
_NEIGHBOURS = 8  # each camera is paired with this many on either side: all pairs, up to 17 cameras
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Rays:
    """Detections as lines of sight in the world, in the order of the frames."""

    frame: np.ndarray  # (N,)
    view: np.ndarray  # (N,)
    direction: np.ndarray  # (N, 15, 3) unit vectors; NaN where missing
    size: np.ndarray  # (N,) radians for a metre of the body
    tracklet: np.ndarray  # (N,) within its view


def match_views(rays: Rays, eyes: np.ndarray, fps: float) -> np.ndarray:
    """(bodies, views): the rows that show one body in one frame, or -1. The cameras are at ``eyes``."""
    views = len(eyes)
    pairs = [(a, b) for a, b in combinations(range(views), 2) if min(b - a, views + a - b) <= _NEIGHBOURS]
    bodies = []
    parts = -(-len(rays.frame) // _ROWS_AT_ONCE)
    for block in runs(np.searchsorted(rays.frame, rays.frame) * parts // max(1, len(rays.frame))):
        of_view = [block[rays.view[block] == view] for view in range(views)]
        scored = [_agreement(rays, of_view[a], of_view[b], eyes[b] - eyes[a], fps) for a, b in pairs]
        first, second, score = (np.concatenate(values) for values in zip(*scored, strict=True))
        for at in runs(rays.frame[first]):
            bodies += _group(first[at], second[at], score[at], rays.view, views)
    return np.array(bodies, int).reshape(-1, views)


def closest_approach(first: np.ndarray, second: np.ndarray, baseline: np.ndarray) -> tuple[np.ndarray, ...]:
    """For (..., keypoints, 3) unit rays from two eyes: each keypoint's miss, and the body's two ranges.

    ``baseline`` leads from the first eye to the second. A range is the mean over the keypoints, weighted by
    the squared sine between their rays, since rays along one line tell none.
    """
    cosine = np.einsum("...i,...i->...", first, second)
    squared_sine = np.maximum(1 - cosine * cosine, 1e-6)
    along_first, along_second = first @ baseline, second @ baseline
    across = first @ np.cross(np.eye(3, dtype=baseline.dtype), baseline)
    miss = np.abs(np.einsum("...i,...i->...", across, second)) / np.sqrt(squared_sine)
    weight = mean_of_known(squared_sine)
    return (
        miss,
        mean_of_known(along_first - cosine * along_second) / weight,
        mean_of_known(cosine * along_first - along_second) / weight,
    )


def _agreement(
    rays: Rays, first: np.ndarray, second: np.ndarray, baseline: np.ndarray, fps: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every two rows of two views that share a frame, and a score from -1 to 1 that they show one person."""
    start, stop = (np.searchsorted(rays.frame[second], rays.frame[first], side) for side in ("left", "right"))
    count = stop - start
    first, second = (
        first.repeat(count),
        second[np.arange(count.sum()) + (stop - count.cumsum()).repeat(count)],
    )

    miss, *ranges = closest_approach(rays.direction[first], rays.direction[second], baseline)
    # What a metre of the body measures in the world, according to each view. It must lie in front of both.
    metres = np.stack(ranges) * rays.size[[first, second]]
    metres[:, ~(metres > 0).all(0)] = np.nan
    shared = (~np.isnan(miss)).sum(-1)
    error = mean_of_known(np.minimum(miss / metres.mean(0)[:, None], _WILD), least=MIN_KEYPOINTS)
    ratio = np.log(metres[0] / metres[1])

    best = _is_least(error, first) & _is_least(error, second) & (error < TOLERANCE[1])
    if not best.any():
        return first, second, np.where(shared >= MIN_KEYPOINTS, -1.0, 0.0)
    tolerance = np.clip(_TIMES_TYPICAL * np.median(error[best]), *TOLERANCE)
    # A camera that looks down on people always finds them smaller.
    odd_size = np.maximum(np.abs(ratio - np.median(ratio[best])) - np.log(_SIZE_RATIO), 0)
    score = np.fmax(1 - error / tolerance - 3 * odd_size, -1) * np.sqrt(shared / len(KEYPOINTS))
    score[shared < MIN_KEYPOINTS] = 0
    pair = rays.tracklet[first] * len(rays.tracklet) + rays.tracklet[second]
    lasting = _windowed_mean(score, pair, rays.frame[first], round(_WINDOW_SECONDS * fps))
    return first, second, np.minimum(lasting, score + 0.7)


def _is_least(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Which values are the least of those with their key."""
    distinct, index = np.unique(keys, return_inverse=True)
    least = np.full(len(distinct), np.inf, values.dtype)
    np.fmin.at(least, index, values)
    return values == least[index]


def _windowed_mean(values: np.ndarray, keys: np.ndarray, frame: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each value with those of its key within ``reach`` frames, drawn to zero if they are few."""
    place = np.unique(keys, return_inverse=True)[1] * (frame.max() + reach + 1) + frame
    order = np.argsort(place)
    start, stop = np.searchsorted(place[order], [place - reach, place + reach + 1])
    totals = np.concatenate([[0], values[order].cumsum()])
    return (totals[stop] - totals[start]) / (stop - start + 2)


def _group(
    first: np.ndarray, second: np.ndarray, score: np.ndarray, view: np.ndarray, views: int
) -> list[np.ndarray]:
    """One frame's bodies. From the best pair down, two groups merge if their scores sum to more than zero."""
    rows, (first, second) = np.unique([first, second], return_inverse=True)
    total = np.where(view[rows, None] == view[rows], -np.inf, 0.0)
    total[first, second] = total[second, first] = score
    group = np.arange(len(rows))
    order = np.argsort(-score)[: np.count_nonzero(score > 0)]
    for one, other in zip(first[order].tolist(), second[order].tolist(), strict=True):
        kept, merged = group[one], group[other]
        if total[kept, merged] > 0:
            total[kept] += total[merged]
            total[:, kept] += total[:, merged]
            group[group == merged] = kept
    bodies = np.full((len(rows), views), -1)
    bodies[group, view[rows]] = rows
    return list(bodies[(bodies >= 0).sum(1) > 1])
