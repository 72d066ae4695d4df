"""Telling readings calibrated on an N- or T-pose from those of optical capture.

People in optical capture stand with knees and elbows bent by some 20 degrees, while calibration declares that
very stance to be straight. So each bone's zero differs by a constant turn. Only calibrated readings ever show
the pose exactly, which gives them away.
"""

import math

import roma
import torch
from torch import Tensor, nn

from zoo.body.skeleton import SKELETON
from zoo.sensors.imu.calibration import POSES, bones_in
from zoo.sensors.layout import SENSORS

HELD = 20.0
"""The frames in a calibration pose after which it counts as seen. The first half count for nothing."""

_NEAR = 5 * math.radians(6) ** 2  # the five limbs' squared angles from the pose, summed


class Stance(nn.Module):
    offsets: Tensor
    turns: Tensor
    straight: Tensor
    poses: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("offsets", torch.zeros(len(POSES), len(SKELETON), 3))
        self.register_buffer("turns", torch.zeros(len(POSES), len(SKELETON) * 9))  # less the identity
        self.register_buffer("straight", torch.eye(3), persistent=False)
        poses = torch.stack([bones_in(pose, SENSORS).flatten() for pose in POSES])
        self.register_buffer("poses", poses, persistent=False)

    def fit(self, offsets: Tensor) -> None:
        """Take each bone's rotation vector from the optical zero to that of each of ``POSES``."""
        self.offsets.copy_(offsets)
        self.turns.copy_((roma.rotvec_to_rotmat(self.offsets) - self.straight).flatten(1))

    def forward(self, limbs: Tensor, held: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From (B, T, 6, 3, 3) orientations in the pelvis's frame, and the (B, 2) frames seen in ``POSES``:

        each bone's (B, T, 24, 3, 3) turn, how surely the readings are calibrated (B, T), and the next count.
        """
        # The squared distance between two near rotations' matrices is twice that of their angle.
        near = (2 - (limbs.flatten(2).unsqueeze(2) - self.poses).square().sum(3) / _NEAR).clamp(0, 1)
        held = (held.unsqueeze(1) + near.cumsum(1)).clamp(max=HELD)
        on_n, on_t = (held / (HELD / 2) - 1).relu().unbind(2)
        sure = on_n.maximum(on_t)
        turns = torch.stack([on_n, sure - on_n], dim=2) @ self.turns  # the N-pose goes first
        return turns.view(*sure.shape, -1, 3, 3) + self.straight, sure, held[:, -1]
