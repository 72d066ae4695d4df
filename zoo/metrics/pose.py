"""The metrics of the IMU entries."""

import warnings

import torch
from torch import Tensor, nn

from zoo.body.body import Body
from zoo.body.kinematics import core_of, from_core, positions, to_local
from zoo.body.rotations import angle_between
from zoo.body.skeleton import SIP_JOINTS, SKELETON
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import check_choice
from zoo.metrics.average import Average
from zoo.metrics.protocols import PROTOCOLS
from zoo.metrics.travel import drift, foot_slide
from zoo.sensors.imu import FPS

_VERTICES_AT_ONCE = 1 << 20
_FRAMES_AT_ONCE = 8192
_PER_JOINT = ("angle_deg", "position_cm")


class PoseMetrics(nn.Module):
    """One torchmetrics ``Average`` per key. Without ``mesh``, the slowest of them is left out."""

    def __init__(self, body: Body, protocol: str = "standard", mesh: bool = True) -> None:
        super().__init__()
        check_choice("protocol", protocol, PROTOCOLS)
        self.body, self.protocol = body, PROTOCOLS[protocol]
        self.joints = SKELETON.index(*self.protocol.joints)
        count, pooled = len(self.joints), self.protocol.pooled
        averages = {
            "sip_deg": Average(len(SIP_JOINTS), pooled),
            "angle_deg": Average(count, pooled),
            "position_cm": Average(count, pooled),
            **({"mesh_cm": Average(len(body.template), pooled)} if mesh else {}),
            "jerk_error_km_s3": Average(count, pooled),
            "jitter_km_s3": Average(count, pooled),
            "drift_cm_per_m": Average(1, pooled=True),
            "foot_slide_cm_s": Average(1, pooled=True),
        }
        self.averages = nn.ModuleDict(averages)

    def update(self, pose: Pose, batch: Batch) -> None:
        """Add a batch. Padding never counts, and no difference crosses the end of a sequence."""
        assert batch.rotations is not None, "this batch has no truth"
        for row, length in enumerate(batch.lengths):
            self._add_posture(pose.rotations[row, :length], batch.rotations[row, :length])
            if pose.translation is None or batch.has_translation is None or not batch.has_translation[row]:
                continue
            assert batch.translation is not None and batch.offsets is not None
            path = batch.translation[row, :length]
            self._add("drift_cm_per_m", drift(pose.translation[row, :length], path)[:, None] * 100)
            slide = foot_slide(
                pose.joints[row, :length], batch.rotations[row, :length], path, batch.offsets[row]
            )
            self._add("foot_slide_cm_s", slide[:, None] * 100)

    def compute(self) -> dict[str, float]:
        """``KEY``, ``spread/KEY`` and ``joint/KEY/NAME``. A key that no sequence allowed is left out."""
        scores = {}
        for key, average in self.averages.items():
            with warnings.catch_warnings(action="ignore"):  # a process may have had nothing to add
                mean, spread = average.compute()  # type: ignore[operator]
            if mean.isnan().all() and key not in ("sip_deg", *_PER_JOINT):
                continue
            scores[key], scores[f"spread/{key}"] = mean.mean().item(), spread.mean().item()
            if key in _PER_JOINT:
                names = (f"joint/{key}/{name}" for name in self.protocol.joints)
                scores |= dict(zip(names, mean.tolist(), strict=True))
        return scores

    def _add_posture(self, estimate: Tensor, truth: Tensor) -> None:
        angles, places = [], []
        for pair in zip(estimate.split(_FRAMES_AT_ONCE), truth.split(_FRAMES_AT_ONCE), strict=True):
            world = _straightened(torch.stack(pair).to(self.body.offsets))
            angles.append(angle_between(*world).rad2deg())
            places.append(positions(world, self.body.offsets)[:, :, self.joints])
        angle, place = torch.cat(angles), torch.cat(places, dim=1)
        jerk = place.diff(n=3, dim=1) * FPS**3 / 1000
        self._add("sip_deg", angle[:, SIP_JOINTS])
        self._add("angle_deg", angle[:, self.joints])
        self._add("position_cm", _distance(place) * 100)
        self._add("jerk_error_km_s3", _distance(jerk))
        self._add("jitter_km_s3", jerk[0].norm(dim=-1))
        if "mesh_cm" in self.averages:
            frames = max(1, _VERTICES_AT_ONCE // (2 * len(self.body.template)))
            pairs = zip(estimate.split(frames), truth.split(frames), strict=True)
            local = (to_local(_straightened(torch.stack(pair).to(self.body.offsets))) for pair in pairs)
            self._add("mesh_cm", (_distance(self.body.vertices(piece)) * 100 for piece in local))

    def _add(self, key: str, errors: object) -> None:
        self.averages[key].update(errors)  # type: ignore[operator]


def _straightened(local: Tensor) -> Tensor:
    return from_core(core_of(local))


def _distance(pair: Tensor) -> Tensor:
    return (pair[0] - pair[1]).norm(dim=-1)
