"""What the readings say about one option of a rig."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from zoo.formats.imu.rig import UNITS, unit_size
from zoo.sensors.imu import GRAVITY

Verdict = Literal["confirmed", "contradicted", "open"]


@dataclass(frozen=True)
class Fit:
    """The value that fits best, and the verdict on the value with which the readings were parsed.

    With the verdict ``open`` the motion cannot tell, and ``value`` is only a guess.
    """

    value: str | tuple[str, ...]  # as in a rig; a tuple for ``columns``
    verdict: Verdict
    cause: str = ""  # of a contradiction, as a clause
    otherwise: str = ""  # another remedy, which the readings cannot tell from this one

    @property
    def is_clear(self) -> bool:
        """Whether the readings leave no doubt of ``value``."""
        return self.verdict != "open" and not self.otherwise


def negated(unit: str) -> str:
    """A unit, or a column's name, with the opposite sign."""
    return unit[1:] if unit.startswith("-") else f"-{unit}"


def named_units(quantity: str, unit: str) -> dict[str, float]:
    """``unit`` and the named ones, with its sign: the factors that turn readings in it into those in each."""
    size = unit_size(quantity, unit)
    others = {name: other / abs(size) for name, other in UNITS[quantity].items() if other != abs(size)}
    return {unit: 1.0} | {negated(name) if size < 0 else name: factor for name, factor in others.items()}


def counted_unit(unit: str, gravity: float) -> dict[str, float]:
    """As ``named_units``, for an accelerometer's counts, in which ``gravity`` was read at rest."""
    size = unit_size("acceleration", unit)
    counts = gravity / abs(size)
    if counts < 3 * GRAVITY:
        return {}
    usual = np.array([*2.0 ** np.arange(5, 25), 100, 10 * GRAVITY, 100 * GRAVITY, 1000, 1e4])
    nearest = usual[np.abs(np.log(usual / counts)).argmin()]
    counts = nearest if abs(nearest / counts - 1) < 0.06 else float(f"{counts:.3g}")
    return {f"{'-' * (size < 0)}1/{counts:.10g} g": GRAVITY / counts / abs(size)}
