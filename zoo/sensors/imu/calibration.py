"""Sensor-to-bone calibration, from a few seconds of standing still in a known pose."""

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
from zoo.sensors.layout import SENSORS, as_layout

AXES = ("x", "y", "z", "-x", "-y", "-z")
POSES = ("n", "t")
FRAMES = ("sensor", "world")
GRAVITY_STATES = ("included", "removed")
DEFAULT_FACING = {"pelvis": "-z"}

MAX_ROTATION = math.radians(10.0)
"""The largest angle from the mean orientation that counts as still. Hanging arms sway by about half of it."""

MAX_ACCELERATION_STD = 1.0
"""In m/s^2. Standing gives about 0.2, slow walking over 1.5."""

_MIN_READINGS = 10
_MAX_RESIDUAL = 2.0  # m/s^2 that may remain at rest: a tilt error of 12 degrees
_MIN_HORIZONTAL = 0.5  # the heading axis must lie within 60 degrees of the horizontal


class Calibration:
    """Turns sensors' own readings into bone orientations and free accelerations in the project's axes.

    It is made from the readings of a subject standing still: ``orientation`` is sensor-to-world, as
    (T, S, 4) quaternions with w first or (T, S, 3, 3) matrices, and ``acceleration`` is (T, S, 3) in m/s^2.

    ``pose`` is ``"n"`` (arms hanging) or ``"t"``. ``up`` is the upward axis of the sensors' world. ``frame``
    (``"sensor"``, ``"world"``) and ``gravity`` (``"included"``, ``"removed"``) describe the acceleration.
    ``facing`` is the world axis that the subject faced, or maps sensors to their own axis that pointed
    forwards; sensors left out share the world of the first. The default is ``{"pelvis": "-z"}``, so without
    a pelvis sensor it must be given. ``sensors`` are the S sites in the readings' order, or a named layout.

    A reading with a NaN is that of a silent sensor. Calibrating skips such frames, and converting gives NaN.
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
        sensors: str | Sequence[str] = SENSORS,
    ) -> None:
        check_choice("pose", pose, POSES)
        check_choice("up", up, AXES)
        check_choice("frame", frame, FRAMES)
        check_choice("gravity", gravity, GRAVITY_STATES)
        self._sensors, self._frame = as_layout(sensors), frame
        if not facing and "pelvis" not in self._sensors:
            raise UserError(
                "Without a pelvis sensor, nothing tells the way the subject faced. Give facing: the world "
                f"axis, as facing='x', or a sensor's forward axis, as {{'{self._sensors[0]}': 'z'}}."
            )
        orientation, acceleration = (tensor.cpu() for tensor in self._tensors(orientation, acceleration))
        if acceleration.ndim != 3 or len(acceleration) < _MIN_READINGS:
            raise UserError(f"Calibration needs a sequence of at least {_MIN_READINGS} still readings.")
        orientation, acceleration = self._complete_frames(orientation, acceleration)
        acceleration = rotate(orientation, acceleration) if frame == "sensor" else acceleration
        movement = find_movement(orientation, acceleration, self._sensors)
        if movement:
            raise UserError(f"The subject moves during calibration: {movement}. Stand still and try again.")
        mean = nearest_rotation(orientation.mean(0))
        self._gravity = direction(up) * (GRAVITY if gravity == "included" else 0.0)
        self._check_rest(acceleration.mean(0), up)
        self._to_world = self._headings(mean, up, facing or DEFAULT_FACING)
        self._to_bone = (self._to_world @ mean).mT @ pose_orientations(pose, self._sensors)

    def __call__(self, orientation: Any, acceleration: Any) -> tuple[Tensor, Tensor]:
        """(..., S, 3, 3) and (..., S, 3) from one frame or many, given as for calibrating."""
        orientation, acceleration = self._tensors(orientation, acceleration)
        to_world = self._to_world.to(orientation)
        if self._frame == "sensor":
            acceleration = rotate(orientation, acceleration)
        free = acceleration - self._gravity.to(acceleration)
        return to_world @ orientation @ self._to_bone.to(orientation), rotate(to_world, free)

    def _tensors(self, orientation: Any, acceleration: Any) -> tuple[Tensor, Tensor]:
        orientation, acceleration, count = _tensor(orientation), _tensor(acceleration), len(self._sensors)
        shapes = ((*acceleration.shape[:-1], 4), (*acceleration.shape, 3))
        if acceleration.shape[-2:] != (count, 3) or orientation.shape not in shapes:
            raise UserError(
                f"Readings of {', '.join(self._sensors)} must have the shapes (..., {count}, 4) or "
                f"(..., {count}, 3, 3), and (..., {count}, 3), "
                f"not {tuple(orientation.shape)} and {tuple(acceleration.shape)}."
            )
        silent = orientation.isnan().flatten(acceleration.ndim - 1).any(-1) | acceleration.isnan().any(-1)
        if orientation.shape[-1] == 4:
            size = orientation.norm(dim=-1, keepdim=True)
            valid = (size[..., 0] - 1).abs() < 0.1
            orientation = roma.unitquat_to_rotmat((orientation / size).roll(-1, -1))
        else:
            x, y, z = orientation.unbind(-1)
            determinant = (torch.linalg.cross(x, y) * z).sum(-1)
            valid = (determinant - 1).abs() < 0.1
        valid = (valid & acceleration.isfinite().all(-1)) | silent
        if not valid.all():
            name = self._sensors[int((~valid).nonzero()[0, -1])]
            raise UserError(
                f"A reading of {name} is not a rotation, or not finite. Mark a lost one with NaN."
            )
        return (
            orientation.masked_fill(silent[..., None, None], math.nan),
            acceleration.masked_fill(silent[..., None], math.nan),
        )

    def _complete_frames(self, orientation: Tensor, acceleration: Tensor) -> tuple[Tensor, Tensor]:
        """The frames in which no sensor is silent."""
        silent = acceleration.isnan().any(-1)
        complete = ~silent.any(1)
        if complete.sum() < _MIN_READINGS:
            raise UserError(
                f"The readings of {self._sensors[int(silent.sum(0).argmax())]} are not finite during "
                f"calibration, which needs {_MIN_READINGS} frames of all sensors. Wait, or leave it out."
            )
        return orientation[complete], acceleration[complete]

    def _check_rest(self, mean_acceleration: Tensor, up: str) -> None:
        """Verify the stated conventions: a sensor at rest measures gravity and nothing else."""
        for name, vector in zip(self._sensors, mean_acceleration, strict=True):
            size, expected = float(vector.norm()), float(self._gravity.norm())
            if (vector - self._gravity).norm() < _MAX_RESIDUAL:
                continue
            if not expected and size > GRAVITY - _MAX_RESIDUAL:
                remedy = "If gravity is left in, say that it is included"
            elif not expected:
                remedy = "Give its orientation filter some seconds to settle"
            elif abs(size - 1) < 0.2:
                remedy = f"That is g: multiply by {GRAVITY}"
            elif size < _MAX_RESIDUAL:
                remedy = "Say that gravity is removed"
            elif abs(size - expected) > _MAX_RESIDUAL:
                remedy = "Check the unit"
            else:
                remedy = f"It does not point along up={up}: check up, the frame and the quaternions' order"
            raise UserError(f"At rest {name} feels {size:.2f} m/s^2, where {expected:.2f} is due. {remedy}.")

    def _headings(self, mean: Tensor, up: str, facing: str | Mapping[str, str]) -> Tensor:
        """(S, 3, 3) from each sensor's world to ours."""
        if isinstance(facing, str):
            check_choice("facing", facing, AXES)
            forward_axes = {"the world": (facing, direction(facing))}
        else:
            forward_axes = {}
            for name, axis in facing.items():
                check_choice("facing", name, self._sensors)
                check_choice(f"facing.{name}", axis, AXES)
                forward_axes[name] = (axis, mean[self._sensors.index(name)] @ direction(axis))
        frames = {
            name: facing_frame(forward, up, f"The {axis} axis of {name}")
            for name, (axis, forward) in forward_axes.items()
        }
        return torch.stack([frames.get(name, next(iter(frames.values()))) for name in self._sensors])


def direction(axis: str) -> Tensor:
    """The unit vector of one of ``AXES``."""
    return torch.eye(3)["xyz".index(axis[-1])] * (-1 if axis.startswith("-") else 1)


def level_axis(up: str) -> str:
    """One of the horizontal ``AXES``."""
    return "y" if up.endswith("x") else "x"


def facing_frame(forward: Tensor, up: str, name: str) -> Tensor:
    """(3, 3) with the rows left, up and forwards. ``name`` describes ``forward`` in a message."""
    left = torch.linalg.cross(direction(up), forward)
    if left.norm() < _MIN_HORIZONTAL:
        raise UserError(
            f"{name} is nearly vertical during calibration, so it cannot tell the way the subject faced. "
            "Set facing to the axis that points forwards, as in {pelvis: x}."
        )
    left = left / left.norm()
    return torch.stack([left, direction(up), torch.linalg.cross(left, direction(up))])


def find_movement(orientation: Tensor, acceleration: Tensor, sensors: Sequence[str]) -> str | None:
    """Describe any movement in (T, S, 3, 3) orientations and world-frame (T, S, 3) accelerations."""
    angle = angle_between(nearest_rotation(orientation.mean(0)), orientation).amax(0)
    deviation = acceleration.var(0).sum(-1).sqrt()
    if angle.max() > MAX_ROTATION:
        return f"{sensors[int(angle.argmax())]} turns by {math.degrees(angle.max()):.0f} degrees"
    if deviation.max() > MAX_ACCELERATION_STD:
        return f"{sensors[int(deviation.argmax())]} shakes by {deviation.max():.1f} m/s^2"
    return None


def pose_orientations(pose: str, sensors: Sequence[str]) -> Tensor:
    """(S, 3, 3): the bones' orientations in the calibration pose."""
    hanging = [pose == "n" and name.endswith(("arm", "hand")) for name in sensors]
    angles = [math.pi / 2 * (-1 if name.startswith("left") else 1) for name in sensors]
    return about("z", torch.tensor(angles) * torch.tensor(hanging))


def _tensor(values: Any) -> Tensor:
    try:
        return (
            values.float() if isinstance(values, Tensor) else torch.from_numpy(np.array(values, np.float32))
        )
    except (TypeError, ValueError) as error:
        raise UserError(f"Readings must be arrays of numbers ({error}).") from error
