"""Checking the readings that a program hands to a model."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from zoo.errors import UserError

_TOLERANCE = 0.1  # of R^T R - I and of the determinant: generous enough for readings rounded to two decimals


def checked(orientation: Any, acceleration: Any, sensors: int, timed: bool) -> tuple[Tensor, Tensor]:
    """Arrays, tensors or lists as float32 CPU copies of shape ([T,] sensors, 3, 3) and ([T,] sensors, 3)."""
    try:
        orientation, acceleration = _array(orientation), _array(acceleration)
    except (TypeError, ValueError) as error:
        raise UserError(f"Readings must be arrays of numbers: {error}") from error
    shape = (*(acceleration.shape[:1] if timed else ()), sensors, 3)
    if acceleration.shape != shape or orientation.shape != (*shape, 3) or not acceleration.size:
        lead = "T, " if timed else ""
        raise UserError(
            f"Expected orientation ({lead}{sensors}, 3, 3) and acceleration ({lead}{sensors}, 3), "
            f"not {orientation.shape} and {acceleration.shape}."
        )
    if not (np.isfinite(orientation).all() and np.isfinite(acceleration).all()):
        raise UserError("The readings hold NaN or infinite values. Fill the gaps first.")
    skew = np.abs(orientation.swapaxes(-1, -2) @ orientation - np.eye(3, dtype=np.float32)).max()
    if skew > _TOLERANCE or np.linalg.det(orientation).min() < 0:
        raise UserError("The orientations are not rotation matrices. Check their layout and handedness.")
    return torch.from_numpy(orientation), torch.from_numpy(acceleration)


def _array(values: Any) -> np.ndarray:
    if isinstance(values, Tensor):
        values = values.detach().float().cpu().numpy()
    return np.array(values, dtype=np.float32, order="C")
