"""From what sensors report to what entries take, by a few seconds of standing still in a known pose."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.body.rotations import about, angle_between, nearest_rotation, rotate
from zoo.errors import UserError, check_choice
from zoo.sensors.imu import GRAVITY
from zoo.sensors.layout import ALL_SENSORS, SENSORS

AXES = ("x", "y", "z", "-x", "-y", "-z")
POSES = ("n", "t")
FRAMES = ("sensor", "world")
GRAVITY_STATES = ("included", "removed")
DEFAULT_FACING = {"pelvis": "-z"}

MAX_TURN = math.radians(10.0)
"""From the mean orientation, while standing still. Hanging arms sway by about half of it."""

MAX_SHAKE = 1.0
"""m/s^2, root mean square. Standing gives about 0.2, slow walking over 1.5."""

_MIN_READINGS = 10
_MAX_LEFTOVER = 2.0  # m/s^2 that may remain at rest: a tilt error of 12 degrees
_MIN_LEVEL = 0.5  # of an axis that tells the heading: it lies within 60 degrees of the horizontal


class Calibration:
    """Turns sensors' own readings into bone orientations and free accelerations in the project's axes.

    It is made from the readings of a subject standing still: ``orientation`` is sensor-to-world, as
    (T, S, 4) quaternions with w first or (T, S, 3, 3) matrices, and ``acceleration`` is (T, S, 3) in m/s^2.

    ``pose`` is ``"n"`` (arms hanging) or ``"t"``. ``up`` is the upward axis of the sensors' world. ``frame``
    (``"sensor"``, ``"world"``) and ``gravity`` (``"included"``, ``"removed"``) describe the acceleration.
    ``facing`` is the world axis that the subject faced, or maps sensors to their own axis that pointed
    forwards; sensors left out share the world of the first. The default is ``{"pelvis": "-z"}``.
    """

    def __init__(
        self,
        orientation: Any,
        acceleration: Any,
        *,
        pose: str = "n",
        up: str = "z",
        frame: str = "sensor",
        gravity: str = "included",
        facing: str | Mapping[str, str] | None = None,
        sensors: Sequence[str] = SENSORS,
    ) -> None:
        check_choice("pose", pose, POSES)
        check_choice("up", up, AXES)
        check_choice("frame", frame, FRAMES)
        check_choice("gravity", gravity, GRAVITY_STATES)
        for name in sensors:
            check_choice("sensors", name, ALL_SENSORS)
        self._sensors, self._frame = tuple(sensors), frame
        turned, felt = (tensor.cpu() for tensor in self._tensors(orientation, acceleration))
        if felt.ndim != 3 or len(felt) < _MIN_READINGS:
            raise UserError(f"Calibration needs a sequence of at least {_MIN_READINGS} still readings.")
        felt = rotate(turned, felt) if frame == "sensor" else felt
        moved = find_movement(turned, felt, self._sensors)
        if moved:
            raise UserError(f"The subject moves during calibration: {moved}. Stand still and try again.")
        mean = nearest_rotation(turned.mean(0))
        self._gravity = direction(up) * (GRAVITY if gravity == "included" else 0.0)
        self._check_rest(felt.mean(0), up)
        self._to_ours = self._headings(mean, direction(up), facing or DEFAULT_FACING)
        self._to_bone = (self._to_ours @ mean).mT @ bones_in(pose, self._sensors)

    def __call__(self, orientation: Any, acceleration: Any) -> tuple[Tensor, Tensor]:
        """(..., S, 3, 3) and (..., S, 3) from one frame or many, given as for calibrating."""
        turned, felt = self._tensors(orientation, acceleration)
        to_ours = self._to_ours.to(turned)
        free = (rotate(turned, felt) if self._frame == "sensor" else felt) - self._gravity.to(felt)
        return to_ours @ turned @ self._to_bone.to(turned), rotate(to_ours, free)

    def _tensors(self, orientation: Any, acceleration: Any) -> tuple[Tensor, Tensor]:
        turned, felt, count = _tensor(orientation), _tensor(acceleration), len(self._sensors)
        shapes = ((*felt.shape[:-1], 4), (*felt.shape, 3))
        if felt.shape[-2:] != (count, 3) or turned.shape not in shapes:
            raise UserError(
                f"Readings of {', '.join(self._sensors)} must have the shapes (..., {count}, 4) or "
                f"(..., {count}, 3, 3), and (..., {count}, 3), "
                f"not {tuple(turned.shape)} and {tuple(felt.shape)}."
            )
        if turned.shape[-1] == 4:
            size = turned.norm(dim=-1, keepdim=True)
            sound = (size[..., 0] - 1).abs() < 0.1
            turned = roma.unitquat_to_rotmat((turned / size).roll(-1, -1))
        else:
            sound = (torch.linalg.cross(turned[..., 0], turned[..., 1]) * turned[..., 2]).sum(-1).sub(
                1
            ).abs() < 0.1
        sound &= felt.isfinite().all(-1)
        if not sound.all():
            name = self._sensors[int((~sound).nonzero()[0, -1])]
            raise UserError(
                f"A reading of {name} is not a rotation, or not finite. Repeat its last good one."
            )
        return turned, felt

    def _check_rest(self, felt: Tensor, up: str) -> None:
        """A still sensor feels gravity and nothing else, which puts the stated conventions to the test."""
        for name, vector in zip(self._sensors, felt, strict=True):
            size, expected = float(vector.norm()), float(self._gravity.norm())
            if (vector - self._gravity).norm() < _MAX_LEFTOVER:
                continue
            if not expected and size > GRAVITY - _MAX_LEFTOVER:
                remedy = "If gravity is left in, say that it is included"
            elif not expected:
                remedy = "Give its orientation filter some seconds to settle"
            elif abs(size - 1) < 0.2:
                remedy = f"That is g: multiply by {GRAVITY}"
            elif size < _MAX_LEFTOVER:
                remedy = "Say that gravity is removed"
            elif abs(size - expected) > _MAX_LEFTOVER:
                remedy = "Check the unit"
            else:
                remedy = f"It does not point along up={up}: check up, the frame and the quaternions' order"
            raise UserError(f"At rest {name} feels {size:.2f} m/s^2, where {expected:.2f} is due. {remedy}.")

    def _headings(self, mean: Tensor, up: Tensor, facing: str | Mapping[str, str]) -> Tensor:
        """(S, 3, 3) from each sensor's world to ours."""
        if isinstance(facing, str):
            check_choice("facing", facing, AXES)
            ahead = {"the world": (facing, direction(facing))}
        else:
            ahead = {}
            for name, axis in facing.items():
                check_choice("facing", name, self._sensors)
                check_choice(f"facing.{name}", axis, AXES)
                ahead[name] = (axis, mean[self._sensors.index(name)] @ direction(axis))
        frames = {}
        for name, (axis, forward) in ahead.items():
            left = torch.linalg.cross(up, forward)
            if left.norm() < _MIN_LEVEL:
                raise UserError(
                    f"The {axis} axis of {name} is nearly vertical during calibration, so it cannot tell the "
                    "way the subject faced. Set facing to the axis that points forwards, as in {pelvis: x}."
                )
            left = left / left.norm()
            frames[name] = torch.stack([left, up, torch.linalg.cross(left, up)])
        return torch.stack([frames.get(name, next(iter(frames.values()))) for name in self._sensors])


def direction(axis: str) -> Tensor:
    """The unit vector of one of ``AXES``."""
    return torch.eye(3)["xyz".index(axis[-1])] * (-1 if axis.startswith("-") else 1)


def find_movement(orientation: Tensor, acceleration: Tensor, sensors: Sequence[str]) -> str | None:
    """What shows that the subject moved, if anything, from (T, S, 3, 3) and world-frame (T, S, 3)."""
    turn = angle_between(nearest_rotation(orientation.mean(0)), orientation).amax(0)
    shake = acceleration.var(0).sum(-1).sqrt()
    if turn.max() > MAX_TURN:
        return f"{sensors[int(turn.argmax())]} turns by {math.degrees(turn.max()):.0f} degrees"
    if shake.max() > MAX_SHAKE:
        return f"{sensors[int(shake.argmax())]} shakes by {shake.max():.1f} m/s^2"
    return None


def bones_in(pose: str, sensors: Sequence[str]) -> Tensor:
    """(S, 3, 3): the bones' orientations in the calibration pose."""
    hanging = [pose == "n" and name.endswith("arm") for name in sensors]
    angles = [math.pi / 2 * (-1 if name.startswith("left") else 1) for name in sensors]
    return about("z", torch.tensor(angles) * torch.tensor(hanging))


def _tensor(values: Any) -> Tensor:
    try:
        return (
            values.float() if isinstance(values, Tensor) else torch.from_numpy(np.array(values, np.float32))
        )
    except (TypeError, ValueError) as error:
        raise UserError(f"Readings must be arrays of numbers ({error}).") from error
