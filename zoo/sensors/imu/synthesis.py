"""Ideal IMUs. Orientation is bone-to-world; acceleration is in the world frame, without gravity."""

import torch
from torch import Tensor

from zoo.body.body import Body, site_joints
from zoo.body.kinematics import to_global
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS

_SPAN = 4


def acceleration_of(position: Tensor, dim: int = 0) -> Tensor:
    """Second differences at 60 Hz along ``dim``: over 4 frames each way, and over 1 near the ends."""
    p = position.movedim(dim, 0)
    result = torch.zeros_like(p)
    for n in (1, _SPAN):
        if len(p) > 2 * n:
            result[n:-n] = (p[: -2 * n] + p[2 * n :] - 2 * p[n:-n]) * (FPS / n) ** 2
    if len(p) > 2:
        result[0], result[-1] = result[1], result[-2]
    return result.movedim(0, dim)


def synthesise(
    body: Body, rotations: Tensor, translation: Tensor, shape: Tensor | None = None, gender: str | None = None
) -> tuple[Tensor, Tensor]:
    """World orientation (T, 15, 3, 3) and position (T, 15, 3) of ``ALL_SENSORS``.

    Positions are float64: far from the origin, float32 rounding would show in their second differences.
    """
    orientation = to_global(rotations)[:, site_joints(ALL_SENSORS)]
    sites = body.site_positions(rotations, shape, gender).double() + translation.double()[:, None]
    return orientation, sites
