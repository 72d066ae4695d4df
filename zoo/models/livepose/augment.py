"""Augmentation: the same motion as other people and other calibrations would give it.

People differ in their bones' rest orientations, and so do calibrations (see ``calibration_pose``). Either
way, each bone is offset by a constant rotation in its own frame, and a sensor on it reads the same offset.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import roma
import torch
from einops import einsum, rearrange
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch
from zoo.data.stance import stance_offsets
from zoo.sensors.imu.synthesis import acceleration_of

_ARMS = [
    joint for joint, chain in enumerate(SKELETON.chains) if any("collar" in SKELETON.names[j] for j in chain)
]
_PLACEMENT_STD = {"forearm": (0.06, 0.02, 0.02), "shin": (0.03, 0.1, 0.03)}
"""The standard deviation of a sensor's position around its site, in metres along the bone's axes."""

_MEAN_RELAXATION = 0.6
"""The middle of the range of held poses, from the ideal (0) to a little past the mean relaxed stance (1)."""

_VIBRATION = 0.3  # of a strapped-on sensor, as a share of its acceleration


def calibration_offsets(sequences: Iterable[Batch]) -> Tensor:
    """(2, 24, 3) rotation vectors from each bone of a typical stance to the ideal N-pose and T-pose.

    The T-pose has no offsets in the arms. All are zero if nobody in ``sequences`` stands still with
    hanging arms.
    """
    offsets = (_MEAN_RELAXATION * stance_offsets(sequences)).repeat(2, 1, 1)
    offsets[1, _ARMS] = 0
    return offsets


def augment_batch(
    batch: Batch, sensors: tuple[str, ...], stances: Tensor, amount: float, calibrated_share: float
) -> tuple[Batch, Tensor]:
    """Vary the subject and the sensors of each sequence.

    ``amount`` scales random offsets of the pelvis, head and forearm twist, and of the acceleration's gain.
    A ``calibrated_share`` of the sequences imitate real sensors: misplaced, vibrating, and calibrated on an
    N- or T-pose. Also returns (B, 2): whether the recording would have shown the N-pose or the T-pose.
    Some show neither.
    """
    count, (n_pose, t_pose) = len(batch.lengths), stances
    is_real, uses_t_pose, visibility = n_pose.new_empty(3, count, 1, 1).uniform_()
    is_real, uses_t_pose = is_real < calibrated_share, uses_t_pose < 0.3
    deviation = torch.zeros_like(n_pose)
    deviation[SKELETON.index("pelvis", "head")] = math.radians(9)
    deviation[SKELETON.index("left_elbow", "right_elbow"), 0] = math.radians(9)
    offsets = n_pose.new_empty(count, *n_pose.shape).normal_() * deviation * amount
    # Calibration defines each person's own stance as the rest pose. That reduces the differences between
    # people, but adds an offset that depends on how straight they stood.
    relaxation, arm_relaxation = n_pose.new_empty(2, count, 1, 1).uniform_(0, 2)
    relaxation = relaxation.repeat(1, len(SKELETON), 1)
    relaxation[:, _ARMS] = arm_relaxation
    offsets = (offsets / 3 + t_pose.where(uses_t_pose, n_pose) * relaxation).where(is_real, offsets)

    gain = 1 + 0.15 * amount * n_pose.new_empty(count, 1, len(sensors), 1).normal_()
    gain[:, :, sensors.index("pelvis")] = 1
    placement_std = n_pose.new_tensor(
        [_PLACEMENT_STD.get(name.rpartition("_")[2], (0.02,) * 3) for name in sensors]
    )
    placement = (
        n_pose.new_empty(count, 1, *placement_std.shape).normal_() * placement_std * is_real[..., None]
    )
    acceleration = batch.acceleration * gain + acceleration_of(rotate(batch.orientation, placement), dim=1)
    vibration = _VIBRATION * batch.acceleration.norm(dim=-1, keepdim=True) * is_real[..., None]
    acceleration += torch.randn_like(acceleration) * vibration
    poses = torch.cat([~uses_t_pose, uses_t_pose], dim=1) & is_real & (visibility < 0.9)
    return _offset_bones(replace(batch, acceleration=acceleration), sensors, offsets), poses[..., 0].to(
        n_pose
    )


def _offset_bones(batch: Batch, sensors: tuple[str, ...], offsets: Tensor) -> Batch:
    """Rotate each sequence's bones by its (B, 24, 3) rotation vectors. Accelerations stay as they are."""
    assert batch.rotations is not None
    offset = roma.rotvec_to_rotmat(offsets)
    parent_offset = torch.cat(
        [torch.eye(3).to(offset).expand_as(offset[:, :1]), offset[:, list(SKELETON.parents[1:])]], dim=1
    )
    return replace(
        batch,
        orientation=_multiply_both_sides(None, batch.orientation, offset[:, site_joints(sensors)]),
        rotations=_multiply_both_sides(parent_offset.mT, batch.rotations, offset),
    )


def _multiply_both_sides(left: Tensor | None, rotations: Tensor, right: Tensor) -> Tensor:
    """``left @ rotations @ right`` for factors constant in time, as one product per sequence and joint."""
    left = torch.eye(3).to(right).expand_as(right) if left is None else left
    outer = einsum(left, right, "b joint i k, b joint l m -> b joint k l i m")
    kronecker = rearrange(outer, "b joint k l i m -> b joint (k l) (i m)")
    product = rearrange(rotations, "b t joint k l -> b joint t (k l)") @ kronecker
    return rearrange(product, "b joint t (i m) -> b t joint i m", i=3)
