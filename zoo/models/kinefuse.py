"""KineFuse (FusePose, Section III-C, Algorithm 1): fusion of rotations, between the IK and FK layers."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from zoo.body.bones import BONES, LIMB_SENSORS, PARENTS, forward_kinematics, inverse_kinematics
from zoo.core.cameras.entry import CameraEntry, pose_of
from zoo.core.cameras.threshold import PAPER_THRESHOLD, ThresholdSearch
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_choice
from zoo.nn.vision.alignment import ImuAlignment, ImuPose
from zoo.nn.vision.detector import Detections
from zoo.nn.vision.fusion import enforce_lengths, screen
from zoo.nn.vision.triangulation import VisionPose


class KineFuse(CameraEntry):
    """``conf/model/kinefuse.yaml`` explains the settings."""

    def __init__(
        self,
        adaptive: bool = True,
        threshold: float | None = None,
        sensors: Sequence[str] = LIMB_SENSORS,
        calibrate: bool = True,
        bone_lengths: str = "given",
        images: Mapping[str, Any] | None = None,
        frame_step: int = 1,
    ) -> None:
        super().__init__(sensors, bone_lengths, images, frame_step)
        check_choice("model.adaptive", adaptive, (True, False))
        self.adaptive = adaptive
        self.align = ImuAlignment(sensors, calibrate)
        self.threshold = ThresholdSearch(threshold)
        self.register_buffer("fitted", torch.tensor(PAPER_THRESHOLD))

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        vision = self.triangulate(detections, batch)  # P^vis
        imu = self.align(batch.orientation, vision)  # Eq. 5, 6
        return self.fuse(vision, imu, self.threshold.value(self))

    def fuse(self, vision: VisionPose, imu: ImuPose, threshold: float | Tensor) -> Pose:
        use_imu = screen(vision, imu, threshold)  # Eq. 7
        joints = _corrected_joints(vision, imu, use_imu) if self.adaptive else vision.joints
        rotations = inverse_kinematics(joints, imu.rotations, use_imu)  # Eq. 4
        joints = forward_kinematics(rotations, vision.joints[..., 0, :], vision.lengths)  # Eq. 2, 3
        return pose_of(joints, rotations)

    def prepare(self, data: PoseDataModule) -> None:
        super().prepare(data)
        self.threshold.fit_before_training(self, data)

    def on_validation_epoch_start(self) -> None:
        self.threshold.fit_before_validation(self)
        super().on_validation_epoch_start()


def _corrected_joints(vision: VisionPose, imu: ImuPose, use_imu: Tensor) -> Tensor:
    """The step that ``adaptive`` adds. Without it, a joint's error is passed on to all of its descendants.

    From the leaves up, each joint becomes the mean of its triangulated position and of the positions that
    its descendants give it through the chosen IMU bones, which corrects the shoulders and hips. From the root
    down, every other bone then points from its corrected parent to its joint.
    """
    imu_bones = imu.bones(vision.lengths)
    weights = list((vision.found.to(imu_bones) + 1e-3).unsqueeze(-1).unbind(2))
    joints = list(vision.joints.unbind(2))
    for joint in reversed(range(1, len(BONES))):
        parent, weight = PARENTS[joint], weights[joint] * use_imu[:, :, joint, None]
        weights[parent] = weights[parent] + weight
        joints[parent] = joints[parent].lerp(joints[joint] - imu_bones[:, :, joint], weight / weights[parent])
    return enforce_lengths(torch.stack(joints, dim=2), vision.lengths, imu_bones, use_imu)
