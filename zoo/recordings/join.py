"""Joining a sensor's quantities, which may each have times of their own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from zoo.body.rotations import slerp
from zoo.errors import UserError

_SAME_INSTANT = 1e-6
_MAX_BRIDGE = 0.05  # seconds, or 2.5 periods if that is more. A longer gap is left to resampling.


@dataclass(frozen=True)
class Series:
    """One quantity of one sensor, in SI units."""

    time: np.ndarray  # (N,) seconds, rising
    values: np.ndarray  # (N, 3), or (N, 3, 3) for an orientation

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.time)))

    def covers(self, time: np.ndarray) -> np.ndarray:
        """True for each instant that has a reading, or lies between two that are close."""
        before, after, weight = self._neighbours(time)
        distance = np.minimum(np.abs(time - self.time[before]), np.abs(time - self.time[after]))
        bridged = self.time[after] - self.time[before] <= max(_MAX_BRIDGE, 2.5 * self.period)
        return (bridged & (weight > 0) & (weight < 1)) | (distance < self.period / 2)

    def at(self, time: np.ndarray) -> np.ndarray:
        """The values, interpolated. They stay constant beyond the ends."""
        before, after, weight = self._neighbours(time)
        result = self.values[np.where(weight < 0.5, before, after)]
        between = np.minimum(weight, 1 - weight) * (self.time[after] - self.time[before]) > _SAME_INSTANT
        first, second, weight = self.values[before[between]], self.values[after[between]], weight[between]
        if self.values.ndim == 2:
            result[between] = first + (second - first) * weight[:, None]
        elif between.any():
            ends = map(torch.from_numpy, (first, second, weight.astype(first.dtype)))
            result[between] = slerp(*ends).numpy()
        return result

    def _neighbours(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        after = np.searchsorted(self.time, time).clip(1, len(self.time) - 1)
        weight = (time - self.time[after - 1]) / (self.time[after] - self.time[after - 1])
        return after - 1, after, weight.clip(0, 1)


def join(series: Mapping[str, Series], where: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The instants at which a sensor has all that it needs, and each quantity's values at them.

    They are those of the orientation or the gyroscope, unless the acceleration is much faster.
    """
    rotation, acceleration = series.get("orientation") or series["gyroscope"], series["acceleration"]
    base, other = (
        (acceleration, rotation) if acceleration.period < rotation.period / 1.5 else (rotation, acceleration)
    )
    time = base.time[other.covers(base.time)]
    if len(time) < 2:
        raise UserError(
            f"{where}: the acceleration and the rotation were not recorded at the same time. "
            "Give the files of one recording."
        )
    return time, {quantity: one.at(time) for quantity, one in series.items()}
