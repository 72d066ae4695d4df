"""Aligning IMUs with their bones."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import ABOVE, BONES, bones_of, rest_bones
from zoo.body.rotations import rotate, turn_onto
from zoo.nn.vision.triangulation import Sight

PRIOR_FRAMES = 25
"""The cameras must see a bone in this many frames to count as much as its sensor's own calibration."""


class Limbs(NamedTuple):
    """What the IMUs say, on the bones that they are worn on."""

    rotations: Tensor  # (B, T, 16, 3, 3), global; the identity on bones without a sensor
    worn: Tensor  # (16,)

    @classmethod
    def of(cls, orientation: Tensor, bones: list[int]) -> "Limbs":
        """From (B, T, sensors, 3, 3) calibrated orientations and the sensors' bones."""
        rotations = torch.eye(3).to(orientation).repeat(*orientation.shape[:2], len(BONES), 1, 1)
        rotations[:, :, bones] = orientation
        return cls(
            rotations, torch.tensor([bone in bones for bone in range(len(BONES))], device=rotations.device)
        )

    def bones(self, lengths: Tensor) -> Tensor:
        """B^imu: the T-pose's bones, turned by the sensors."""
        return rotate(self.rotations, rest_bones(lengths))

    def calibrated(self, sight: Sight) -> "Limbs":
        """With each sensor's tilt on its bone taken out.

        Seen from the sensor, its bone never moves: the cameras' errors average out there, and the tilt stays.
        """
        worn = self.worn.nonzero().flatten()
        turns, rest = (
            self.rotations[:, :, worn],
            normalize(sight.joints.new_tensor(BONES.offsets)[worn], dim=-1),
        )
        seen = rotate(turns.mT, normalize(bones_of(sight.joints.detach())[:, :, worn], dim=-1))
        valid = (sight.found & sight.found[..., ABOVE])[:, :, worn, None].to(seen)
        mean, weight = rest, valid
        for _ in range(3):
            mean = normalize((weight * seen).sum(1, keepdim=True) + PRIOR_FRAMES * rest, dim=-1)
            weight = valid / (
                1 + (seen - mean).square().sum(-1, keepdim=True) / 0.3**2
            )  # spares gross errors
        return self._replace(rotations=self.rotations.index_copy(2, worn, turns @ turn_onto(rest, mean)))
