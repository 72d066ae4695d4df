"""Root alignment: readings in the pelvis's frame. Inputs are (..., 6, 3, 3) and (..., 6, 3), pelvis last."""

import torch
from torch import Tensor

from zoo.body.rotations import rotate


def align_to_root(orientation: Tensor, acceleration: Tensor, scale: float = 1.0) -> Tensor:
    """(..., 5, 12): per limb sensor, R^T (a - a_pelvis) / ``scale``, then R^T R_sensor by rows."""
    inverse = orientation[..., -1:, :, :].mT
    relative = rotate(inverse, acceleration[..., :-1, :] - acceleration[..., -1:, :]) / scale
    return torch.cat([relative, (inverse @ orientation[..., :-1, :, :]).flatten(-2)], dim=-1)


def align_keeping_root(orientation: Tensor, acceleration: Tensor, scale: float = 1.0) -> Tensor:
    """(..., 6, 12), as TransPose has it: the pelvis keeps its world orientation and own acceleration."""
    root = orientation[..., -1:, :, :]
    pelvis = torch.cat([rotate(root.mT, acceleration[..., -1:, :]) / scale, root.flatten(-2)], dim=-1)
    return torch.cat([align_to_root(orientation, acceleration, scale), pelvis], dim=-2)


def heading_free(orientation: Tensor, acceleration: Tensor) -> Tensor:
    """(..., 12 S - 6): the aligned limb sensors; the pelvis's acceleration, and up, in its frame."""
    root = orientation[..., -1, :, :]
    aligned = align_to_root(orientation, acceleration).flatten(-2)
    return torch.cat([aligned, rotate(root.mT, acceleration[..., -1, :]), root[..., 1, :]], dim=-1)
