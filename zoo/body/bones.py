"""FusePose's 16-joint skeleton, in which each bone has a rotation of its own, and its FK and IK layers.

Row j of rotations, bones and lengths belongs to the bone that ends at joint j. Row 0 is the root's: its
rotation is the orientation of the whole body, and its bone is zero.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.body import site_joints
from zoo.body.kinematics import positions, to_global, to_local
from zoo.body.rotations import rotate, turn_onto
from zoo.body.skeleton import SKELETON, Skeleton

_LEGS = [f"{side}_{joint}" for side in ("right", "left") for joint in ("hip", "knee", "ankle")]
_ARMS = [f"{side}_{joint}" for side in ("left", "right") for joint in ("shoulder", "elbow", "wrist")]
_NAMES = ("pelvis", *_LEGS, "spine", "neck", "head", *_ARMS)
_TREE = (-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 8, 10, 11, 8, 13, 14)

FROM_SMPL = SKELETON.index(*("spine2" if name == "spine" else name for name in _NAMES))
"""The 16 joints among SMPL's 24."""

PARENTS = [0, *_TREE[1:]]
"""The joint at which each bone starts. Unlike in ``BONES.parents``, the root is its own parent."""

_REST = SKELETON.rest_positions()[FROM_SMPL]
BONES = Skeleton(_NAMES, _TREE, tuple((x, y, z) for x, y, z in (_REST - _REST[PARENTS]).tolist()))

LIMB_SENSORS = tuple(
    f"{side}_{limb}" for limb in ("thigh", "shin", "upper_arm", "forearm") for side in ("left", "right")
)
"""FusePose's eight IMUs."""

LEVELS = [[j for j, chain in enumerate(BONES.chains) if len(chain) == depth] for depth in range(2, 7)]
"""The joints below the root, by their depth in the tree."""

_ANCESTORS = [[float(joint in chain) for joint in range(len(BONES))] for chain in BONES.chains]
_RIGHT_HIP, _LEFT_HIP, _NECK = BONES.index("right_hip", "left_hip", "neck")


def sensor_bones(sensors: Sequence[str]) -> list[int]:
    """The bones that carry the named limb sensors."""
    return [BONES.parents.index(FROM_SMPL.index(joint)) for joint in site_joints(sensors)]


def from_smpl(local: Tensor, offsets: Tensor) -> Tensor:
    """(..., 16, 3) with the pelvis at the origin, from 24 local rotations and offsets."""
    return positions(to_global(local), offsets)[..., FROM_SMPL, :]


def bones_of(joints: Tensor) -> Tensor:
    """(..., 16, 3) vectors from each joint's parent to it."""
    return joints - joints[..., PARENTS, :]


def joints_of(bones: Tensor, root: Tensor) -> Tensor:
    """The inverse of :func:`bones_of`, given the root's position (..., 3)."""
    return bones.new_tensor(_ANCESTORS) @ bones + root.unsqueeze(-2)


def rest_bones(lengths: Tensor) -> Tensor:
    """(..., 16, 3): the T-pose of a subject with (..., 16) bone lengths."""
    return normalize(lengths.new_tensor(BONES.offsets), dim=-1) * lengths.unsqueeze(-1)


def forward_kinematics(local: Tensor, root: Tensor, lengths: Tensor) -> Tensor:
    """The FK layer (Eq. 2, 3): (..., 16, 3) joints from (..., 16, 3, 3) local rotations."""
    return joints_of(rotate(to_global(local, BONES), rest_bones(lengths)), root)


def inverse_kinematics(
    joints: Tensor, imu_rotations: Tensor | None = None, use_imu: Tensor | None = None
) -> Tensor:
    """The IK layer (Eq. 4): (..., 16, 3, 3) local rotations that point each bone as in ``joints``.

    Positions do not show twist, so each is the smallest such rotation in its parent's frame. Where
    ``use_imu`` (..., 16) is true, the bone takes its global rotation in ``imu_rotations``, twist included.
    """
    bones, rest = bones_of(joints), joints.new_tensor(BONES.offsets)
    world = {0: body_frame(joints)}
    for level in LEVELS:
        parents = torch.stack([world[PARENTS[joint]] for joint in level], dim=-3)
        direction = rotate(parents.mT, bones[..., level, :])
        direction = direction.where(direction.square().sum(-1, keepdim=True) > 1e-12, rest[level])
        rotations = parents @ turn_onto(rest[level], direction)
        if imu_rotations is not None and use_imu is not None:
            rotations = imu_rotations[..., level, :, :].where(use_imu[..., level, None, None], rotations)
        world.update(zip(level, rotations.unbind(-3), strict=True))
    return to_local(torch.stack([world[joint] for joint in range(len(BONES))], dim=-3), BONES)


def body_frame(joints: Tensor) -> Tensor:
    """(..., 3, 3): the root's orientation, from the trunk and then the hips; the identity in the T-pose."""
    return _frame(joints) @ _frame(_REST.to(joints)).mT


def _frame(joints: Tensor) -> Tensor:
    eye = torch.eye(3, dtype=joints.dtype, device=joints.device)
    up = joints[..., _NECK, :] - joints[..., 0, :]
    up = normalize(up.where(up.square().sum(-1, keepdim=True) > 1e-12, eye[1]), dim=-1)
    front = torch.linalg.cross(joints[..., _LEFT_HIP, :] - joints[..., _RIGHT_HIP, :], up)
    any_front = torch.linalg.cross(eye[up.abs().argmin(-1)], up)
    front = front.where(front.square().sum(-1, keepdim=True) > 1e-8, any_front)
    left = normalize(torch.linalg.cross(up, front), dim=-1)
    return torch.stack([left, up, torch.linalg.cross(left, up)], dim=-1)
