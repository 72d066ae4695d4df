"""From the readings that a program hands to a model to those that the model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from zoo.body.mannequin import mannequin
from zoo.data.batch import Needs
from zoo.data.pose import Pose
from zoo.errors import UserError, check_number
from zoo.sensors.layout import ALL_SENSORS, as_layout, at_sites, layout_name

TAKES_ANY = "The entry anypose takes any layout"
"""The remedy where an entry is bound to its sensors."""

HEIGHTS = (0.5, 2.5)
"""In metres."""

_TOLERANCE = 0.1  # of R^T R - I and of the determinant: generous enough for readings rounded to two decimals
_IDENTITY = np.eye(3, dtype=np.float32)
_DIAGONALS = np.array([[0, 1, 2, 2, 0, 1], [4, 5, 3, 4, 5, 3], [8, 6, 7, 6, 7, 8]])  # of Sarrus's rule
_SIGNS = np.array([1, 1, 1, -1, -1, -1], np.float32)


@dataclass(frozen=True)
class Inputs:
    """Which sensors a caller gives, on a subject of which size, and which of them the entry takes."""

    given: tuple[str, ...]
    taken: tuple[str, ...]  # one that is not given reads zero
    any_layout: bool = False
    scale: float = 1.0  # the subject's height over the built-in body's

    @classmethod
    def of(
        cls, name: str, needs: Needs, sensors: str | Sequence[str] | None, height: float | None
    ) -> "Inputs":
        """For the entry ``name``, from a user's options."""
        given = needs.sensors if sensors is None else as_layout(sensors)
        if needs.any_layout:
            check_layout(name, needs, given)
            return cls(given, given, any_layout=True, scale=body_scale(height))
        if missing := [site for site in needs.sensors if site not in given]:
            raise UserError(
                f"{name} is bound to its {len(needs.sensors)} sensors, and lacks {', '.join(missing)}. "
                f"{TAKES_ANY}."
            )
        return cls(given, needs.sensors, scale=body_scale(height))

    def for_advance(self) -> "Inputs":
        """A causal entry that takes any layout advances on all sites, so one trace serves every layout."""
        return replace(self, taken=ALL_SENSORS) if self.any_layout else self

    def checked(self, orientation: Any, acceleration: Any, timed: bool) -> tuple[Tensor, Tensor]:
        """``checked_arrays`` as tensors."""
        orientation, acceleration = self.checked_arrays(orientation, acceleration, timed)
        return torch.from_numpy(orientation), torch.from_numpy(acceleration)

    def checked_arrays(
        self, orientation: Any, acceleration: Any, timed: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Arrays, tensors or lists of shape ([T,] given, 3, 3) and ([T,] given, 3) as float32 CPU copies.

        A sensor with a NaN is silent, and then reads zero. One that the entry does not take is not looked at.
        """
        orientation, acceleration = _arrays(orientation, acceleration, len(self.given), timed)
        takes_all = self.any_layout or self.given == self.taken
        if takes_all and _finite(orientation, acceleration) and _are_rotations(orientation):
            return orientation, acceleration  # the usual frame, at half the cost of what follows
        ignored = np.array([site not in self.taken for site in self.given])
        if self.any_layout:
            ignored = ignored | np.isnan(orientation).any((-1, -2)) | np.isnan(acceleration).any(-1)
            ignored |= ~orientation.any((-1, -2))  # as in a Batch
        orientation[..., ignored, :, :], acceleration[..., ignored, :] = _IDENTITY, 0
        if not _finite(orientation, acceleration):
            raise UserError(
                "The readings hold infinite values. Mark a silent sensor with NaN."
                if self.any_layout
                else "The readings hold NaN or infinite values. Fill the gaps first. "
                f"{TAKES_ANY}, and leaves silent sensors out."
            )
        if not _are_rotations(orientation):
            raise UserError("The orientations are not rotation matrices. Check their layout and handedness.")
        orientation[..., ignored, :, :] = 0
        return orientation, acceleration

    def for_entry(self, orientation: Tensor, acceleration: Tensor) -> tuple[Tensor, Tensor]:
        """The readings of the sensors taken, as the built-in body would give them in the same motion."""
        acceleration = acceleration if self.scale == 1 else acceleration / self.scale
        return at_sites(orientation, acceleration, self.given, self.taken)

    def for_subject(self, pose: Pose) -> Pose:
        """A pose of the built-in body at the subject's size."""
        if self.scale == 1:
            return pose
        path = None if pose.translation is None else pose.translation * self.scale
        return Pose(rotations=pose.rotations, joints=pose.joints * self.scale, translation=path)


def check_layout(name: str, needs: Needs, sensors: Sequence[str]) -> None:
    """Refuse a layout that is not among those of the entry ``name``, and suggest the nearest that is."""
    if not needs.allows(sensors):
        nearest = min((needs.sensors, *needs.layouts), key=lambda layout: len(set(layout) ^ set(sensors)))
        lacking = ", ".join(site for site in nearest if site not in sensors)
        caveat = f", which also needs a sensor on {lacking}" if lacking else ""
        raise UserError(
            f"{name} cannot take the layout {layout_name(sensors)}. It takes {len(needs.layouts)} sets of "
            f"{', '.join(needs.training_sensors)}; the nearest is sensors=[{','.join(nearest)}]{caveat}. "
            f"{TAKES_ANY}."
        )


def given_options(**options: Any) -> dict[str, Any]:
    """Those that are not None: an entry's own ``estimate`` or ``stream`` may take no options."""
    return {name: value for name, value in options.items() if value is not None}


def body_scale(height: float | None) -> float:
    """A subject's size relative to the built-in body, from a height in metres."""
    if height is None:
        return 1.0
    if isinstance(height, Real) and not isinstance(height, bool):
        height = float(height)
        if HEIGHTS[0] <= height / 100 <= HEIGHTS[1]:
            raise UserError(f"height={height:g} seems to be in centimetres. Give metres: {height / 100:g}.")
    check_number("height", height, *HEIGHTS)
    return height / built_in_height()


@cache
def built_in_height() -> float:
    """In metres, from the soles to the top of the head."""
    heights = mannequin().vertices[:, 1]
    return float(heights.max() - heights.min())


def _finite(orientation: np.ndarray, acceleration: np.ndarray) -> bool:
    return _all(np.isfinite(orientation)) and _all(np.isfinite(acceleration))


def _are_rotations(matrices: np.ndarray) -> bool:
    if not _all(np.abs(matrices.mT.copy() @ matrices - _IDENTITY) <= _TOLERANCE):
        return False
    first, second, third = matrices.reshape(-1, 9).T.take(_DIAGONALS, 0)
    return _all(_SIGNS.dot(first * second * third) > 0)


def _all(conditions: np.ndarray) -> bool:
    """For one frame, ``all`` and ``det`` would cost more than the rest of the checks."""
    return np.count_nonzero(conditions) == conditions.size


def _arrays(orientation: Any, acceleration: Any, sensors: int, timed: bool) -> tuple[np.ndarray, np.ndarray]:
    try:
        orientation, acceleration = _array(orientation), _array(acceleration)
    except (TypeError, ValueError) as error:
        raise UserError(f"Readings must be arrays of numbers: {error}") from error
    shape = (*(acceleration.shape[:1] if timed else ()), sensors, 3)
    if acceleration.shape != shape or orientation.shape != (*shape, 3) or not acceleration.size:
        lead = "T, " if timed else ""
        other_count = acceleration.ndim == len(shape) and acceleration.shape[-2] != sensors
        raise UserError(
            f"Expected orientation ({lead}{sensors}, 3, 3) and acceleration ({lead}{sensors}, 3), "
            f"not {orientation.shape} and {acceleration.shape}."
            + " Name the site of each reading with sensors=[...]."
            * other_count
        )
    return orientation, acceleration


def _array(values: Any) -> np.ndarray:
    if isinstance(values, Tensor):
        values = values.detach().float().cpu().numpy()
    return np.array(values, dtype=np.float32, order="C")
