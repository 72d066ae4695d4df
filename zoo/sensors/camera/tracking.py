"""Finding the same person in every view and frame. Nothing here depends on the unit of length.

Detections are linked within each view, and matched across views into bodies. The bodies are linked in space,
and the pieces that result are joined where one camera kept the person in sight. Any doubt ends a track: two
tracks of one person can be joined later, while one track of two people would pass unnoticed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch.nn.functional import normalize, pad

from zoo.sensors.camera.keypoints import (
    MIN_KEYPOINTS,
    DetectionTable,
    apparent_size,
    mean_of_known,
    runs,
    segment_scales,
)
from zoo.sensors.camera.matching import Rays, match_views
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.tracklets import link, pose_distance
from zoo.sensors.camera.triangulation import triangulate

UNSEEN_SECONDS = 1.0
"""A track ends when no camera has seen the person for longer."""

_IN_IMAGE = {"gate": 0.18, "stray": 0.2, "patience": 0.4}
_IN_SPACE = {"gate": 0.3, "stray": 0.4, "patience": UNSEEN_SECONDS}
_PACE = 2.0  # m/s at most, while only one camera sees a person
_BLINK = 0.2  # seconds; a shorter gap needs no explanation
_CONTEXT = 20.0  # seconds of a track with which a piece is compared
_FEW = 3  # frames that count for nothing: a track so short, or two tracks' overlap
_ROWS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Track:
    """One person, in the frames in which two or more views show them."""

    frame: np.ndarray  # (n,), rising
    rows: np.ndarray  # (n, views) in the table of detections; -1 where a view has none
    points: np.ndarray  # (n, 15, 3) in the world; NaN where missing

    def __len__(self) -> int:
        return len(self.frame)

    @classmethod
    def joined(cls, tracks: Sequence["Track"]) -> "Track":
        """The tracks as one. In a frame that several have, the first of them counts."""
        frame, first = np.unique(np.concatenate([track.frame for track in tracks]), return_index=True)
        rows, points = np.concatenate([t.rows for t in tracks]), np.concatenate([t.points for t in tracks])
        return cls(frame, rows[first], points[first])

    def meets(self, other: "Track") -> bool:
        """Whether the two are seen at the same time, and so are two people."""
        if self.frame[0] > other.frame[-1] or other.frame[0] > self.frame[-1]:
            return False
        return int(np.isin(self.frame, other.frame).sum()) > min(_FEW, len(self) // 2, len(other) // 2)

    def scales(self) -> np.ndarray:
        """(11,): the median length of each segment, over an average adult's metres; NaN if never seen."""
        return _median_of_known(segment_scales(self.points))

    def resembles(self, other: "Track", fps: float) -> bool:
        """Whether the two bodies can be of one size: within 19% after a second, and 11% after ten."""
        tolerance = 0.07 + 0.12 / np.sqrt(min(len(self), len(other)) / fps)
        return not abs(_median_of_known(np.log(self.scales() / other.scales()))) > tolerance


def track_people(cameras: Cameras, detections: DetectionTable, fps: float) -> list[Track]:
    """Everyone's tracks. Those who are largest in the images, summed over views and frames, come first."""
    rays, usable = _rays(cameras, detections, fps)
    bodies = match_views(rays, cameras.position.numpy(), fps)
    if not len(bodies):
        return []
    rows = np.where(bodies >= 0, usable[bodies], -1)
    points, frame = _triangulated(cameras, detections, rows), rays.frame[bodies.max(1)]
    metre = _median_of_known(segment_scales(points).ravel())
    linked = link(points, np.full(len(points), metre), frame, fps, **_IN_SPACE)

    tracklet, size = np.full(len(detections.frame) + 1, -1), np.zeros(len(detections.frame) + 1)
    tracklet[usable], size[usable] = rays.tracklet, rays.size  # the last entries are those of row -1
    drafts = [Track(frame[at], rows[at], points[at]) for at in runs(linked)]
    tracks = _Revision(tracklet, rays, float(metre), fps).of(drafts)
    tracks = [track for track in tracks if len(track) > min(_FEW, detections.frames // 2)]
    return sorted(tracks, key=lambda track: -size[track.rows].sum())


def _rays(cameras: Cameras, detections: DetectionTable, fps: float) -> tuple[Rays, np.ndarray]:
    """The detections that show enough of a body, and their rows in the table."""
    direction = np.zeros_like(detections.keypoints)
    for rows in runs(detections.view):
        camera, keypoints = cameras[detections.view[rows[0]]], torch.from_numpy(detections.keypoints[rows])
        plane = camera.undistort(keypoints[..., :2]).where(keypoints[..., 2:] > 0, torch.nan)
        direction[rows] = (normalize(pad(plane, (0, 1), value=1.0), dim=-1) @ camera.rotation).numpy()
    size = apparent_size(direction)
    usable = np.flatnonzero((size > 0) & ((~np.isnan(direction[..., 0])).sum(-1) >= MIN_KEYPOINTS))
    frame, view, direction, size = (x[usable] for x in (detections.frame, detections.view, direction, size))
    tracklet = np.zeros(len(usable), int)
    for rows in runs(view):
        tracklet[rows] = rows[link(direction[rows], size[rows], frame[rows], fps, **_IN_IMAGE)]
    return Rays(frame, view, direction, size, tracklet), usable


def _triangulated(cameras: Cameras, detections: DetectionTable, rows: np.ndarray) -> np.ndarray:
    parts = []
    for part in np.array_split(rows, -(-rows.size // _ROWS_AT_ONCE)):
        keypoints = torch.from_numpy(detections.at(part))
        points, found = triangulate(cameras, keypoints[..., :2], keypoints[..., 2])
        parts.append(points.where(found.unsqueeze(-1), torch.nan).numpy())
    return np.concatenate(parts)


class _Revision:
    """Cuts and joins tracks by what the tracklets in the images say."""

    def __init__(self, tracklet: np.ndarray, rays: Rays, metre: float, fps: float) -> None:
        self.tracklet, self.metre, self.fps = tracklet, metre, fps
        self.rays, self.members = rays, {rays.tracklet[at[0]]: at for at in runs(rays.tracklet)}

    def of(self, drafts: list[Track]) -> list[Track]:
        """Cut at every doubt. Then join pieces that share tracklets, and last those that were one draft."""
        pieces: list[Track] = []
        neighbours: list[tuple[int, int]] = []
        for parts in map(self._cut, drafts):
            neighbours += pairwise(range(len(pieces), len(pieces) + len(parts)))
            pieces += parts
        person, length = np.arange(len(pieces)), np.array([len(piece) for piece in pieces])
        start, stop = np.array([piece.frame[[0, -1]] for piece in pieces]).T

        def joined(numbers: np.ndarray) -> Track:
            return Track.joined([pieces[number] for number in sorted(numbers, key=lambda at: -length[at])])

        for pair in self._sharing(pieces) + neighbours:
            if person[pair[0]] == person[pair[1]]:
                continue
            small, large = sorted((person == person[at] for at in pair), key=lambda own: length[own].sum())
            # Of the larger track, only the pieces close by matter, which keeps a long capture's cost linear.
            margin = _CONTEXT * self.fps
            near = (stop >= start[small].min() - margin) & (start <= stop[small].max() + margin)
            near[list(pair)] = True
            if self._can_be_one(joined(np.flatnonzero(large & near)), joined(np.flatnonzero(small))):
                person[small] = person[large][0]
        return [joined(numbers) for numbers in runs(person)]

    def _cut(self, track: Track) -> list[Track]:
        doubt = np.diff(track.frame) > max(1, _BLINK * self.fps)
        for seam in np.flatnonzero(np.diff(self.tracklet[track.rows], axis=0).any(1)):
            doubt[seam] |= self._changes_person(track.rows[seam : seam + 2])
        parts = np.split(np.arange(len(track)), np.flatnonzero(doubt) + 1)
        return [Track(track.frame[at], track.rows[at], track.points[at]) for at in parts]

    def _sharing(self, pieces: list[Track]) -> list[tuple[int, int]]:
        """The pairs of pieces that soon follow each other in a tracklet, those that share the most first."""
        owners: dict[int, list[tuple[int, int]]] = {}
        for number, piece in sorted(enumerate(pieces), key=lambda item: item[1].frame[0]):
            for name, count in Counter(self.tracklet[piece.rows[piece.rows >= 0]].tolist()).items():
                if count >= _FEW:
                    owners.setdefault(name, []).append((number, count))
        shared: Counter[tuple[int, int]] = Counter()
        for counts in owners.values():
            for at, (one, ones) in enumerate(counts):
                shared.update({(one, other): min(ones, others) for other, others in counts[at + 1 : at + 4]})
        return [pair for pair, _ in shared.most_common()]

    def _can_be_one(self, first: Track, second: Track) -> bool:
        if first.meets(second) or not first.resembles(second, self.fps):
            return False
        both = Track.joined([first, second])
        for seam in np.flatnonzero(np.diff(np.isin(both.frame, first.frame))):
            frame, rows, points = (values[seam : seam + 2] for values in (both.frame, both.rows, both.points))
            if self._leaps(points, frame[1] - frame[0]) or self._changes_person(rows):
                return False
        return True

    def _leaps(self, poses: np.ndarray, frames: int) -> bool:
        step = pose_distance(*poses) / self.metre
        if np.isnan(step):  # such as from the legs to the arms
            step = np.linalg.norm(np.subtract(*mean_of_known(poses, axis=1))) / self.metre - 0.5
        return bool(step > 0.5 + _PACE * frames / self.fps)

    def _changes_person(self, rows: np.ndarray) -> bool:
        """Whether as many views show two people in (2, views) rows as show the same one."""
        old, new = self.tracklet[rows[:, (rows >= 0).all(0)]]
        same = old == new
        needed = max(1, same.sum())
        return (~same).sum() >= needed and sum(map(self._are_two, old[~same], new[~same])) >= needed

    def _are_two(self, one: int, other: int) -> bool:
        """Whether two tracklets of a view show the same keypoints at once, unlike two halves of a body."""
        ones, others = self.members[one], self.members[other]
        _, here, there = np.intersect1d(self.rays.frame[ones], self.rays.frame[others], return_indices=True)
        distance = pose_distance(self.rays.direction[ones[here]], self.rays.direction[others[there]])
        return int(np.isfinite(distance).sum()) >= _FEW


def _median_of_known(values: np.ndarray) -> np.ndarray:
    return torch.from_numpy(values).nanmedian(0).values.numpy()
