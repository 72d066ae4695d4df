"""SmoothFuse, this project's own camera entry: cameras and IMUs are fused over time, by a robust smoother."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from zoo.body.body import SITES
from zoo.body.bones import BONES, LIMB_SENSORS, PARENTS
from zoo.body.rotations import rotate
from zoo.core.cameras.entry import CameraEntry, pose_of
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import UserError, check_choice
from zoo.nn.vision.alignment import ImuAlignment
from zoo.nn.vision.detector import Detections
from zoo.nn.vision.smoother import Evidence, smooth
from zoo.sensors.camera.model import Cameras

MAX_FPS = 1000
"""Far above this, the weights of the smoother's terms differ by more than float64 can hold."""

MIN_ACCELERATION_FPS = 15
"""At lower rates, a frame's acceleration says little about the way to the next frame."""


class SmoothFuse(CameraEntry):
    """``conf/model/smoothfuse.yaml`` explains the settings. No gradient passes through the smoother."""

    def __init__(
        self,
        sensors: Sequence[str] = LIMB_SENSORS,
        calibrate: bool = True,
        accelerations: bool = True,
        bone_lengths: str = "given",
        images: Mapping[str, Any] | None = None,
        frame_step: int = 1,
    ) -> None:
        super().__init__(sensors, bone_lengths, images, frame_step)
        check_choice("model.accelerations", accelerations, (True, False))
        self.accelerations = accelerations
        self.align = ImuAlignment(sensors, calibrate)

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        assert batch.views is not None, "this entry needs cameras"
        cameras, fps = batch.views.cameras, batch.views.fps
        if fps > MAX_FPS:
            raise UserError(
                f"cameras.fps={fps:g} is over {self.name}'s limit of {MAX_FPS}. Use ckpt=kinefuse."
            )
        vision = self.triangulate(detections, batch)
        imu = self.align(batch.orientation, vision)
        evidence = (
            vision.joints,
            *_rays(cameras, detections),
            imu.bones(vision.lengths) * imu.has_sensor.unsqueeze(-1),
            self._joint_accelerations(batch, fps),
        )
        joints = vision.joints.detach().clone()
        for row, frames in enumerate(batch.lengths):
            own = Evidence(*(_for_solver(values[row, :frames]) for values in evidence))
            origins, lengths = _for_solver(cameras.position[row]), _for_solver(vision.lengths[row, 0])
            joints[row, :frames] = smooth(own, origins, lengths, fps).to(joints)
        return pose_of(joints)

    def _joint_accelerations(self, batch: Batch, fps: float) -> Tensor:
        """(B, T, 16, 3) of the joint above each sensor: its reading, less its swing about that joint."""
        result = batch.acceleration.new_zeros(*batch.mask.shape, len(BONES), 3)
        if self.accelerations and self.needs.sensors and fps >= MIN_ACCELERATION_FPS and result.shape[1] > 2:
            places = result.new_tensor([SITES[name][1] for name in self.needs.sensors])
            swing = rotate(batch.orientation, places).diff(n=2, dim=1) * fps**2
            known = (batch.acceleration.any(-1) & batch.mask.unsqueeze(-1)).unfold(1, 3, 1).all(-1, True)
            above = [PARENTS[bone] for bone in self.align.bones]
            result[:, 1:-1, above] = (batch.acceleration[:, 1:-1] - swing) * known
        return result


def _rays(cameras: Cameras, detections: Detections) -> tuple[Tensor, Tensor]:
    """(B, T, views, 16, 3) directions in the world, and confidences, which are zero where there is none."""
    plane = torch.cat([cameras[:, None].undistort(part) for part in detections.keypoints.split(1024, 1)], 1)
    rays = normalize(pad(plane.nan_to_num(0, 0, 0), (0, 1), value=1.0), dim=-1) @ cameras.rotation[:, None]
    return rays, detections.confidence.where(plane.isfinite().all(-1), 0.0)


def _for_solver(values: Tensor) -> Tensor:
    return values.detach().cpu().double()
