"""AdaDeepFuse (FusePose, Section III-C): an MLP weighs the cameras against the IMUs."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import roma
import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.functional import normalize, smooth_l1_loss

from zoo.body.bones import BONES, LIMB_SENSORS, PARENTS, bones_of, forward_kinematics, inverse_kinematics
from zoo.body.kinematics import to_global
from zoo.core.cameras.entry import CameraEntry, joint_loss, pose_of
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.errors import check_choice, check_number
from zoo.nn.vision.alignment import ImuAlignment, ImuPose
from zoo.nn.vision.detector import Detections
from zoo.nn.vision.fusion import enforce_lengths, replace_bones

_SCALE = 0.05  # metres: the size of a typical residual

log = logging.getLogger(__name__)


class AdaDeepFuse(CameraEntry):
    """The AdaFuse module, an MLP, corrects the cameras' pose; FK then makes the result a rigid skeleton.

    As published, it maps the cameras' and the IMUs' quaternions to fused ones. With ``residuals``, it moves
    each joint by a weighted sum of the bones' residuals (the errors of their lengths, and their differences
    from the IMUs' bones), plus a free shift. The MLP then gives the weights and the shift.
    """

    def __init__(
        self,
        hidden: int = 512,
        layers: int = 2,
        alpha: float = 0.01,
        sensors: Sequence[str] = LIMB_SENSORS,
        calibrate: bool = True,
        bone_lengths: str = "given",
        images: Mapping[str, Any] | None = None,
        frame_step: int = 1,
        residuals: bool = True,
    ) -> None:
        super().__init__(sensors, bone_lengths, images, frame_step)
        check_number("model.hidden", hidden, 1, 8192, whole=True)
        check_number("model.layers", layers, 1, 16, whole=True)
        check_number("model.alpha", alpha, 0)
        check_choice("model.residuals", residuals, (True, False))
        self.alpha, self.residuals = alpha, residuals
        self.align = ImuAlignment(sensors, calibrate)
        joints = len(BONES)
        width, outputs = 4 * (joints - 1 + len(sensors)), 4 * (joints - 1)
        if residuals:
            width, outputs = width + 7 * joints + 4 * len(sensors), joints * (joints + len(sensors) + 3)
        self.adafuse = nn.Sequential()
        for _ in range(layers):
            self.adafuse.extend(nn.Sequential(nn.Linear(width, hidden), nn.LayerNorm(hidden), nn.SiLU()))
            width = hidden
        last = nn.Linear(hidden, outputs)
        nn.init.normal_(last.weight, std=1e-3)  # it starts near the cameras' pose
        nn.init.zeros_(last.bias)
        self.adafuse.append(last)

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        vision = self.triangulate(detections, batch)  # P^vis
        imu = self.align(batch.orientation, vision)  # Eq. 5, 6
        if self.residuals:
            joints = replace_bones(vision, imu, imu.has_sensor & ~vision.found)
            quality = _quality(joints, detections, batch)
            joints = joints + self._correction(joints, vision.lengths, imu, quality)
            rotations = inverse_kinematics(enforce_lengths(joints, vision.lengths))
        else:
            joints = vision.joints
            rotations = self._fused_rotations(inverse_kinematics(joints), imu)  # Q^ADF
        return pose_of(forward_kinematics(rotations, joints[..., 0, :], vision.lengths), rotations)

    def prepare(self, data: PoseDataModule) -> None:
        super().prepare(data)
        if self.align.calibrate and self.recipe.steps and self.recipe.frames == 1:
            log.warning(
                "Single frames cannot calibrate the sensors, so training and test will differ. "
                "Add model.calibrate=false."
            )

    def pose_losses(self, detections: Detections, batch: Batch) -> dict[str, Tensor]:
        """Eq. 8."""
        assert batch.world_joints is not None, "this batch has no truth"
        pose = self.reconstruct(detections, batch)
        fused, true = _quaternions(pose.rotations), _quaternions(inverse_kinematics(batch.world_joints))
        true = true.where((fused * true).sum(-1, keepdim=True) >= 0, -true)  # q and -q are one rotation
        parameters = batch.mean(smooth_l1_loss(fused, true, reduction="none", beta=0.01))
        return {"pose": joint_loss(pose.joints, batch), "parameters": self.alpha * parameters}

    def _fused_rotations(self, local: Tensor, imu: ImuPose) -> Tensor:
        """The AdaFuse module as published. Its output is added to Q^vis, and the root stays the cameras'."""
        bones = self.align.bones
        parents = to_global(local, BONES)[:, :, [PARENTS[bone] for bone in bones]]
        from_vision = _quaternions(local[:, :, 1:])  # Q^vis
        from_imus = _quaternions(parents.mT @ imu.rotations[:, :, bones])  # Q^imu, Eq. 6
        change = self.adafuse(torch.cat([from_vision, from_imus], dim=2).flatten(2)).view_as(from_vision)
        fused = roma.unitquat_to_rotmat(normalize(from_vision + change / 4, dim=-1))
        return torch.cat([local[:, :, :1], fused], dim=2)

    def _correction(self, joints: Tensor, lengths: Tensor, imu: ImuPose, quality: Tensor) -> Tensor:
        """The module with ``residuals``. It works in the root's frame, so the world's axes do not matter."""
        rotations, bones, with_sensor = inverse_kinematics(joints), bones_of(joints), self.align.bones
        root = rotations[..., 0, :, :]
        length_errors = bones - normalize(bones, dim=-1) * lengths.unsqueeze(-1)
        residuals = torch.cat([length_errors, (bones - imu.bones(lengths))[:, :, with_sensor]], dim=2) @ root
        features = [
            _quaternions(rotations[:, :, 1:]),  # Q^vis
            _quaternions(root.mT.unsqueeze(2) @ imu.rotations[:, :, with_sensor]),  # Q^imu
            torch.asinh(residuals / _SCALE),
            torch.log1p(residuals.norm(dim=-1) / (_SCALE / 2)),
            quality,
        ]
        output = self.adafuse(torch.cat([part.flatten(2) for part in features], dim=-1))
        output = rearrange(output, "b t (joint value) -> b t joint value", joint=len(BONES))
        weights, shift = output.split([residuals.shape[2], 3], dim=-1)
        return (weights @ residuals / 4 + shift * _SCALE / 4) @ root.mT


def _quaternions(rotations: Tensor) -> Tensor:
    """Unit xyzw quaternions with w >= 0."""
    quaternions = roma.rotmat_to_unitquat(rotations.reshape(-1, 3, 3)).view(*rotations.shape[:-2], 4)
    return quaternions.where(quaternions[..., 3:] >= 0, -quaternions)


def _quality(joints: Tensor, detections: Detections, batch: Batch) -> Tensor:
    """(B, T, 16, 3): each joint's mean confidence, its best view's weight, and its reprojection error."""
    assert batch.views is not None
    cameras, confidence = batch.views.cameras[:, None], detections.confidence.detach()
    points = cameras.to_camera_frame(joints.detach().unsqueeze(2))
    pixel_error = cameras.pixels(points) - detections.keypoints.detach()
    error = pixel_error / cameras.focal.unsqueeze(-2) * points[..., 2:]  # in metres, at the joint's depth
    weights = normalize(confidence.square(), p=1, dim=2)
    error = (weights * error.square().sum(-1).nan_to_num().clamp(max=1)).sum(2).sqrt()
    return torch.stack(
        [4 * confidence.mean(2) - 2, 4 * weights.amax(2) - 2, 2 * torch.log(error / _SCALE + 0.1)], dim=-1
    )
