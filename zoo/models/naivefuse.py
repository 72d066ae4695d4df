"""NaiveFuse (FusePose, Section III-C): an IMU's bone replaces the cameras' where the two disagree."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from zoo.body.bones import LIMB_SENSORS
from zoo.core.cameras.entry import CameraEntry, pose_of
from zoo.core.cameras.threshold import PAPER_THRESHOLD, ThresholdSearch
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.nn.vision.alignment import ImuAlignment, ImuPose
from zoo.nn.vision.detector import Detections
from zoo.nn.vision.fusion import replace_bones, screen
from zoo.nn.vision.triangulation import VisionPose


class NaiveFuse(CameraEntry):
    """``conf/model/naivefuse.yaml`` explains the settings."""

    def __init__(
        self,
        threshold: float | None = None,
        sensors: Sequence[str] = LIMB_SENSORS,
        calibrate: bool = True,
        bone_lengths: str = "given",
        images: Mapping[str, Any] | None = None,
        frame_step: int = 1,
    ) -> None:
        super().__init__(sensors, bone_lengths, images, frame_step)
        self.align = ImuAlignment(sensors, calibrate)
        self.threshold = ThresholdSearch(threshold)
        self.register_buffer("fitted", torch.tensor(PAPER_THRESHOLD))

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        vision = self.triangulate(detections, batch)  # P^vis
        imu = self.align(batch.orientation, vision)  # Eq. 5, 6
        return self.fuse(vision, imu, self.threshold.value(self))

    def fuse(self, vision: VisionPose, imu: ImuPose, threshold: float | Tensor) -> Pose:
        use_imu = screen(vision, imu, threshold)  # Eq. 7
        return pose_of(replace_bones(vision, imu, use_imu))

    def prepare(self, data: PoseDataModule) -> None:
        super().prepare(data)
        self.threshold.fit_before_training(self, data)

    def on_validation_epoch_start(self) -> None:
        self.threshold.fit_before_validation(self)
        super().on_validation_epoch_start()
