"""KineFuse (FusePose, Section III-C, Algorithm 1): fusion of rotations, between the IK and FK layers."""

from typing import Any

from torch import Tensor

from zoo.body.bones import forward_kinematics
from zoo.config import call
from zoo.data.pose import Pose
from zoo.errors import check_choice
from zoo.models.algtri import pose_of
from zoo.models.naivefuse import NaiveFuse
from zoo.nn.vision.alignment import Limbs
from zoo.nn.vision.fusion import kinematic_fuse
from zoo.nn.vision.triangulation import Sight


class KineFuse(NaiveFuse):
    def __init__(self, adaptive: bool = True, **settings: Any) -> None:
        call(super().__init__, settings, "model")
        check_choice("model.adaptive", adaptive, (True, False))
        self.adaptive = adaptive

    def screened(self, sight: Sight, limbs: Limbs, threshold: float | Tensor) -> Pose:
        rotations = kinematic_fuse(sight, limbs, threshold, self.adaptive)
        return pose_of(forward_kinematics(rotations, sight.joints[..., 0, :], sight.lengths), rotations)
