"""AlgTri, the cameras-only baseline of FusePose, and the base of its three fusions.

Bao, Zhao and Qian: FusePose: IMU-Vision Sensor Fusion in Kinematic Space for Parametric Human Pose
Estimation, Section III-B.
"""

from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from zoo.body.bones import BONES, inverse_kinematics
from zoo.config import call
from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import UserError, check_choice, check_number
from zoo.metrics.joints import JointMetrics
from zoo.nn.vision.heatmaps import HeatmapNetwork, ImageSettings, cross_entropy, soft_argmax
from zoo.nn.vision.triangulation import Sight, estimate_lengths, fill_gaps
from zoo.sensors.camera.triangulation import triangulate

_FRAMES_AT_ONCE = 1024
_PIXELS_AT_ONCE = 1 << 20


class Detections(NamedTuple):
    keypoints: Tensor  # (B, T, views, 16, 2)
    confidence: Tensor  # (B, T, views, 16)
    heatmaps: Tensor | None = None  # (B, T, views, 16, h, w), kept only for a loss


class AlgTri(Entry):
    """With detections it has nothing to learn; with ``images``, it learns to detect."""

    monitor = "mpjpe_mm"
    protocols = ("world16",)  # 16 joints in the world, not aligned in any way

    def __init__(
        self, bone_lengths: str = "given", images: Mapping[str, Any] | None = None, frame_step: int = 1
    ) -> None:
        super().__init__()
        check_choice("model.bone_lengths", bone_lengths, ("given", "estimated"))
        check_number("model.frame_step", frame_step, 1, whole=True)
        if not isinstance(images, Mapping | None):
            raise UserError(
                f"model.images={images} must be null, or settings such as '{{size: 256, depth: 50}}'."
            )
        self.bone_lengths = bone_lengths
        self.detector = (
            None
            if images is None
            else HeatmapNetwork(len(BONES), call(ImageSettings, images, "model.images"))
        )
        size = 0 if self.detector is None else self.detector.settings.size
        self.needs = Needs(sensors=(), cameras=True, image_size=size, frame_step=frame_step)

    def forward(self, batch: Batch) -> Pose:
        detections = self.detect(batch)
        with torch.autocast(self.device.type, enabled=False):
            return self.fuse(self.see(detections, batch), detections, batch)

    def detect(self, batch: Batch, for_loss: bool = False) -> Detections:
        """The batch's own detections, or the network's."""
        views = batch.views
        assert views is not None, "this entry needs cameras"
        if self.detector is None:
            assert views.keypoints is not None, "this entry needs detections"
            return Detections(views.keypoints, views.confidence)
        assert views.images is not None and views.crops is not None, "this entry needs images"
        shape, parts = views.crops.shape[:3], []
        step = (
            len(views.images)
            if for_loss
            else max(1, _PIXELS_AT_ONCE // (shape[2] * self.needs.image_size**2))
        )
        for start in range(0, len(views.images), step):
            heatmaps, confidence = self.detector(views.images[start : start + step].flatten(0, 1))
            parts.append((soft_argmax(heatmaps), confidence))
        places, confidence = (torch.cat(part).unflatten(0, shape) for part in zip(*parts, strict=True))
        keypoints = views.crops[..., None, :2] + places * views.crops[..., None, 2:]
        return Detections(
            keypoints, confidence * views.confidence, heatmaps.unflatten(0, shape) if for_loss else None
        )

    def see(self, detections: Detections, batch: Batch) -> Sight:
        """P^vis by triangulation, and the lengths of the bones."""
        assert batch.views is not None
        pixels, confidence = detections.keypoints, detections.confidence
        pieces = zip(pixels.split(_FRAMES_AT_ONCE, 1), confidence.split(_FRAMES_AT_ONCE, 1), strict=True)
        results = [triangulate(batch.views.cameras[:, None], *piece) for piece in pieces]
        joints, found = (torch.cat(part, dim=1) for part in zip(*results, strict=True))
        found = found & batch.mask.unsqueeze(-1)
        lengths = batch.views.bone_lengths
        # A training window is too short to measure a subject by.
        if lengths is None or (self.bone_lengths == "estimated" and not self.training):
            lengths = estimate_lengths(joints, found)
        return Sight(fill_gaps(joints, found, lengths[:, None]), found, lengths[:, None])

    def fuse(self, sight: Sight, detections: Detections, batch: Batch) -> Pose:
        """What the three fusions replace."""
        return pose_of(sight.joints)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        assert batch.world_joints is not None and batch.views is not None, "this batch has no truth"
        detections = self.detect(batch, for_loss=True)
        with torch.autocast(self.device.type, enabled=False):
            terms = self.supervise(self.see(detections, batch), detections, batch)
            if self.detector is not None and self.detector.settings.pixel_loss:
                assert detections.heatmaps is not None and batch.views.crops is not None
                crops = batch.views.crops.unsqueeze(-2)
                true = batch.views.cameras[:, None].project(batch.world_joints.unsqueeze(2))
                error = cross_entropy(detections.heatmaps, (true - crops[..., :2]) / crops[..., 2:])
                terms["heatmaps"] = self.detector.settings.pixel_loss * batch.mean(
                    error * batch.views.confidence
                )
        return terms

    def supervise(self, sight: Sight, detections: Detections, batch: Batch) -> dict[str, Tensor]:
        """Only the cameras' pose is supervised, also under NaiveFuse and KineFuse (Section IV-A)."""
        return {"pose": pose_loss(sight.joints, batch)}

    def prepare(self, data: PoseDataModule) -> None:
        if self.detector is None:
            return
        settings = self.detector.settings
        if settings.imagenet is not None:
            self.detector.backbone.load_imagenet(Path(str(settings.imagenet)).expanduser())
        if settings.trained is not None:
            other = checkpoint.load(str(settings.trained))
            theirs = other.detector if isinstance(other, AlgTri) else None
            shape = attrgetter("depth", "width", "stages", "head", "sharpness")
            if theirs is None or shape(theirs.settings) != shape(settings):
                raise UserError(
                    f"model.images.trained={settings.trained} holds no heatmap network of this size. "
                    "Use the recipe and the model.images that it was trained with."
                )
            self.detector.load_state_dict(theirs.state_dict())
            self.about["people"] = sorted({*self.about.get("people", ()), *other.about.get("people", ())})
            data.check_unseen(set(self.about["people"]))

    def metrics(self, full: bool) -> nn.Module:
        return JointMetrics()

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        """Online, each frame stands alone: nothing is estimated from the sequence, and no gap is bridged."""
        if mode != "online":
            return self(batch)
        assert batch.views is not None, "this entry needs cameras"
        frames = Batch.of(batch.orientation.flatten(0, 1)[:, None], batch.acceleration.flatten(0, 1)[:, None])
        frames.views = batch.views.frame_by_frame()
        return self(frames).map(lambda values: values[:, 0].unflatten(0, batch.mask.shape))

    def estimate(self, orientation: Any, acceleration: Any, mode: str = "offline") -> NoReturn:
        self.stream()

    def stream(self) -> NoReturn:
        raise UserError(
            f"Entry '{self.name}' needs cameras, not IMUs alone. "
            "Use `imu-zoo predict` with cameras.calibration=FILE."
        )


def pose_of(joints: Tensor, rotations: Tensor | None = None) -> Pose:
    """The 16-joint pose of world joints; its rotations are by default the IK layer's."""
    rotations = inverse_kinematics(joints) if rotations is None else rotations
    return Pose(rotations=rotations, joints=joints, translation=joints[..., 0, :])


def pose_loss(joints: Tensor, batch: Batch) -> Tensor:
    """Smooth L1 in metres, quadratic within a centimetre."""
    assert batch.world_joints is not None, "this batch has no truth"
    return batch.mean(smooth_l1_loss(joints, batch.world_joints, reduction="none", beta=0.01))
