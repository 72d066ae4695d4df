"""Detects whether readings were calibrated on an N- or T-pose, or come from optical capture.

People in optical capture stand with knees and elbows bent by about 20 degrees, while calibration defines that
same stance as straight. Each bone therefore differs by a constant rotation, its calibration offset. Only
calibrated readings ever match the pose exactly, which is how they are recognised.
"""

import math

import roma
import torch
from torch import Tensor, nn

from zoo.body.skeleton import SKELETON
from zoo.sensors.imu.calibration import POSES, pose_orientations
from zoo.sensors.layout import SENSORS

HOLD_FRAMES = 20.0
"""Frames in a calibration pose that give full confidence. Confidence is zero up to half as many."""

_TOLERANCE = 5 * math.radians(6) ** 2  # the five limbs' squared angles from the pose, summed


class CalibrationDetector(nn.Module):
    offsets: Tensor
    turns: Tensor
    identity: Tensor
    poses: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("offsets", torch.zeros(len(POSES), len(SKELETON), 3))
        # The offsets as flattened rotation matrices, minus the identity. Checkpoints fix the name.
        self.register_buffer("turns", torch.zeros(len(POSES), len(SKELETON) * 9))
        self.register_buffer("identity", torch.eye(3), persistent=False)
        poses = torch.stack([pose_orientations(pose, SENSORS).flatten() for pose in POSES])
        self.register_buffer("poses", poses, persistent=False)

    def fit(self, offsets: Tensor) -> None:
        """Store (2, 24, 3) rotation vectors: each bone's calibration offset for each of ``POSES``."""
        self.offsets.copy_(offsets)
        self.turns.copy_((roma.rotvec_to_rotmat(self.offsets) - self.identity).flatten(1))

    def forward(self, measured: Tensor, pose_frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Take (B, T, 6, 3, 3) orientations in the pelvis's frame, and (B, 2) frames seen in each pose.

        Returns the bones' offsets (B, T, 24, 3, 3), the confidence that the readings are calibrated (B, T),
        and the next frame counts.
        """
        # For a small angle, the squared distance between two rotation matrices is twice the squared angle.
        match = (2 - (measured.flatten(2).unsqueeze(2) - self.poses).square().sum(3) / _TOLERANCE).clamp(0, 1)
        pose_frames = (pose_frames.unsqueeze(1) + match.cumsum(1)).clamp(max=HOLD_FRAMES)
        n_pose, t_pose = (pose_frames / (HOLD_FRAMES / 2) - 1).relu().unbind(2)
        confidence = n_pose.maximum(t_pose)
        offsets = torch.stack([n_pose, confidence - n_pose], dim=2) @ self.turns  # N-pose wins
        return offsets.view(*confidence.shape, -1, 3, 3) + self.identity, confidence, pose_frames[:, -1]
