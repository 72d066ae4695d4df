"""Checking the motion that outside code hands in to be scored, or that is about to be written."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.motion.arrays import is_rotation


def checked_rotations(values: Any, name: str) -> Tensor:
    """One sequence's (T, 24, 3, 3) rotation matrices as float32, from a tensor, an array or lists."""
    rotations = _sequence(values, name, (len(SKELETON), 3, 3))
    if len(wrong := (~is_rotation(rotations)).nonzero()):
        frame, joint = wrong[0].tolist()
        raise UserError(
            f"{name} holds matrices that are not rotations, first at frame {frame}, {SKELETON.names[joint]}. "
            "Orthonormalise them, as roma.special_procrustes does."
        )
    return rotations


def checked_translation(values: Any, name: str, frames: int) -> Tensor:
    """One sequence's (frames, 3) pelvis positions as float32."""
    translation = _sequence(values, name, (3,))
    if len(translation) != frames:
        raise UserError(f"{name} has {len(translation)} frames, but the rotations have {frames}.")
    return translation


def check_finite(path: Path, *tensors: Tensor) -> None:
    """Refuse to write NaN or infinity to ``path``."""
    if not all(tensor.isfinite().all() for tensor in tensors):
        raise UserError(f"{path} was not written: the motion has values that are not finite.")


def _sequence(values: Any, name: str, shape: tuple[int, ...]) -> Tensor:
    try:
        tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values, np.float32))
    except (TypeError, ValueError, RuntimeError) as error:
        raise UserError(f"{name} must be a tensor or an array of numbers, not {_kind(values)}.") from error
    if tensor.shape[1:] != shape or not len(tensor):
        remedy = " Give one sequence at a time, without padding." if tensor.shape[2:] == shape else ""
        wanted = ", ".join(map(str, shape))
        raise UserError(f"{name} has shape {tuple(tensor.shape)}, not (frames, {wanted}).{remedy}")
    tensor = tensor.detach().float()
    if len(wrong := (~tensor.isfinite()).nonzero()):
        raise UserError(f"{name} holds NaN or infinite values, first at frame {int(wrong[0, 0])}.")
    return tensor


def _kind(values: Any) -> str:
    return (
        f"an array of {values.dtype}" if isinstance(values, np.ndarray) else f"this {type(values).__name__}"
    )
