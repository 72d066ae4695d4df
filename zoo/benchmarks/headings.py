"""A common heading for sensors without magnetometers, from their own readings. Their worlds have z up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import butter, filtfilt
from scipy.spatial.transform import Rotation

_CUTOFF = 4.0  # Hz; above it, soft tissue moves a sensor more than its bone does
_LEVER_PRIOR = 3.0  # m/s^2 for each metre, which fixes the joint's centre along a hinge
_OUTLIER = 0.3  # m/s^2


@dataclass(frozen=True)
class Sensor:
    """Evenly spaced readings, in the sensor's frame."""

    rate: float
    orientation: Rotation
    acceleration: np.ndarray  # (N, 3), m/s^2, with gravity
    gyroscope: np.ndarray  # (N, 3), rad/s

    def turned(self, angle: float | np.ndarray) -> "Sensor":
        """With its world turned about the vertical, by one angle or by one for each reading."""
        turn = Rotation.from_rotvec(np.multiply.outer(angle, [0.0, 0.0, 1.0]))
        return replace(self, orientation=turn * self.orientation)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        return filtfilt(*butter(2, _CUTOFF, fs=self.rate), values, axis=0)


def joint_heading(parent: Sensor, child: Sensor) -> float:
    """The turn of ``child`` with which both sensors imply the same acceleration of the joint between them."""
    (parent_own, parent_lever), (child_own, child_lever) = map(_acceleration_terms, (parent, child))

    def residuals(unknown: np.ndarray) -> np.ndarray:
        """Of the angle, and of the joint's place in each sensor's frame."""
        turn = Rotation.from_rotvec([0.0, 0.0, unknown[0]])
        error = parent_own + parent_lever @ unknown[1:4] - turn.apply(child_own + child_lever @ unknown[4:])
        return np.append(error - error.mean(0), _LEVER_PRIOR * unknown[1:])

    starts = (np.append(angle, np.zeros(6)) for angle in np.radians([0, 120, 240]))
    fits = [least_squares(residuals, start, loss="soft_l1", f_scale=_OUTLIER) for start in starts]
    return float(min(fits, key=lambda fit: fit.cost).x[0])


def swing_heading(leg: Sensor, pelvis: Sensor, walk: Sequence[float]) -> float:
    """The least turn of ``leg`` with which it swings about the left axis, in the seconds of a straight walk.

    The pelvis sensor's z axis points backwards.
    """
    part, as_complex = slice(*(round(second * leg.rate) for second in walk)), np.array([1, 1j, 0])
    swing = leg.smooth(leg.orientation.apply(leg.gyroscope))[part] @ as_complex
    across = 1j * (pelvis.orientation[part].apply([0, 0, 1]) @ as_complex).mean()
    return float(np.angle(across**2 / (swing**2).sum()) / 2)  # squares, since an axis has no sign


def _acceleration_terms(sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3) and (n, 3, 3): the point r of the sensor's bone accelerates by the first + the second @ r."""
    spin, change = (
        np.cross(np.eye(3), vector[:, None])
        for vector in (sensor.gyroscope, np.gradient(sensor.gyroscope, 1 / sensor.rate, axis=0))
    )
    own = sensor.smooth(sensor.orientation.apply(sensor.acceleration))
    lever = sensor.smooth(sensor.orientation.as_matrix() @ (spin @ spin + change))
    step = max(1, round(sensor.rate / 25))
    return own[::step], lever[::step]
