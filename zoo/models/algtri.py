"""AlgTri, the cameras-only baseline of FusePose.

Bao, Zhao and Qian: FusePose: IMU-Vision Sensor Fusion in Kinematic Space for Parametric Human Pose
Estimation, Section III-B.
"""

from collections.abc import Mapping
from typing import Any

from zoo.core.cameras.entry import CameraEntry, pose_of
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.nn.vision.detector import Detections


class AlgTri(CameraEntry):
    """Each joint is triangulated from its keypoints, weighted by their confidences."""

    def __init__(
        self, bone_lengths: str = "given", images: Mapping[str, Any] | None = None, frame_step: int = 1
    ) -> None:
        super().__init__((), bone_lengths, images, frame_step)

    def reconstruct(self, detections: Detections, batch: Batch) -> Pose:
        return pose_of(self.triangulate(detections, batch).joints)  # P^vis
