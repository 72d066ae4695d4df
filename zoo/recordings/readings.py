"""The data that the steps pass on: a track for each sensor, the resampled tracks, and the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import rotate
from zoo.errors import UserError


class MissingSensorsError(UserError):
    """A recording lacks some of the sensors that were asked for."""


@dataclass(frozen=True)
class RawReadings:
    """What an orientation was computed from: (N, 3) values in the sensor's frame, on its own clock."""

    time: np.ndarray
    gyroscope: np.ndarray  # rad/s
    acceleration: np.ndarray  # m/s^2, with gravity
    magnetometer: np.ndarray | None  # in any unit


@dataclass(kw_only=True)
class Track:
    """One sensor's readings at its own sample times. Lost readings are left out."""

    where: str  # names the file in messages
    time: np.ndarray  # (N,) seconds, rising, on a clock that all tracks share
    orientation: Tensor  # (N, 3, 3), sensor-to-world
    acceleration: Tensor  # (N, 3), m/s^2
    frame: str = "world"  # of the acceleration: "sensor" or "world"
    gravity: str = "removed"  # "included" or "removed"
    up: str | None = "y"  # of the sensor's world, if known
    has_heading: bool = True  # false without a magnetometer: the sensor then has a world frame of its own
    was_frozen: bool = False  # readings that only repeated an earlier one have been taken out
    raw: RawReadings | None = None  # if the orientation was computed

    @property
    def period(self) -> float:
        """The median time between two readings, in seconds."""
        return float(np.median(np.diff(self.time)))

    @property
    def world_acceleration(self) -> Tensor:
        """(N, 3): the acceleration in the world frame, with gravity if the track has it."""
        return rotate(self.orientation, self.acceleration) if self.frame == "sensor" else self.acceleration


@dataclass
class Resampled:
    """All tracks at 60 Hz, on one clock."""

    orientation: Tensor  # (T, S, 3, 3)
    acceleration: Tensor  # (T, S, 3), in the world frame, with gravity if the tracks have it
    lost: Tensor  # (T, S), true inside long gaps, and beyond a track's ends; the readings there are made up
    origin: int = 0  # the frame from which a rig counts its calibration times

    def part(self, frames: slice = slice(None), columns: Sequence[int] | slice = slice(None)) -> "Resampled":
        """Some frames of some tracks."""
        arrays = self.orientation, self.acceleration, self.lost
        orientation, acceleration, lost = (array[frames][:, columns] for array in arrays)
        return Resampled(orientation, acceleration, lost, self.origin - (frames.start or 0))


@dataclass
class Recording:
    """Readings in the project's conventions. From ``read_worn``, those of a silent sensor are NaN."""

    orientation: Tensor  # (T, sensors, 3, 3)
    acceleration: Tensor  # (T, sensors, 3)
    sensors: tuple[str, ...]
    measured: tuple[str, ...]  # the others were simulated from a motion file

    def silenced(self, lost: Tensor) -> "Recording":
        """With NaN where (T, sensors) ``lost`` is true."""
        orientation = self.orientation.masked_fill(lost[..., None, None], torch.nan)
        acceleration = self.acceleration.masked_fill(lost[..., None], torch.nan)
        return Recording(orientation, acceleration, self.sensors, self.measured)

    def select(self, sensors: Sequence[str]) -> "Recording":
        """The readings of the named sensors, in that order."""
        columns = [self.sensors.index(name) for name in sensors]
        measured = tuple(name for name in sensors if name in self.measured)
        return Recording(
            self.orientation[:, columns], self.acceleration[:, columns], tuple(sensors), measured
        )


def format_spans(spans: np.ndarray) -> str:
    """The first few of (n, 2) time spans in seconds, as text for a message."""
    return ", ".join(f"{a:.1f} to {b:.1f} s" for a, b in spans[:3]) + (", ..." if len(spans) > 3 else "")
