"""IMU-bone alignment (FusePose, Eq. 5 and 6): from the sensors' orientations to the bones that carry them."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from zoo.body.bones import BONES, PARENTS, bones_of, rest_bones, sensor_bones
from zoo.body.rotations import rotate, turn_onto
from zoo.errors import check_choice
from zoo.nn.vision.triangulation import VisionPose

PRIOR_FRAMES = 25
"""The sensor's own calibration has the weight of this many frames in which the cameras found its bone."""


class ImuPose(NamedTuple):
    """The rotations of the bones that carry an IMU."""

    rotations: Tensor  # (B, T, 16, 3, 3), global; the identity on bones without a sensor
    has_sensor: Tensor  # (16,)

    @classmethod
    def of(cls, orientation: Tensor, bones: list[int]) -> "ImuPose":
        """From (B, T, sensors, 3, 3) calibrated orientations and the sensors' bones."""
        rotations = torch.eye(3).to(orientation).repeat(*orientation.shape[:2], len(BONES), 1, 1)
        rotations[:, :, bones] = orientation
        has_sensor = torch.tensor([bone in bones for bone in range(len(BONES))], device=rotations.device)
        return cls(rotations, has_sensor)

    def bones(self, lengths: Tensor) -> Tensor:
        """B^imu: the T-pose's bones, rotated by the sensors."""
        return rotate(self.rotations, rest_bones(lengths))


class ImuAlignment(nn.Module):
    """With ``calibrate``, it also corrects how each sensor is mounted. It has no parameters."""

    def __init__(self, sensors: Sequence[str], calibrate: bool) -> None:
        super().__init__()
        check_choice("model.calibrate", calibrate, (True, False))
        self.bones, self.calibrate = sensor_bones(sensors), calibrate

    def forward(self, orientation: Tensor, vision: VisionPose) -> ImuPose:
        imu = ImuPose.of(orientation, self.bones)
        return remove_tilt(imu, vision) if self.calibrate else imu


def remove_tilt(imu: ImuPose, vision: VisionPose) -> ImuPose:
    """Estimate each sensor's tilt on its bone from the whole sequence, and take it out.

    A bone is fixed in its sensor's frame, so the cameras' errors average out there and the tilt remains.
    The mean is iteratively reweighted, which gives gross errors little weight.
    """
    bones = imu.has_sensor.nonzero().flatten()
    orientation = imu.rotations[:, :, bones]
    rest = normalize(vision.joints.new_tensor(BONES.offsets)[bones], dim=-1)
    observed = rotate(orientation.mT, normalize(bones_of(vision.joints.detach())[:, :, bones], dim=-1))
    valid = (vision.found & vision.found[..., PARENTS])[:, :, bones, None].to(observed)
    mean, weight = rest, valid
    for _ in range(3):
        mean = normalize((weight * observed).sum(1, keepdim=True) + PRIOR_FRAMES * rest, dim=-1)
        weight = valid / (1 + (observed - mean).square().sum(-1, keepdim=True) / 0.3**2)
    return imu._replace(rotations=imu.rotations.index_copy(2, bones, orientation @ turn_onto(rest, mean)))
