"""The base of the camera entries."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from zoo.body.bones import BONES, LIMB_SENSORS, inverse_kinematics
from zoo.config import call
from zoo.core.cameras.loading import load_pretrained
from zoo.core.entry import Entry
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import UserError, check_choice, check_number
from zoo.metrics.joints import JointMetrics
from zoo.nn.vision.detector import Detections, detect, heatmap_loss
from zoo.nn.vision.heatmaps import HeatmapNetwork, ImageSettings
from zoo.nn.vision.triangulation import Triangulation


class CameraEntry(Entry):
    """Detects 2D keypoints in each view. A subclass writes ``reconstruct``, which lifts them to a 3D pose.

    With ``images`` None, the keypoints come with the batch. Otherwise a heatmap network learns to find them.
    """

    monitor = "mpjpe_mm"
    protocols = ("world16",)  # 16 joints in the world, not aligned in any way

    def __init__(
        self, sensors: Sequence[str], bone_lengths: str, images: Mapping[str, Any] | None, frame_step: int
    ) -> None:
        super().__init__()
        _check_sensors(sensors)
        check_number("model.frame_step", frame_step, 1, whole=True)
        self.detector = _detector(images)
        self.triangulate = Triangulation(bone_lengths)
        size = 0 if self.detector is None else self.detector.settings.size
        self.needs = Needs(sensors=tuple(sensors), cameras=True, image_size=size, frame_step=frame_step)

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        """The 16-joint pose in the world. It runs in full precision."""
        raise NotImplementedError

    def pose_losses(self, detections: Detections, batch: Batch) -> dict[str, Tensor]:
        """By default only the triangulated pose is supervised (FusePose, Section IV-A)."""
        return {"pose": joint_loss(self.triangulate(detections, batch).joints, batch)}

    def forward(self, batch: Batch) -> Pose:
        detections = detect(self.detector, batch)
        with torch.autocast(self.device.type, enabled=False):
            return self.reconstruct(detections, batch)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        detections = detect(self.detector, batch, keep_heatmaps=True)
        with torch.autocast(self.device.type, enabled=False):
            terms = self.pose_losses(detections, batch)
            if self.detector is not None and self.detector.settings.pixel_loss:
                terms["heatmaps"] = self.detector.settings.pixel_loss * heatmap_loss(detections, batch)
        return terms

    def prepare(self, data: PoseDataModule) -> None:
        if self.detector is not None:
            load_pretrained(self, self.detector, data)

    def metrics(self, full: bool) -> nn.Module:
        return JointMetrics()

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        """Online, each frame is a sequence of its own: no sensor is calibrated, and no gap is filled."""
        if mode != "online":
            return self(batch)
        assert batch.views is not None, "this entry needs cameras"
        orientation = rearrange(batch.orientation, "b t sensor i j -> (b t) 1 sensor i j")
        acceleration = rearrange(batch.acceleration, "b t sensor i -> (b t) 1 sensor i")
        frames = Batch.of(orientation, acceleration, batch.sensors)
        frames.views = batch.views.frame_by_frame()
        return self(frames).map(lambda values: rearrange(values, "(b t) 1 ... -> b t ...", b=len(batch.mask)))

    def estimate(self, *args: Any, **kwargs: Any) -> NoReturn:
        self.stream()

    def stream(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UserError(
            f"Entry '{self.name}' needs cameras, not IMUs alone. "
            "Use `imu-zoo predict` with cameras.calibration=FILE."
        )


def pose_of(joints: Tensor, rotations: Tensor | None = None) -> Pose:
    """The pose of 16 world joints. By default its rotations come from the IK layer."""
    rotations = inverse_kinematics(joints) if rotations is None else rotations
    return Pose(rotations=rotations, joints=joints, translation=joints[..., 0, :])


def joint_loss(joints: Tensor, batch: Batch) -> Tensor:
    """Smooth L1 in metres, quadratic within a centimetre."""
    assert batch.world_joints is not None, "this batch has no truth"
    return batch.mean(smooth_l1_loss(joints, batch.world_joints, reduction="none", beta=0.01))


def _detector(images: Mapping[str, Any] | None) -> HeatmapNetwork | None:
    if not isinstance(images, Mapping | None):
        raise UserError(
            f"model.images={images} must be null, or settings such as '{{size: 256, depth: 50}}'."
        )
    return None if images is None else HeatmapNetwork(len(BONES), call(ImageSettings, images, "model.images"))


def _check_sensors(sensors: Sequence[str]) -> None:
    if not isinstance(sensors, list | tuple) or len(set(map(str, sensors))) < len(sensors):
        raise UserError(
            f"model.sensors={sensors} must be a list of different names, as [left_shin,right_shin]."
        )
    for sensor in sensors:
        check_choice("model.sensors", sensor, LIMB_SENSORS)
