"""The metrics of the IMU entries: ``PoseMetrics`` for users, and ``BatchMetrics`` for entries."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from zoo.body.body import Body
from zoo.body.kinematics import core_of, from_core, positions, to_global, to_local
from zoo.body.rotations import angle_between
from zoo.body.skeleton import SIP_JOINTS, SKELETON
from zoo.data.batch import Batch
from zoo.data.pose import Pose
from zoo.errors import UserError, check_choice
from zoo.formats.motion.checks import checked_rotations, checked_translation
from zoo.metrics.average import Averages
from zoo.metrics.protocols import PROTOCOLS
from zoo.metrics.travel import drift, foot_slide
from zoo.sensors.imu import FPS

_VERTICES_AT_ONCE = 1 << 20
_FRAMES_AT_ONCE = 8192
_PER_JOINT = ("angle_deg", "position_cm")
_LIMB_ENDS = [SKELETON.parents.index(joint) for joint in SIP_JOINTS]  # knees and elbows


class _PoseErrors(Averages):
    """The metrics themselves. Without ``mesh``, the slowest of them is left out."""

    def __init__(self, body: Body, protocol: str = "standard", mesh: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        check_choice("protocol", protocol, PROTOCOLS)
        self._body, self._protocol, self._mesh = body, PROTOCOLS[protocol], mesh
        self._joints = SKELETON.index(*self._protocol.joints)
        columns = {
            **dict.fromkeys(("sip_deg", "limb_direction_deg"), len(SIP_JOINTS)),
            **dict.fromkeys(_PER_JOINT, len(self._joints)),
            **({"mesh_cm": len(body.template)} if mesh else {}),
            **dict.fromkeys(("jerk_error_km_s3", "jitter_km_s3"), len(self._joints)),
        }
        for key, count in columns.items():
            self._declare(key, count, self._protocol.pooled)
        self._declare("drift_cm_per_m", 1, pooled=True)
        self._declare("drift_7m_percent", 1, pooled=False)  # as PIP and GlobalPose average it
        self._declare("foot_slide_cm_s", 1, pooled=True)

    def _add_rotations(self, predicted: Tensor, true: Tensor) -> None:
        """One sequence of (T, 24, 3, 3) local rotations."""
        offsets = self._body.offsets

        def pieces(frames: int) -> Iterator[Tensor]:
            """(2, frames, 24, 3, 3) global rotations, with the pelvis and the outer joints straightened."""
            for pair in zip(predicted.split(frames), true.split(frames), strict=True):
                yield from_core(core_of(torch.stack(pair).to(offsets)))

        parts = [(angle_between(*world), positions(world, offsets)) for world in pieces(_FRAMES_AT_ONCE)]
        angles = torch.cat([angle for angle, _ in parts]).rad2deg()
        joints = torch.cat([position for _, position in parts], dim=1)
        limbs, scored = joints[:, :, _LIMB_ENDS] - joints[:, :, SIP_JOINTS], joints[:, :, self._joints]
        jerk = scored.diff(n=3, dim=1) * FPS**3 / 1000
        self._add("sip_deg", angles[:, SIP_JOINTS])
        self._add("limb_direction_deg", angle_of_pair(limbs).rad2deg())
        self._add("angle_deg", angles[:, self._joints])
        self._add("position_cm", _distance(scored) * 100)
        self._add("jerk_error_km_s3", _distance(jerk))
        self._add("jitter_km_s3", jerk[0].norm(dim=-1))
        if self._mesh:
            frames = max(1, _VERTICES_AT_ONCE // (2 * len(self._body.template)))
            meshes = (self._body.vertices(to_local(world)) for world in pieces(frames))
            self._add("mesh_cm", (_distance(vertices) * 100 for vertices in meshes))

    def _add_translation(self, predicted: Pose, true: Pose) -> None:
        """One sequence, of which both poses have a translation."""
        assert predicted.translation is not None and true.translation is not None
        for key, metres in (("drift_cm_per_m", 1.0), ("drift_7m_percent", 7.0)):
            self._add(key, drift(predicted.translation, true.translation, metres)[:, None] * 100)
        self._add("foot_slide_cm_s", foot_slide(predicted.joints, true.joints)[:, None] * 100)

    def _scores(self) -> dict[str, Tensor]:
        """``KEY``, ``spread/KEY`` and ``joint/KEY/NAME``. A key that no sequence allowed is left out."""
        scores = {}
        for key in self._pooled:
            mean, spread = self._mean_and_spread(key)
            if mean.isnan().all() and key not in ("sip_deg", *_PER_JOINT):
                continue
            scores[key], scores[f"spread/{key}"] = mean.mean(), spread.mean()
            if key in _PER_JOINT:
                names = (f"joint/{key}/{name}" for name in self._protocol.joints)
                scores |= dict(zip(names, mean, strict=True))
        return scores


class PoseMetrics(_PoseErrors):
    """The scores of ``evaluate`` as a torchmetrics ``Metric``, on the built-in body.

    ``protocol`` is ``standard`` or ``core15``. ``mesh=False`` leaves out ``mesh_cm``, the slowest. Other
    keywords are those of ``torchmetrics.Metric``.
    """

    def __init__(self, protocol: str = "standard", *, mesh: bool = True, **kwargs: Any) -> None:
        with torch.autocast("cpu", enabled=False):  # the mesh is computed here
            super().__init__(Body(), protocol, mesh, **kwargs)

    def update(
        self, predicted: Any, true: Any, predicted_translation: Any = None, true_translation: Any = None
    ) -> None:
        """Add one 60 Hz sequence of (T, 24, 3, 3) local rotations, as tensors or arrays.

        Drift and foot slide are scored if both (T, 3) translations are given, in metres.
        """
        checked = self._checked(predicted, true, predicted_translation, true_translation)
        rotations, translations = checked[:2], [path for path in checked[2:] if path is not None]
        with torch.autocast(self.device.type, enabled=False):
            self._add_rotations(*rotations)
            if len(translations) == 2:
                poses = (
                    posed(*pair, self._body.offsets) for pair in zip(rotations, translations, strict=True)
                )
                self._add_translation(*poses)

    def compute(self) -> dict[str, Tensor]:
        """The keys of ``test`` in ``metrics.json``. One that no sequence allowed is left out."""
        return {key: value.to(self.dtype) for key, value in self._scores().items() if "/" not in key}

    def forward(self, *args: Any, **kwargs: Any) -> dict[str, Tensor]:
        """As ``update``, and return the scores of this sequence alone."""
        # Checked first, since torchmetrics loses the earlier sequences if ``update`` raises in here.
        return super().forward(*self._checked(*args, **kwargs))

    def _checked(
        self, predicted: Any, true: Any, predicted_translation: Any = None, true_translation: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None, Tensor | None]:
        predicted, true = checked_rotations(predicted, "predicted"), checked_rotations(true, "true")
        if len(predicted) != len(true):
            raise UserError(f"predicted has {len(predicted)} frames, but true has {len(true)}.")
        paths = {"predicted_translation": predicted_translation, "true_translation": true_translation}
        predicted_translation, true_translation = (
            None if path is None else checked_translation(path, name, len(true)).to(self.device)
            for name, path in paths.items()
        )
        return predicted.to(self.device), true.to(self.device), predicted_translation, true_translation


class BatchMetrics(_PoseErrors):
    """What ``Entry.metrics`` returns: the same scores for batches, with spreads and errors by joint."""

    def update(self, pose: Pose, batch: Batch) -> None:
        """Add a batch. Padding never counts, and no difference crosses the end of a sequence."""
        assert batch.rotations is not None, "this batch has no truth"
        for row, length in enumerate(batch.lengths):
            predicted, rotations = pose[row, :length], batch.rotations[row, :length]
            self._add_rotations(predicted.rotations, rotations)
            if pose.translation is None or batch.has_translation is None or not batch.has_translation[row]:
                continue
            assert batch.translation is not None and batch.offsets is not None
            true = posed(rotations, batch.translation[row, :length], batch.offsets[row])
            self._add_translation(predicted, true)

    def compute(self) -> dict[str, float]:
        """``KEY``, ``spread/KEY`` and ``joint/KEY/NAME``. A key that no sequence allowed is left out."""
        return {key: value.item() for key, value in self._scores().items()}


def posed(rotations: Tensor, translation: Tensor | None, offsets: Tensor) -> Pose:
    """One sequence with its joints in the world, from local rotations on (24, 3) bones."""
    joints = torch.cat([positions(to_global(piece), offsets) for piece in rotations.split(_FRAMES_AT_ONCE)])
    moved = joints if translation is None else joints + translation[:, None]
    return Pose(rotations=rotations, joints=moved, translation=translation)


def _distance(pair: Tensor) -> Tensor:
    return (pair[0] - pair[1]).norm(dim=-1)


def angle_of_pair(pair: Tensor) -> Tensor:
    """Between (2, ..., 3) vectors, in radians. Unlike an arccosine, it is accurate near zero."""
    return torch.atan2(torch.linalg.cross(*pair).norm(dim=-1), (pair[0] * pair[1]).sum(-1))
