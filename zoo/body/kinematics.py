"""Batched, differentiable forward kinematics. Rotations are (..., joints, 3, 3)."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import rotate
from zoo.body.skeleton import CORE, SKELETON, Skeleton

# For each joint, the row of [pelvis, *core] whose global rotation it shares when outer joints are straight.
_NEAREST_CORE = tuple(
    next([0, *CORE].index(j) for j in reversed(chain) if j in (0, *CORE)) for chain in SKELETON.chains
)


def to_global(local: Tensor, skeleton: Skeleton = SKELETON) -> Tensor:
    """Chain each joint's rotation onto its parent's."""
    world: list[Tensor] = []
    for rotation, parent in zip(local.unbind(-3), skeleton.parents, strict=True):
        world.append(rotation if parent < 0 else world[parent] @ rotation)
    return torch.stack(world, dim=-3)


def to_local(world: Tensor, skeleton: Skeleton = SKELETON) -> Tensor:
    """The inverse of :func:`to_global`."""
    below_root = _select(world, skeleton.parents[1:]).mT @ world[..., 1:, :, :]
    return torch.cat([world[..., :1, :, :], below_root], dim=-3)


def positions(world: Tensor, offsets: Tensor, skeleton: Skeleton = SKELETON) -> Tensor:
    """(..., joints, 3) with the root at the origin, from global rotations and (..., joints, 3) offsets."""
    bones = rotate(_select(world, skeleton.parents[1:]), offsets[..., 1:, :])
    return bones.new_tensor(_ancestor_matrix(skeleton)) @ bones


def from_core(core: Tensor) -> Tensor:
    """All 24 global rotations in the pelvis's frame from those of the 15 core joints."""
    root = torch.eye(3, dtype=core.dtype, device=core.device).expand_as(core[..., :1, :, :])
    return _select(torch.cat([root, core], dim=-3), _NEAREST_CORE)


def core_of(local: Tensor) -> Tensor:
    """The global rotations of the 15 core joints in the pelvis's frame, from 24 local rotations."""
    world = dict(enumerate(local.unbind(-3)))
    for joint in CORE:
        if SKELETON.parents[joint] > 0:
            world[joint] = world[SKELETON.parents[joint]] @ world[joint]
    return torch.stack([world[joint] for joint in CORE], dim=-3)


def _select(rotations: Tensor, joints: tuple[int, ...]) -> Tensor:
    return rotations.index_select(-3, torch.as_tensor(_as_array(joints), device=rotations.device))


_as_array = cache(np.array)  # torch takes an array several times as fast as a list


@cache
def _ancestor_matrix(skeleton: Skeleton) -> np.ndarray:
    """(joints, bones): 1 where a bone lies on the path from the root to a joint."""
    return np.array([[bone in chain for bone in range(1, len(skeleton))] for chain in skeleton.chains], float)
