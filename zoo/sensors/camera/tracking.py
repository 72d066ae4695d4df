"""Finding the same person in every view and frame. Nothing here depends on the unit of length."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.triangulation import intersect

TOLERANCE = 0.08
"""A detection fits a body whose keypoints reproject, at the median, within this share of its size."""

FEWEST = 4
"""Keypoints that a detection must share with a body."""

_PARTNERS = 4  # each camera is paired with so many on either side: all pairs, up to nine cameras
_VALUES_AT_ONCE = 1 << 22


@dataclass
class _Track:
    body: np.ndarray  # (keypoints, 3) when last seen; NaN where unknown
    frame: int
    weight: float = 0.0
    picks: dict[int, np.ndarray] = field(default_factory=dict)


def follow(cameras: Cameras, detections: Tensor, most: int) -> list[Tensor]:
    """Up to ``most`` people, each as (T, views) numbers of their detections, -1 where they have none.

    ``detections`` is (T, views, people, keypoints, 3): x, y and confidence. Those who fill most of the
    pictures, summed over all views and frames, come first.
    """
    frames, views, people, points = detections.shape[:4]
    pairs = [(a, b) for a, b in combinations(range(views), 2) if min(b - a, views + a - b) <= _PARTNERS]
    step = max(1, _VALUES_AT_ONCE // (people**3 * views * points * len(pairs)))
    tracks: list[_Track] = []
    for start in range(0, frames, step):
        part = detections[start : start + step]
        plane = cameras.undistort(part[..., :2].flatten(2, 3)).unflatten(2, (people, points))
        plane = plane.where(part[..., 2:] > 0, torch.nan)
        size = _extent(plane).where(plane[..., 0].isfinite().sum(-1) >= FEWEST, torch.nan)
        guesses = [_guesses(cameras, plane, size, pair) for pair in pairs]
        bodies, picks, fits = (torch.cat(values, dim=1).numpy() for values in zip(*guesses, strict=True))
        for row in range(len(part)):
            chosen = _choose(picks[row], fits[row])
            _link(
                tracks, start + row, [(bodies[row, guess], own) for guess, own in chosen], size[row].numpy()
            )
    result = []
    for track in sorted(tracks, key=lambda track: -track.weight)[:most]:
        result.append(torch.full((frames, views), -1))
        result[-1][list(track.picks)] = torch.from_numpy(np.stack(list(track.picks.values())))
    return result


def _guesses(cameras: Cameras, plane: Tensor, size: Tensor, pair: tuple[int, int]) -> tuple[Tensor, ...]:
    """For every two detections in a pair of views: their body, and each view's best fit to it."""
    people, points = plane.shape[2:4]
    first, second = torch.broadcast_tensors(plane[:, pair[0], :, None], plane[:, pair[1], None])
    both = torch.stack([first, second], dim=1).flatten(2, 4)
    body, found = intersect(cameras[None, list(pair)], both.nan_to_num(), both[..., 0].isfinite().float())
    body = body.where(found.unsqueeze(-1), torch.nan)
    seen = cameras.to_camera_frame(body.unsqueeze(1))
    shown = (seen[..., :2] / seen[..., 2:]).where(seen[..., 2:] > 0, torch.nan).unflatten(2, (-1, points))
    miss = (shown.unsqueeze(3) - plane.unsqueeze(2)).norm(dim=-1)  # (T, views, guesses, people, keypoints)
    error = miss.nanmedian(-1).values / size.unsqueeze(2) / TOLERANCE
    error, picks = error.where((miss.isfinite().sum(-1) >= FEWEST) & (error < 1), 2.0).min(-1)
    # Two rays can always be made to meet half way, so the pair's own errors count double.
    sound = (error[:, list(pair)] < 0.5).all(1, keepdim=True)
    fit = (2 - error) * sound
    return body.unflatten(1, (people * people, points)), picks.mT, fit.mT


def _choose(picks: np.ndarray, fits: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The guesses that most views agree on, each with its detections. None is used twice."""
    chosen, fits = [], fits.copy()
    while (scores := fits.sum(1) * ((fits > 0).sum(1) > 1)).any():
        best = int(scores.argmax())
        own = np.where(fits[best] > 0, picks[best], -1)
        chosen.append((best, own))
        fits[picks == own] = 0
    return chosen


def _link(
    tracks: list[_Track], frame: int, people: list[tuple[np.ndarray, np.ndarray]], size: np.ndarray
) -> None:
    """Continue the nearest tracks, and start new ones for the rest. A lost track's reach grows with time."""
    tracks[:] = [t for t in tracks if len(t.picks) > 2 or frame - t.frame < 10]  # forget chance agreements
    owners: dict[int, _Track] = {}
    if tracks and people:
        last, now = (
            torch.from_numpy(np.stack(x)) for x in ([t.body for t in tracks], [p[0] for p in people])
        )
        distance = (last[:, None] - now).norm(dim=-1).nanmedian(-1).values / _extent(now)
        absent = torch.tensor([frame - track.frame for track in tracks])[:, None]
        reach = (0.3 + 0.05 * absent).clamp(max=1.5)
        cost = (distance + reach).where(distance < reach, torch.inf).numpy()  # the lately seen go first
        while np.isfinite(cost.min()):
            track, person = np.unravel_index(cost.argmin(), cost.shape)
            owners[int(person)] = tracks[track]
            cost[track], cost[:, person] = np.inf, np.inf
    for number, (body, own) in enumerate(people):
        if number not in owners:
            tracks.append(_Track(body, frame))
        owner = owners.get(number, tracks[-1])
        owner.body, owner.frame, owner.picks[frame] = body, frame, own
        owner.weight += float(size[own >= 0, own[own >= 0]].sum())


def _extent(points: Tensor) -> Tensor:
    """The diagonal of the box around the finite ones of (..., points, axes)."""
    return (points.nan_to_num(-torch.inf).amax(-2) - points.nan_to_num(torch.inf).amin(-2)).norm(dim=-1)
