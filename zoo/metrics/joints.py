"""The metrics of the camera entries: world-frame distances over 16 joints, in millimetres."""

from zoo.body.bones import BONES, LIMB_SENSORS, bones_of, sensor_bones
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.metrics.average import Averages

IMU_RELATED = sensor_bones(LIMB_SENSORS)
"""Knees, ankles, elbows and wrists, whichever sensors are worn."""

OTHERS = [joint for joint in range(len(BONES)) if joint not in IMU_RELATED]


class JointMetrics(Averages):
    def __init__(self) -> None:
        super().__init__()
        self._declare("distance", len(BONES))
        self._declare("pooled_distance", len(BONES), pooled=True)
        self._declare("bone_length", len(BONES) - 1)

    def update(self, pose: Pose, batch: Batch) -> None:
        """Add a batch. Padding never counts."""
        assert batch.world_joints is not None, "this batch has no truth"
        for joints, truth, length in zip(pose.joints, batch.world_joints, batch.lengths, strict=True):
            for key in ("distance", "pooled_distance"):
                self._add(key, (joints - truth)[:length].norm(dim=-1) * 1000)
            self._add("bone_length", bones_of(joints[:length])[:, 1:].norm(dim=-1) * 1000)

    def compute(self) -> dict[str, float]:
        """Every sequence has the same weight, but in ``mpjpe_pooled_mm``, the paper's, where every frame has.

        ``bone_spread_mm`` is the standard deviation of a bone's length within a sequence.
        """
        mean, spread = self._mean_and_spread("distance")
        pooled, _ = self._mean_and_spread("pooled_distance")
        _, bone_spread = self._mean_and_spread("bone_length")
        scores = {
            "mpjpe_mm": mean.mean(),
            "mpjpe_imu_related_mm": mean[IMU_RELATED].mean(),
            "mpjpe_others_mm": mean[OTHERS].mean(),
            "mpjpe_pooled_mm": pooled.mean(),
            "bone_spread_mm": bone_spread.mean(),
            "spread/mpjpe_mm": spread.mean(),
        }
        scores |= {f"joint/mpjpe_mm/{name}": value for name, value in zip(BONES.names, mean, strict=True)}
        return {key: value.item() for key, value in scores.items()}
