"""Finding the same person in every view and frame. Nothing here depends on the unit of length."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.triangulation import intersect

TOLERANCE = 0.08
"""A detection fits a body with a median reprojection error below this fraction of its size."""

MIN_KEYPOINTS = 4
"""Keypoints that a detection must share with a body."""

_NEIGHBOURS = 4  # each camera is paired with this many on either side: all pairs, up to nine cameras
_VALUES_AT_ONCE = 1 << 22


@dataclass
class _Track:
    body: np.ndarray  # (keypoints, 3) when last seen; NaN where unknown
    frame: int
    weight: float = 0.0
    matches: dict[int, np.ndarray] = field(default_factory=dict)


def track_people(cameras: Cameras, detections: Tensor, max_people: int) -> list[Tensor]:
    """Up to ``most`` people, each as (T, views) numbers of their detections, -1 where they have none.

    ``detections`` is (T, views, people, keypoints, 3): x, y and confidence. Those who are largest in the
    images, summed over all views and frames, come first.
    """
    frames, views, people, points = detections.shape[:4]
    pairs = [(a, b) for a, b in combinations(range(views), 2) if min(b - a, views + a - b) <= _NEIGHBOURS]
    step = max(1, _VALUES_AT_ONCE // (people**3 * views * points * len(pairs)))
    tracks: list[_Track] = []
    for start in range(0, frames, step):
        part = detections[start : start + step]
        plane = cameras.undistort(part[..., :2].flatten(2, 3)).unflatten(2, (people, points))
        plane = plane.where(part[..., 2:] > 0, torch.nan)
        size = _extent(plane).where(plane[..., 0].isfinite().sum(-1) >= MIN_KEYPOINTS, torch.nan)
        hypotheses = [_hypotheses(cameras, plane, size, pair) for pair in pairs]
        bodies, matches, fits = (torch.cat(values, dim=1).numpy() for values in zip(*hypotheses, strict=True))
        for row in range(len(part)):
            chosen = _choose(matches[row], fits[row])
            _link(
                tracks,
                start + row,
                [(bodies[row, hypothesis], match) for hypothesis, match in chosen],
                size[row].numpy(),
            )
    result = []
    for track in sorted(tracks, key=lambda track: -track.weight)[:max_people]:
        result.append(torch.full((frames, views), -1))
        result[-1][list(track.matches)] = torch.from_numpy(np.stack(list(track.matches.values())))
    return result


def _hypotheses(cameras: Cameras, plane: Tensor, size: Tensor, pair: tuple[int, int]) -> tuple[Tensor, ...]:
    """For every two detections in a pair of views: their body, and each view's best fit to it."""
    people, points = plane.shape[2:4]
    first, second = torch.broadcast_tensors(plane[:, pair[0], :, None], plane[:, pair[1], None])
    both = rearrange([first, second], "view t first second keypoint xy -> t view (first second keypoint) xy")
    body, found = intersect(cameras[None, list(pair)], both.nan_to_num(), both[..., 0].isfinite().float())
    body = body.where(found.unsqueeze(-1), torch.nan)
    in_camera = cameras.to_camera_frame(body.unsqueeze(1))
    projected = (
        (in_camera[..., :2] / in_camera[..., 2:])
        .where(in_camera[..., 2:] > 0, torch.nan)
        .unflatten(2, (-1, points))
    )
    # (T, views, hypotheses, people, keypoints)
    distance = (projected.unsqueeze(3) - plane.unsqueeze(2)).norm(dim=-1)
    error = distance.nanmedian(-1).values / size.unsqueeze(2) / TOLERANCE
    error, matches = error.where((distance.isfinite().sum(-1) >= MIN_KEYPOINTS) & (error < 1), 2.0).min(-1)
    # Two rays can always be made to meet half way, so the pair's own errors count double.
    consistent = (error[:, list(pair)] < 0.5).all(1, keepdim=True)
    fit = (2 - error) * consistent
    return body.unflatten(1, (people * people, points)), matches.mT, fit.mT


def _choose(matches: np.ndarray, fits: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The hypotheses that most views agree on, each with its detections. None is used twice."""
    chosen, fits = [], fits.copy()
    while (scores := fits.sum(1) * ((fits > 0).sum(1) > 1)).any():
        best = int(scores.argmax())
        match = np.where(fits[best] > 0, matches[best], -1)
        chosen.append((best, match))
        fits[matches == match] = 0
    return chosen


def _link(
    tracks: list[_Track], frame: int, people: list[tuple[np.ndarray, np.ndarray]], size: np.ndarray
) -> None:
    """Continue the nearest tracks, and start new ones for the rest. A lost track's gate widens with time."""
    tracks[:] = [t for t in tracks if len(t.matches) > 2 or frame - t.frame < 10]  # drop spurious tracks
    assigned: dict[int, _Track] = {}
    if tracks and people:
        last, now = (
            torch.from_numpy(np.stack(x)) for x in ([t.body for t in tracks], [p[0] for p in people])
        )
        distance = (last[:, None] - now).norm(dim=-1).nanmedian(-1).values / _extent(now)
        absent = torch.tensor([frame - track.frame for track in tracks])[:, None]
        gate = (0.3 + 0.05 * absent).clamp(max=1.5)
        cost = (distance + gate).where(distance < gate, torch.inf).numpy()  # recent tracks go first
        while np.isfinite(cost.min()):
            track, person = np.unravel_index(cost.argmin(), cost.shape)
            assigned[int(person)] = tracks[track]
            cost[track], cost[:, person] = np.inf, np.inf
    for number, (body, match) in enumerate(people):
        if number not in assigned:
            tracks.append(_Track(body, frame))
        continued = assigned.get(number, tracks[-1])
        continued.body, continued.frame, continued.matches[frame] = body, frame, match
        continued.weight += float(size[match >= 0, match[match >= 0]].sum())


def _extent(points: Tensor) -> Tensor:
    """The diagonal of the box around the finite ones of (..., points, axes)."""
    return (points.nan_to_num(-torch.inf).amax(-2) - points.nan_to_num(torch.inf).amin(-2)).norm(dim=-1)
