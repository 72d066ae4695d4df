"""The parameter-free steps that FusePose's fusions share. Joints and bones are (B, T, 16, 3) in the world."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import LEVELS, PARENTS, bones_of, joints_of
from zoo.nn.vision.alignment import ImuPose
from zoo.nn.vision.triangulation import VisionPose


def screen(vision: VisionPose, imu: ImuPose, threshold: float | Tensor) -> Tensor:
    """Eq. 7: (B, T, 16), true where an IMU's bone is to replace the cameras'.

    That is where their angle exceeds ``threshold`` radians, or the cameras did not find the bone's end.
    """
    first, second = bones_of(vision.joints), imu.bones(vision.lengths)
    angle = torch.atan2(torch.linalg.cross(first, second).norm(dim=-1), (first * second).sum(-1))
    return imu.has_sensor & ((angle > threshold) | ~vision.found)


def replace_bones(vision: VisionPose, imu: ImuPose, use_imu: Tensor) -> Tensor:
    """The joints that result from taking the IMU's bone where ``use_imu`` is true, and else the cameras'."""
    bones = imu.bones(vision.lengths).where(use_imu.unsqueeze(-1), bones_of(vision.joints))
    return joints_of(bones, vision.joints[..., 0, :])


def enforce_lengths(
    targets: Tensor, lengths: Tensor, imu_bones: Tensor | None = None, use_imu: Tensor | None = None
) -> Tensor:
    """A skeleton of the given lengths whose bones, from the root down, each point at their target joint.

    Where ``use_imu`` is true, the bone is the one in ``imu_bones`` instead.
    """
    joints = targets.clone()
    for level in LEVELS:
        start = joints[:, :, [PARENTS[joint] for joint in level]]
        bones = normalize(targets[:, :, level] - start, dim=-1) * lengths[..., level, None]
        if imu_bones is not None and use_imu is not None:
            bones = imu_bones[:, :, level].where(use_imu[:, :, level, None], bones)
        joints[:, :, level] = start + bones
    return joints
