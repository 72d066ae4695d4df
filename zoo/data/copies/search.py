"""Which clips share a stretch of one recording.

Both sides are cut into windows that hold equal amounts of turning, however long that takes, so that the
frame rate plays no part. A k-d tree pairs each window with the most similar one. Around such a pair, the
shift and the ratio of speeds between the two clips are fitted, and the bones' speeds are correlated.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from zoo.data.copies.trace import BONES, MIRRORED, RATE, STEP

SAME = 0.008
"""The mismatch up to which two clips are one recording. One person's golf swings come down to 0.010."""

ALIKE = 0.05
"""A recording that was fitted anew to another body may differ by this much, but so may a repeated take."""

_FEWEST_STEPS = 8  # that two clips must share, which is about a second
_FEWEST_BONES = 3.0  # that must move in them
_STILL = 0.2  # degrees a step. A bone whose speed varies by this much counts half.
_SPANS = (8, 16, 32)  # steps over which the timing is fitted, one after another
_OTHER_RATE, _MOST_SPEED = 1.6, 4.5  # times that of the other clip; 120 Hz taken for 30 is within them

_WINDOW, _PARTS = 40.0, 4  # a window's degrees, as the mean of the bones, and its equal parts
_SPARSE, _DENSE = 12.0, 2.0  # degrees from one window to the next, in outlines and in traces
_DIMENSIONS, _NEAR = 14, 1.5  # of the tree, and the greatest distance in it that is worth a fit
_TRIES = 4  # for each pair of clips
_BLOCK, _BATCH = 3600 * RATE, 1024  # rows in one tree, and fits at a time: they bound the memory


class Match(NamedTuple):
    outline: int
    trace: int
    mismatch: float  # one minus the correlation of a bone's speeds, as the mean of the moving bones
    speed: float  # of the outline's clip, relative to the trace's
    mirrored: bool

    @property
    def certain(self) -> bool:
        """Whether it is one recording. A wrong rate blurs a copy, but no take is repeated that fast."""
        return self.mismatch <= SAME or max(self.speed, 1 / self.speed) > _OTHER_RATE


def find_matches(outlines: Sequence[np.ndarray], traces: Sequence[np.ndarray]) -> list[Match]:
    """The pairs with a mismatch of at most ``ALIKE``, the closest first. ``outlines`` is the larger side."""
    if not outlines:
        return []
    first, best = _Clips(outlines, _SPARSE), dict[tuple[int, int], Match]()
    blocks = np.cumsum([len(trace) for trace in traces]) // _BLOCK
    for _, members in groupby(range(len(traces)), key=blocks.__getitem__):
        block = list(members)
        second = _Clips([traces[index] for index in block], _DENSE)
        seeds = _similar_windows(first, second)
        for start in range(0, len(seeds), _BATCH):
            for match in _compare(first, second, seeds[start : start + _BATCH]):
                pair = match.outline, block[match.trace]
                if pair not in best or match.mismatch < best[pair].mismatch:
                    best[pair] = match._replace(trace=pair[1])
    return sorted(best.values(), key=lambda match: (match.mismatch, match))


class _Clips:
    """Traces or outlines end to end, and their windows. Times are fractional rows of the whole."""

    def __init__(self, clips: Sequence[np.ndarray], stride: float) -> None:
        lengths = np.array([len(clip) for clip in clips])
        self.end = np.cumsum(lengths + 1) - 1
        self.start = self.end - lengths
        gap = np.zeros((1, BONES))
        self.rows = np.concatenate([part for clip in clips for part in (clip, gap)], dtype=np.float32)
        self.total = self.rows.cumsum(0, dtype=np.float64) - self.rows

        time = np.arange(len(self.rows))
        path = self.total.mean(1) + 1e-6 * time  # it must rise even in stillness
        starts = [
            np.arange(a, b - _WINDOW, stride) for a, b in zip(path[self.start], path[self.end], strict=True)
        ]
        self.clip_of = np.repeat(np.arange(len(clips)), [len(own) for own in starts])
        self.windows = np.interp(
            np.concatenate(starts)[:, None] + np.linspace(0, _WINDOW, _PARTS + 1), path, time
        )
        self.shapes = np.sqrt(np.diff(self.turned(self.windows), axis=1).clip(0), dtype=np.float32)

    def turned(self, times: np.ndarray) -> np.ndarray:
        """(..., BONES): the degrees that each bone has turned up to these times."""
        row = times.astype(int)
        return self.total[row] + self.rows[row] * (times - row)[..., None]


def _similar_windows(first: _Clips, second: _Clips) -> np.ndarray:
    """(pairs, 3): a window of each side, and whether the second is mirrored."""
    if not (len(first.shapes) and len(second.shapes)):
        return np.empty((0, 3), int)
    points = np.concatenate([second.shapes, second.shapes[..., MIRRORED]]).reshape(-1, _PARTS * BONES)
    axes = np.linalg.eigh(np.cov(points.T))[1][:, -_DIMENSIONS:]
    queries = first.shapes.reshape(-1, _PARTS * BONES) @ axes
    tree, threads = KDTree(points @ axes), torch.get_num_threads()
    distance, nearest = tree.query(queries, eps=1.0, distance_upper_bound=_NEAR, workers=threads)
    seeds, tries = [], Counter[tuple[int, int]]()
    for window in np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]:
        mirrored, other = divmod(nearest[window], len(second.shapes))
        pair = first.clip_of[window], second.clip_of[other]
        tries[pair] += 1
        if tries[pair] <= _TRIES:
            seeds.append((window, other, mirrored))
    return np.array(seeds, int).reshape(-1, 3)


def _compare(first: _Clips, second: _Clips, seeds: np.ndarray) -> list[Match]:
    """Fit the timing around each pair of windows, and keep those that then agree."""
    window, other_window, mirrored = seeds.T
    clip, other_clip = first.clip_of[window], second.clip_of[other_window]
    times, other_times = first.windows[window], second.windows[other_window]
    columns = np.where(mirrored[:, None, None], MIRRORED, np.arange(BONES))
    lowest, highest = second.start[other_clip, None], second.end[other_clip, None]
    # The outline's time t is the trace's time there + pace * (t - here).
    here, there = times.mean(1, keepdims=True), other_times.mean(1, keepdims=True)
    pace = other_times.std(1, keepdims=True) / times.std(1, keepdims=True)
    for span in _SPANS:
        pace = pace.clip(STEP / _MOST_SPEED, STEP * _MOST_SPEED)
        # The steps nearest to the window that both clips cover, to half a row. The last edge repeats.
        shared = (
            np.ceil(here + (lowest - 0.5 - there) / pace),
            np.floor(here + (highest + 0.5 - there) / pace),
        )
        low, high = (edge.clip(first.start[clip, None], first.end[clip, None]) for edge in shared)
        edges = np.maximum(low, np.minimum(np.round(here - span / 2), high - span)) + np.arange(span + 1)
        edges = np.minimum(edges, high)
        used, lever = np.diff(edges)[..., None] > 0, edges - here
        own = _changes(np.take_along_axis(first.turned(edges), columns, axis=2), used)
        for _ in range(2):
            at = (there + pace * lever).clip(lowest, highest)
            speeds = second.rows[at.astype(int)]
            slopes = [_changes(speeds, used), _changes(speeds * lever[..., None], used)]
            shift, stretch = _gauss_newton(own, _changes(second.turned(at), used), slopes)
            there, pace = there + shift, pace + stretch
    other = _changes(second.turned((there + pace * lever).clip(lowest, highest)), used)
    steps, speed = used.sum((1, 2)), pace[:, 0] / STEP
    mismatch, bones = _mismatch(own, other, steps)
    enough = (steps >= _FEWEST_STEPS) & (steps * speed >= 0.8 * _FEWEST_STEPS) & (bones >= _FEWEST_BONES)
    return [
        Match(int(clip[i]), int(other_clip[i]), float(mismatch[i]), float(speed[i]), bool(mirrored[i]))
        for i in np.flatnonzero(enough & (mismatch <= ALIKE))
    ]


def _changes(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(pairs, steps, BONES) from values at the steps' edges, less their mean; zero in unused steps."""
    changes = np.diff(values, axis=1)
    return (changes - changes.sum(1, keepdims=True) / used.sum(1, keepdims=True).clip(1)) * used


def _gauss_newton(target: np.ndarray, present: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
    """(parameters, pairs, 1): the changes that bring ``present`` to ``target``. Moving bones count alike."""
    weight = ((target**2).mean(1, keepdims=True) + _STILL**2) ** -0.5
    jacobian = np.stack([slope * weight for slope in slopes], axis=1).reshape(len(target), len(slopes), -1)
    residual = ((target - present) * weight).reshape(len(target), -1, 1)
    normal = jacobian @ jacobian.mT + 1e-3 * np.eye(len(slopes))
    return np.linalg.solve(normal, jacobian @ residual).swapaxes(0, 1)


def _mismatch(own: np.ndarray, other: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, its mismatch and the number of bones that move in either clip."""
    powers = (own**2).sum(1), (other**2).sum(1)
    correlation = (own * other).sum(1) / np.sqrt(powers[0] * powers[1] + 1e-12)
    variance = np.maximum(*powers) / steps.clip(1)[:, None]
    moving = variance / (variance + _STILL**2)
    return ((1 - correlation) * moving).sum(1) / (moving.sum(1) + 1e-12), moving.sum(1)
