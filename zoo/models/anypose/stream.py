"""``AnyPose.advance`` for one frame in NumPy, whose small operations and products cost far less than torch's.

Each method names the readable code that it follows, and the tests hold the two together. Two things differ.
Rotations are transposed here, so that their rows are the axes. And only the networks have a batch, whose two
rows are the body and its mirror image. Each part keeps its own state, and starts it afresh at frame 0.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from zoo.body.kinematics import positions
from zoo.body.skeleton import FEET, SKELETON
from zoo.data.pose import Pose
from zoo.inference.readings import Inputs
from zoo.inference.stream import Stream
from zoo.models.anypose.calibration import _AT_REST, _BIAS_FRAMES, _KNEE_TWIST, _TOLERANCE, HOLD_FRAMES
from zoo.models.anypose.features import PELVIS, REACH, SLOW_VELOCITY, STRIDE, VECTORS, SensorFeatures
from zoo.models.anypose.height import _HOLD, _LEAST, _LEAVING, _SEATED, _STILL, HeightFilter
from zoo.models.anypose.network import TRAVEL, Estimator
from zoo.models.anypose.packed import PackedEncoder, PackedHead, as_array
from zoo.models.anypose.sequence import _LIMB_WEIGHT, DELAY, ESTIMATED, PARTS
from zoo.models.anypose.translation import _FOOT_WEIGHT, _GAIN, _SETTLING, _SOLE
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS

if TYPE_CHECKING:
    from zoo.models.anypose.model import AnyPose

_SITES, _WINDOW = len(ALL_SENSORS), 2 * REACH + 1
_HIPS = SKELETON.index("left_hip", "right_hip")
_THIGHS = ALL_SENSORS.index("left_thigh"), ALL_SENSORS.index("right_thigh")
_EYE, _ONES = np.eye(3, dtype=np.float32), np.ones(9, np.float32)
_CROSS = np.cross(_EYE[:, None], _EYE).reshape(9, 3)  # from an outer product to the cross product


class AnyPoseStream(Stream):
    """For float32 on the CPU. It keeps a copy of the weights."""

    def __init__(self, model: "AnyPose", inputs: Inputs) -> None:
        super().__init__(inputs, DELAY)
        sequence, offsets = model.sequence, model.sequence.offsets
        self._columns = np.array([ALL_SENSORS.index(site) for site in inputs.given])
        self._ups, self._choice = (
            as_array(offsets.ups),
            _Choice(model.sources, range(_SITES, _SITES + len(ESTIMATED))),
        )
        self._offsets = as_array(offsets.rotations[sequence.estimated].mT)
        self._opposite, self._signs = as_array(sequence.opposite), as_array(sequence.signs)
        self._smoothing, self._parents = as_array(sequence.smoothing), np.array(SKELETON.parents)
        basis = torch.eye(3 * len(SKELETON)).to(model.sources).view(-1, len(SKELETON), 1, 3)
        with model.evaluating():
            self._positions = as_array(positions(basis, model.body.offsets)[..., 0].T)  # linear in the axes
            self._features = _Features(
                sequence.estimator.features, as_array(offsets.rotations[sequence.worn])
            )
            self._networks = _Networks(sequence.estimator, self._features.both[:, self._columns].ravel())

    def _estimate(self, orientation: ndarray, acceleration: ndarray, first: bool) -> Pose:
        if first:
            self._held, self._sums = 0, np.zeros(_SITES, np.float32)
            self._recent = np.zeros((len(self._smoothing), sum(PARTS)), np.float32)
            self._support, self._place, self._clearance = [0.0] * 7, [0.0] * 3, 0.0
        reading, scale = np.zeros((_SITES, 4, 3), np.float32), self._inputs.scale
        reading[self._columns, :3], reading[self._columns, 3] = orientation.mT, acceleration / scale
        present = np.rint(_squares(reading[:, 0]))
        calibrated = self._detect(reading, present)
        self._features.push(reading, present, first)
        estimates = self._networks(*self._features(calibrated, self._frames), calibrated, self._frames)
        if calibrated:
            bones = estimates[:, : PARTS[0]].reshape(2, -1, 3, 3)
            bones[:] = self._offsets @ bones
        self._recent[:-1] = self._recent[1:]
        self._recent[-1] = estimates[0] + estimates[1][self._opposite] * self._signs
        estimate = self._smoothing.dot(self._recent)

        world = self._world(estimate[: PARTS[0]], *self._features.delayed(), calibrated)
        joints = self._positions.dot(world.reshape(-1, 3))
        path = self._path(joints, estimate[sum(PARTS[:2]) :].tolist(), self._frames > DELAY)
        local = world.take(self._parents, 0) @ world.mT.copy()
        local[0] = world[0].T
        return Pose(
            rotations=torch.from_numpy(local),
            joints=torch.from_numpy((joints + path) * scale),
            translation=torch.from_numpy(path * scale),
        )

    def _detect(self, reading: ndarray, present: ndarray) -> bool:
        """``CalibrationOffsets.detect``. It takes the bias out of ``reading``."""
        up, vertical = reading[:, :3, 1], reading[:, 3, 1]
        if self._held < _BIAS_FRAMES and max(map(abs, vertical.tolist())) < _AT_REST:
            tilts = _squares(up - self._ups).dot(present)
            if min(tilts.tolist()) < _TOLERANCE * np.count_nonzero(present):
                self._held, self._sums = self._held + 1, self._sums + vertical
        if calibrated := self._held >= HOLD_FRAMES:
            vertical -= self._sums / self._held
        return calibrated

    def _world(self, estimate: ndarray, measured: ndarray, present: ndarray, calibrated: bool) -> ndarray:
        """The global rotations of ``AnyPose._pose``, and ``with_twisting_knees``."""
        bones = _unit(estimate.reshape(-1, 9) + 1e-6 * _EYE.ravel()).reshape(-1, 3, 3)
        bones -= bones @ bones.mT.copy() @ bones
        world = _gram_schmidt(np.concatenate([measured, bones]).take(self._choice(present), 0))
        for hip, thigh in zip(_HIPS, _THIGHS, strict=True):
            if calibrated and not present[thigh]:
                (xx, _, xz), (_, yy, _), (zx, _, zz) = world[0].dot(world[hip].T).tolist()
                angle = -_KNEE_TWIST * math.atan((xz - zx) / max(xx + zz, 0.5) * max(yy, 0))
                world[hip] = _about_y(math.cos(angle), math.sin(angle)).dot(world[hip])
        return world

    def _path(self, joints: ndarray, travel: list[float], moving: bool) -> ndarray:
        """``integrate_path``."""
        *velocity, left, right, supported, stepping = travel
        support = [*joints[FEET[0]].tolist(), *joints[FEET[1]].tolist(), min(joints[:, 1].tolist())]
        change = [now - before for now, before in zip(support, self._support, strict=True)]
        odds = [math.exp(2 * (logit - max(left, right, 0))) for logit in (left, right, 0)]
        left, right = (_FOOT_WEIGHT * one / sum(odds) for one in odds[:2])
        x, y, z = (
            ((1 - left - right) * _GAIN * speed / FPS - left * change[axis] - right * change[3 + axis])
            * moving
            for axis, speed in enumerate(velocity)
        )
        keep = 1 - _SETTLING * (1 + math.tanh(supported)) / 2
        clearance = keep * (self._clearance + y + change[6] * moving)
        settled = clearance * (1 / keep - 1) * min(max(stepping + 1, 0), 1)
        x, y, z = self._place = [a + b for a, b in zip(self._place, (x, settled, z), strict=True)]
        self._support, self._clearance = support, clearance
        height = (clearance if stepping > -1 else max(clearance, 0)) - support[6] + _SOLE
        return np.array([x, y + height, z], np.float32)


class _Features:
    """``SensorFeatures``, on a window of the latest readings. A reading is three axes and an acceleration."""

    def __init__(self, features: SensorFeatures, offsets: ndarray) -> None:
        mirror, step = as_array(features.mirror), STRIDE / FPS
        self.both = np.stack([np.arange(_SITES), as_array(features.opposite)])
        self.signs = np.ones((2, _SITES, 4, 3), np.float32)
        self.signs[1] = np.outer([*mirror, 1], mirror)
        self.is_limb, self.scale = as_array(features.is_limb), as_array(features.scale)
        self.window = np.zeros((2, _SITES, _WINDOW, 4, 3), np.float32)
        self.present: deque[ndarray] = deque(maxlen=_WINDOW)
        # The axes and both accelerations are linear in the window: one map for raw, one for calibrated.
        maps = np.zeros((2, _SITES, 5, _WINDOW, 4), np.float32)
        maps[0, :, :3, REACH, :3], maps[1, :, :3, REACH, :3] = _EYE, offsets
        lever = as_array(features.sites) @ maps[:, :, :3, REACH, :3]
        maps[:, :, 3, ::REACH, :3] = lever * np.array([[-1], [2], [-1]]) * (FPS / REACH) ** 2
        maps[:, :, 3:, :, 3] = as_array(features.means)
        self.maps = maps.reshape(2, _SITES, 5, -1)
        fast, slow, displaced = features.decay.flatten().tolist()
        self.integrate = np.array(
            [[fast, 0, 0, step], [0, slow, 0, step], [0, slow * step, displaced, step * step]], np.float32
        )

    def push(self, reading: ndarray, present: ndarray, first: bool) -> None:
        if first:
            self.integrals = [np.zeros((2, _SITES, 3, 3), np.float32)] * STRIDE
        both = reading.take(self.both, 0) * self.signs
        self.window[:, :, :-1] = both[:, :, None] if first else self.window[:, :, 1:]
        self.window[:, :, -1] = both
        self.present.extend([present.take(self.both)] * (_WINDOW if first else 1))

    def delayed(self) -> tuple[ndarray, ndarray]:
        """The orientations of ``DELAY`` frames ago, and which of them are present."""
        return self.window[0, :, -1 - DELAY, :3], self.present[-1 - DELAY][0]

    def __call__(self, calibrated: bool, frame: int) -> tuple[ndarray, ndarray, ndarray]:
        """(2, 15, VECTORS, 3) vectors, (2, 15) presence, and (15, 3) rotations over the whole window."""
        present = self.present[0] * self.present[REACH] * self.present[-1]
        mask = present[:, :, None, None]
        linear = self.maps[int(calibrated)] @ self.window.reshape(2, _SITES, -1, 3) * mask
        axes = self.window[:, :, ::REACH, :3]
        outer = axes[:, :, :-1].mT.copy() @ axes[:, :, 1:]
        rotations = outer.reshape(-1, 9).dot(_CROSS).reshape(2, _SITES, 2, 3)
        joint = linear[:, :, 3:4]
        joint -= joint[:, PELVIS, None] * (self.is_limb * mask)
        lane = frame % STRIDE
        integrals = self.integrals[lane] = self.integrate @ np.concatenate([self.integrals[lane], joint], 2)
        motion = np.concatenate([rotations, linear[:, :, 3:], integrals], 2) * (mask * self.scale)
        length = _lengths(motion) + 1e-6
        motion *= np.log1p(length) / length
        vectors = np.concatenate([linear[:, :, :3], motion], 2)
        return vectors, present, rotations[0, :, 0] + rotations[0, :, 1]


class _Networks:
    """``Estimator``, and ``SequenceEstimator._merged`` up to the calibration's offsets."""

    def __init__(self, estimator: Estimator, worn: ndarray) -> None:
        experts = body, legs, arm = estimator.body, estimator.legs, estimator.arm
        self.choice = _Choice(estimator.preference, [PELVIS])
        self.views = np.array([bone for expert in experts for bone in expert.views])
        self.root = PackedEncoder(estimator.root, _picks(estimator.others, [0], [0], 1, worn), 0)
        self.root_head, self.height = PackedHead(estimator.root_head, 1), _Height(estimator.height)
        self.encoders, self.heads = [], [PackedHead(expert.head, len(expert.bones)) for expert in experts]
        for turn, expert in enumerate(experts, 1):
            own = [1 + self.views.tolist().index(bone) for bone in expert.views]
            picks = _picks(expert.sensors, [0, *own], own, 1 + len(self.views), worn)
            self.encoders.append(PackedEncoder(expert.encoder, picks, turn % STRIDE))
        self.limbs = np.concatenate([as_array(legs.bones), as_array(arm.bones)])
        self.shares = (_LIMB_WEIGHT * (as_array(body.bones)[:, None] == self.limbs)).astype(np.float32)
        self.travel = np.zeros((TRAVEL, sum(PARTS[2:])), np.float32)
        self.travel[range(TRAVEL), [0, 1, 2, 3, 5, 6]] = 1 / 2, 1 / 2, 1 / 2, 4, 4 / 2, 4 / 2
        self.flags = np.array([[[0, 0]] * 2, [[1, 0]] * 2], np.float32)

    def __call__(
        self, vectors: ndarray, present: ndarray, rotations: ndarray, calibrated: bool, frame: int
    ) -> ndarray:
        """(2, sum(PARTS)). ``vectors`` gets the estimated pelvis if it has none."""
        flags, orientation = self.flags[int(calibrated)], vectors[:, :, :3]
        best = self.choice(present)
        anchor = orientation.reshape(-1, 3, 3).take(best[:, -1], 0)
        pelvis = self.root_head(self.root(_seen_from(anchor, vectors, present, flags), frame))[0][:, 0]
        pelvis = pelvis.reshape(2, 3, 3) @ anchor
        if not present[0, PELVIS]:
            orientation[:, PELVIS] = _gram_schmidt(pelvis + 1e-3 * _EYE)
        frames = orientation.reshape(-1, 3, 3).take(best[:, :-1], 0)
        heading = np.array([_heading(rows) for rows in orientation[:, PELVIS].tolist()])
        axes = np.concatenate([heading, frames.take(self.views, 1).reshape(2, -1, 3)], 1)
        seen = _seen_from(axes, vectors, present, flags)
        values = [encoder(seen, frame) for encoder in self.encoders]
        speed = math.hypot(*vectors[0, PELVIS, SLOW_VELOCITY].tolist())
        height = self.height(np.concatenate(values[:2], 1), present[0], rotations, speed, frame)
        (bones, rest), (legs, of_legs), (arm, of_arm) = (
            head(np.concatenate([own, height], 1)) for head, own in zip(self.heads, values, strict=True)
        )
        error = rest[:, :-TRAVEL]
        gap = error.take(self.limbs, 1) - np.concatenate([of_legs[:, :-TRAVEL], of_arm[:, :-TRAVEL]], 1)
        weights = self.shares * np.exp(np.minimum(2 * gap, 0.5))[:, None]
        bones = (bones + weights @ np.concatenate([legs, arm], 1)).reshape(2, -1, 3, 3) @ frames
        travel = (rest[:, -TRAVEL:] + of_legs[:, -TRAVEL:]).dot(self.travel)
        travel[:, None, :3] = travel[:, None, :3] @ heading
        parts = pelvis.reshape(2, 9), bones.reshape(2, -1), np.zeros((2, 1), np.float32), error, travel
        return np.concatenate(parts, 1)


class _Height:
    """``HeightFilter``: the height and its weight's logarithm."""

    def __init__(self, height: HeightFilter) -> None:
        self.head, self.is_lower = PackedHead(height.head, 0), as_array(height.is_lower)

    def __call__(
        self, values: ndarray, present: ndarray, rotations: ndarray, speed: float, frame: int
    ) -> ndarray:
        lower = present * self.is_lower
        rate = math.sqrt(max((_squares(rotations) * lower).tolist()))
        moving = min(max(rate / _STILL - 1, 0), 1) if np.count_nonzero(lower) else 1
        hold = _HOLD * min(max(2 * (_LEAVING - speed), 0), 1) * float(present[PELVIS])
        if frame == 0:
            self.lanes = np.zeros((STRIDE, 2, 2)).tolist()
        rows, states = self.head(values)[1].tolist(), self.lanes[frame % STRIDE]
        for (change, suggested, weight, loss), state in zip(rows, states, strict=True):
            weight = math.exp(min(weight - 1, 4)) * moving
            softplus = max(loss - 3, 0) + math.log1p(math.exp(-abs(loss - 3)))
            total = state[1] / (1 + softplus * moving) + weight
            gain = weight / (total + _LEAST)
            height = state[0] + 0.25 * change * moving
            pull, low = suggested - height, min(max(2 * (_SEATED - height) + 1, 0), 1)
            state[:] = height + gain * (pull - max(pull, 0) * low * hold), total
        return np.array([(height, math.log(total + _LEAST) / 2) for height, total in states], np.float32)


class _Choice:
    """For each row of scores, the index in the batch of the best one that is present or ``always`` there."""

    def __init__(self, scores: Tensor, always: Sequence[int]) -> None:
        self.scores, self.always, self.latest = as_array(scores), always, b""

    def __call__(self, present: ndarray) -> ndarray:
        if present.tobytes() != self.latest:  # which is rare
            rows = present.reshape(-1, 1, _SITES)
            available = np.zeros((len(rows), 1, self.scores.shape[1]))
            available[..., :_SITES], available[..., self.always] = rows, 1
            best = (available * self.scores).argmax(2) + _SITES * np.arange(len(rows))[:, None]
            self.latest, self.best = present.tobytes(), best.reshape(*present.shape[:-1], -1)
        return self.best


def _seen_from(axes: ndarray, vectors: ndarray, present: ndarray, flags: ndarray) -> ndarray:
    """All that a network could be told: each vector and the vertical along (2, K, 3) axes, and the rest."""
    seen = axes @ vectors.reshape(2, -1, 3).mT.copy()
    return np.concatenate([seen.reshape(2, -1), axes[:, :, 1], present, flags], 1)


def _picks(sensors: Tensor, frames: list[int], tilted: list[int], count: int, worn: ndarray) -> ndarray:
    """Where a network's inputs are in ``_seen_from`` ``count`` frames, or -1 if they are always zero.

    It sees its ``sensors`` from ``frames``, and the vertical from ``tilted``.
    """
    sizes = np.cumsum([count * 3 * _SITES * VECTORS, count * 3, _SITES, 2])
    seen, vertical, present, flags = np.split(np.arange(sizes[-1]), sizes[:-1])
    seen = seen.reshape(count, 3, _SITES, VECTORS)[frames]
    seen[:, :, np.setdiff1d(range(_SITES), [*worn, PELVIS])] = -1
    own = as_array(sensors)
    return np.concatenate([seen[:, :, own], vertical.reshape(count, 3)[tilted], present[own], flags], None)


def _heading(pelvis: list[list[float]]) -> ndarray:
    (xx, _, zx), _, (xz, _, zz) = pelvis
    length = max(math.hypot(xx + zz + 1e-6, xz - zx), 1e-12)
    return _about_y((xx + zz + 1e-6) / length, (xz - zx) / length)


def _about_y(cosine: float, sine: float) -> ndarray:
    return np.array([cosine, 0, -sine, 0, 1, 0, sine, 0, cosine], np.float32).reshape(3, 3)


def _gram_schmidt(matrices: ndarray) -> ndarray:
    x, y = _unit(matrices[:, 0]), matrices[:, 1]
    y = _unit(y - (x * y).dot(_ONES[:3])[:, None] * x)
    z = (x[:, :, None] * y[:, None]).reshape(-1, 9).dot(_CROSS)
    return np.concatenate([x, y, z], 1).reshape(-1, 3, 3)


def _unit(vectors: ndarray) -> ndarray:
    return vectors / np.maximum(_lengths(vectors), 1e-12)


def _lengths(vectors: ndarray) -> ndarray:
    return np.sqrt(_squares(vectors))[..., None]


def _squares(vectors: ndarray) -> ndarray:
    size = vectors.shape[-1]
    return (vectors * vectors).reshape(-1, size).dot(_ONES[:size]).reshape(vectors.shape[:-1])
