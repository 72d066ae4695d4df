"""NaiveFuse (FusePose, Section III-C): an IMU's bone replaces the cameras' where the two disagree."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from zoo.body.bones import LIMB_SENSORS, sensor_bones
from zoo.config import call
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import UserError, check_choice, check_number
from zoo.models.algtri import AlgTri, Detections, pose_of
from zoo.nn.vision.alignment import Limbs
from zoo.nn.vision.fusion import naive_fuse
from zoo.nn.vision.triangulation import Sight

THRESHOLDS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.5, 0.75, 1.0)
"""Radians: those tried when the threshold is fitted."""

log = logging.getLogger(__name__)


class Fusion(AlgTri):
    """Cameras and IMUs on any of the eight limb bones."""

    def __init__(
        self,
        sensors: Sequence[str] = LIMB_SENSORS,
        calibrate: bool = True,
        bone_lengths: str = "given",
        images: Mapping[str, Any] | None = None,
        frame_step: int = 1,
    ) -> None:
        super().__init__(bone_lengths, images, frame_step)
        check_choice("model.calibrate", calibrate, (True, False))
        if not isinstance(sensors, list | tuple) or len(set(map(str, sensors))) < len(sensors):
            raise UserError(
                f"model.sensors={sensors} must be a list of different names, as [left_shin,right_shin]."
            )
        for sensor in sensors:
            check_choice("model.sensors", sensor, LIMB_SENSORS)
        self.needs, self.calibrate = replace(self.needs, sensors=tuple(sensors)), calibrate

    def feel(self, sight: Sight, batch: Batch) -> Limbs:
        """The IMUs, aligned with the bones (Eq. 5, 6)."""
        limbs = Limbs.of(batch.orientation, sensor_bones(self.needs.sensors))
        return limbs.calibrated(sight) if self.calibrate else limbs


class NaiveFuse(Fusion):
    """With ``threshold`` None, it is fitted on the validation data; until then it is the paper's."""

    fitted: Tensor

    def __init__(self, threshold: float | None = None, **settings: Any) -> None:
        call(super().__init__, settings, "model")
        if threshold is not None:
            check_number("model.threshold", threshold, 0, math.pi)
        self.threshold = threshold
        self.register_buffer("fitted", torch.tensor(0.25))

    def fuse(self, sight: Sight, detections: Detections, batch: Batch) -> Pose:
        threshold = self.fitted if self.threshold is None else self.threshold
        return self.screened(sight, self.feel(sight, batch), threshold)

    def screened(self, sight: Sight, limbs: Limbs, threshold: float | Tensor) -> Pose:
        """The fused pose at one threshold (Eq. 7)."""
        return pose_of(naive_fuse(sight, limbs, threshold))

    def prepare(self, data: PoseDataModule) -> None:
        super().prepare(data)
        if self.threshold is None and (self.detector is None or not self.recipe.steps):
            errors = self._fit_threshold(data)
            sweep = ", ".join(
                f"{at:g}: {1000 * error:.1f}" for at, error in zip(THRESHOLDS, errors, strict=True)
            )
            log.info(f"Threshold {self.fitted:g} rad. Validation MPJPE in mm at {sweep}")

    def on_validation_epoch_start(self) -> None:
        if self.threshold is None and self.trainer.state.fn == "fit":  # the detector has changed
            self._fit_threshold(self.trainer.datamodule)  # type: ignore[attr-defined]
        super().on_validation_epoch_start()

    def _fit_threshold(self, data: PoseDataModule) -> list[float]:
        rows = []
        with self.evaluating():
            for batch in data.sequences("val"):
                batch = batch.to(self.device)
                assert batch.world_joints is not None
                sight = self.see(self.detect(batch), batch)
                limbs = self.feel(sight, batch)
                poses = (self.screened(sight, limbs, threshold).joints for threshold in THRESHOLDS)
                rows.append([batch.mean((pose - batch.world_joints).norm(dim=-1)).item() for pose in poses])
        errors = torch.tensor(rows).mean(0)
        self.fitted.fill_(THRESHOLDS[int(errors.argmin())])
        return errors.tolist()
