"""Errors of the estimated translation. Each function takes one sequence."""

import torch
from torch import Tensor

from zoo.body.skeleton import FEET
from zoo.sensors.imu import FPS

PLANTED = 0.15
"""m/s: a foot slower than this stands."""

_SPACING = 0.1  # metres


def drift(predicted: Tensor, true: Tensor, metres: float = 1.0) -> Tensor:
    """Metres of error per metre, on every stretch over which the true (T, 3) path grows by ``metres``.

    A stretch starts every 10 cm, so that standing still does not multiply the stretches that follow.
    """
    travelled = torch.cat([true.new_zeros(1), true.diff(dim=0).norm(dim=-1)]).cumsum(0)
    marks = torch.arange(0, max(0.0, float(travelled[-1]) - metres), _SPACING).to(travelled)
    start = torch.searchsorted(travelled, marks)
    end = torch.searchsorted(travelled, travelled[start] + metres)
    start, end = start[end < len(true)], end[end < len(true)]
    error = (predicted[end] - predicted[start]) - (true[end] - true[start])
    return error.norm(dim=-1) / (travelled[end] - travelled[start])


def foot_slide(predicted: Tensor, true: Tensor) -> Tensor:
    """The ground speed (m/s) of the predicted feet wherever the true ones stand, from (T, 24, 3) joints."""
    planted = true[:, FEET].diff(dim=0).norm(dim=-1) * FPS < PLANTED
    return predicted[:, FEET].diff(dim=0)[..., ::2].norm(dim=-1)[planted] * FPS
