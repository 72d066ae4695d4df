"""How well estimated motion travels. Each function takes one sequence."""

import torch
from torch import Tensor

from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import FEET
from zoo.sensors.imu import FPS

STRETCH = 1.0  # metres
PLANTED = 0.15
"""m/s: a foot slower than this stands."""


def drift(estimate: Tensor, truth: Tensor) -> Tensor:
    """Metres of error per metre, on every stretch over which the true (T, 3) path grows by a metre.

    A stretch starts every 10 cm, so that standing still does not multiply the stretches that follow.
    """
    travelled = torch.cat([truth.new_zeros(1), truth.diff(dim=0).norm(dim=-1)]).cumsum(0)
    marks = torch.arange(0, max(0.0, float(travelled[-1]) - STRETCH), STRETCH / 10).to(travelled)
    start = torch.searchsorted(travelled, marks)
    end = torch.searchsorted(travelled, travelled[start] + STRETCH)
    start, end = start[end < len(truth)], end[end < len(truth)]
    error = (estimate[end] - estimate[start]) - (truth[end] - truth[start])
    return error.norm(dim=-1) / (travelled[end] - travelled[start])


def foot_slide(joints: Tensor, rotations: Tensor, translation: Tensor, offsets: Tensor) -> Tensor:
    """The ground speed (m/s) of the feet in (T, 24, 3) ``joints``, wherever the true foot stands."""
    feet = [positions(to_global(piece), offsets)[:, FEET] for piece in rotations.split(8192)]
    planted = (torch.cat(feet) + translation[:, None]).diff(dim=0).norm(dim=-1) * FPS < PLANTED
    return joints[:, FEET].diff(dim=0)[..., ::2].norm(dim=-1)[planted] * FPS
