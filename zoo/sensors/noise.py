"""The errors of real, calibrated IMUs, for training and testing on synthetic ones."""

import math

import roma
import torch
from torch import Tensor

from zoo.body.rotations import rotate
from zoo.sensors.imu import FPS, GRAVITY, acceleration_of

# Standard deviations per axis at level 1.
_MOUNTING = math.radians(3.0)  # of the sensor on its bone, fixed for a clip
_PLACEMENT = 0.01  # metres along the bone's axes, fixed for a clip
_HEADING = math.radians(2.0)  # wanders with a time constant of 60 s
_TILT = math.radians(0.7)  # wanders with a time constant of 2 s
_JITTER = math.radians(0.1)
_BIAS = 0.05  # m/s^2 in the sensor's frame, fixed for a clip
_WHITE = 0.1  # m/s^2


def add_noise(
    orientation: Tensor, acceleration: Tensor, generator: torch.Generator, level: float = 1.0
) -> tuple[Tensor, Tensor]:
    """Corrupt (B, T, S, 3, 3) and (B, T, S, 3) readings. ``level`` scales every error."""
    batch, frames, sensors = acceleration.shape[:3]

    def normal(deviation: float, steps: int = 1) -> Tensor:
        draw = torch.randn(batch, steps, sensors, 3, generator=generator, device=generator.device)
        return draw.to(acceleration) * (deviation * level)

    wander = normal(1.0, frames)
    tilt, heading = _wander(wander, 2.0) * _TILT, _wander(wander, 60.0) * _HEADING
    drift = torch.stack([tilt[..., 0], heading[..., 1], tilt[..., 2]], dim=-1)
    error = roma.rotvec_to_rotmat(drift + normal(_JITTER, frames))

    up = acceleration.new_tensor([0.0, GRAVITY, 0.0])
    misplaced = acceleration_of(rotate(orientation, normal(_PLACEMENT)), dim=1)
    felt = acceleration + misplaced + up + rotate(orientation, normal(_BIAS)) + normal(_WHITE, frames)
    # Gravity is taken out with the wrong orientation, so part of it stays in.
    return error @ orientation @ roma.rotvec_to_rotmat(normal(_MOUNTING)), rotate(error, felt) - up


def _wander(white: Tensor, seconds: float) -> Tensor:
    """A stationary first-order Gauss-Markov process along axis 1, with the variance of ``white``."""
    keep = math.exp(-1 / (seconds * FPS))
    value = torch.cat([white[:, :1], white[:, 1:] * math.sqrt(1 - keep**2)], dim=1)
    span = 1
    while span < value.shape[1]:  # value[t] += keep * value[t - 1], for all t in log2(T) passes
        value = torch.cat([value[:, :span], value[:, span:] + keep**span * value[:, :-span]], dim=1)
        span *= 2
    return value
