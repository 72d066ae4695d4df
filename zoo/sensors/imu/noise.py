"""The errors of real, calibrated IMUs, for training and testing on synthetic ones."""

import math

import torch
from einops import rearrange
from torch import Tensor

from zoo.body.recurrence import recur
from zoo.sensors.imu import FPS, GRAVITY
from zoo.sensors.imu.synthesis import acceleration_of

# Standard deviations per axis at level 1.
_MOUNTING = math.radians(3.0)  # of the sensor on its bone, fixed for a clip
_PLACEMENT = 0.01  # metres along the bone's axes, fixed for a clip
_HEADING = math.radians(2.0)  # drifts with a time constant of 60 s
_TILT = math.radians(0.7)  # drifts with a time constant of 2 s
_JITTER = math.radians(0.1)
_BIAS = 0.05  # m/s^2 in the sensor's frame, fixed for a clip
_WHITE = 0.1  # m/s^2


def add_noise(
    orientation: Tensor, acceleration: Tensor, generator: torch.Generator, level: float = 1.0
) -> tuple[Tensor, Tensor]:
    """Corrupt (B, T, S, 3, 3) and (B, T, S, 3) readings. ``level`` scales every error."""
    batch, frames, sensors = acceleration.shape[:3]

    # Here vectors are (3, T, B, S) and matrices (3, 3, T, B, S). Written as elementwise arithmetic, the many
    # 3 x 3 products are several times as fast, which matters because this runs on every training batch.
    def normal(deviation: float, steps: int = 1) -> Tensor:
        draw = torch.randn(batch, steps, sensors, 3, generator=generator, device=generator.device)
        return rearrange(draw.to(acceleration), "b t s xyz -> xyz t b s").contiguous().mul_(deviation * level)

    def per_axis(*values: float) -> Tensor:
        return acceleration.new_tensor(values).view(3, 1, 1, 1)

    drift = _gauss_markov(normal(1.0, frames), per_axis(2.0, 60.0, 2.0)) * per_axis(_TILT, _HEADING, _TILT)
    error = _rotation(drift + normal(_JITTER, frames))

    bones = rearrange(orientation, "b t s i j -> i j t b s").contiguous()
    free, gravity = rearrange(acceleration, "b t s xyz -> xyz t b s"), per_axis(0.0, GRAVITY, 0.0)
    specific_force = acceleration_of(_matmul(bones, normal(_PLACEMENT)), dim=1) + free
    specific_force = specific_force + gravity + _matmul(bones, normal(_BIAS)) + normal(_WHITE, frames)
    measured = _matmul(_matmul(error[:, :, None], bones)[:, :, None], _rotation(normal(_MOUNTING)))
    # Gravity is removed with the erroneous orientation, so part of it remains.
    free = _matmul(error, specific_force) - gravity
    return (
        rearrange(measured, "i j t b s -> b t s i j").contiguous(),
        rearrange(free, "xyz t b s -> b t s xyz").contiguous(),
    )


def _gauss_markov(white: Tensor, time_constant: Tensor) -> Tensor:
    """A stationary first-order Gauss-Markov process along axis 1, with the variance of ``white``."""
    innovation = white * (-torch.expm1(-2 / (time_constant * FPS))).sqrt()
    innovation[:, 0] = white[:, 0]
    return recur((-1 / (time_constant * FPS)).exp(), innovation, torch.zeros_like(white[:, 0]))


def _matmul(matrix: Tensor, right: Tensor) -> Tensor:
    """(3, 3, ...) matrices times (3, ...) vectors; or (3, 3, 1, ...) matrices times (3, 3, ...) ones."""
    return (matrix[:, 0] * right[0]).addcmul_(matrix[:, 1], right[1]).addcmul_(matrix[:, 2], right[2])


def _rotation(vector: Tensor) -> Tensor:
    """(3, 3, ...) matrices from (3, ...) rotation vectors, by Rodrigues' formula."""
    angle = vector.square().sum(0).sqrt()
    axis, cosine = vector / angle.clamp(min=1e-12), angle.cos()
    matrix, sine_axis = axis[:, None] * (axis * (1 - cosine)), axis * angle.sin()
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        matrix[i, i].add_(cosine)
        matrix[k, j].add_(sine_axis[i])
        matrix[j, k].sub_(sine_axis[i])
    return matrix
