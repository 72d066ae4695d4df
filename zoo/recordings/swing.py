"""How well a sensor's acceleration agrees with its turning.

A sensor at the lever r from the point about which its limb swings has the acceleration d²(R r)/dt², plus
that of the point. The lever is fitted, so the mounting does not matter. Sensors are never compared with one
another, so their headings do not matter either.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from zoo.recordings.excerpts import second_derivative, smoothed

_NOISE = 0.1  # (m/s^2)^2 that a right reading leaves unexplained in any case
_MIN_SWING = 4.0  # (rad/s^2)^2, at which the wrist of a swinging arm has about 1 m/s^2
_OUTWARDS = {
    "forearm": 1.0,
    "hand": 1.0,
    "foot": 0.7,
    "upper_arm": 0.5,
    "thigh": 0.4,
    "head": -0.5,
    "sternum": -0.3,
}
"""How reliably a part's lever points down the standing body. A shin pivots on the ankle as on the knee."""


@dataclass(frozen=True)
class Swing:
    """The terms of the least-squares fit of a lever, as means over each of K excerpts."""

    turning: np.ndarray  # (K, 3, 3): a lever r implies the squared acceleration r @ turning @ r
    agreement: np.ndarray  # (K, 3): the product of that acceleration and the measured one is agreement @ r
    power: np.ndarray  # (K,): the measured acceleration, squared

    @classmethod
    def of(cls, orientation: np.ndarray, acceleration: np.ndarray) -> "Swing":
        """From excerpts of sensor-to-world matrices, and of free acceleration in the world frame."""
        implied, measured = second_derivative(orientation), smoothed(acceleration)
        count, samples = measured.shape[:2]
        implied, measured = implied.reshape(count, 3 * samples, 3), measured.reshape(count, 1, 3 * samples)
        return cls(
            implied.swapaxes(1, 2) @ implied / samples,
            (measured @ implied)[:, 0] / samples,
            np.square(measured).sum((1, 2)) / samples,
        )

    def scaled(self, factor: float) -> "Swing":
        """With the acceleration multiplied by ``factor``."""
        return Swing(self.turning, self.agreement * factor, self.power * factor**2)

    def misfit(self) -> np.ndarray:
        """(K,): the logarithm of the squared acceleration that the best lever leaves unexplained."""
        if not len(self.power):
            return self.power
        weights = 1 / (self.power + 3 * _NOISE)
        normal = np.tensordot(weights, self.turning + 0.05 * np.eye(3), 1)
        lever = np.linalg.solve(normal, weights @ self.agreement)
        return np.log(self.power - 2 * self.agreement @ lever + lever @ self.turning @ lever + _NOISE)

    def along(self, axis: np.ndarray) -> float:
        """From -1 to 1: the correlation with the acceleration of a lever along a sensor's (3,) ``axis``."""
        swing = axis @ self.turning @ axis
        power = self.power + _NOISE + swing * 0.1**2  # a lever of under 10 cm may lie either side of a joint
        return weighted_mean(self.agreement @ axis / np.sqrt((swing + 0.3) * power), swing / (swing + 20))

    def reach(self, axis: np.ndarray | None) -> np.ndarray:
        """(n, 2), where ``axis`` swings: the lever that the acceleration would take, and that acceleration.

        Turning about the axis itself does not count. Without an axis, all turning does.
        """
        swing = self.turning.trace(axis1=1, axis2=2) / 2 if axis is None else axis @ self.turning @ axis
        power, swing = self.power[swing > _MIN_SWING], swing[swing > _MIN_SWING]
        return np.sqrt(np.stack([power / swing, power], axis=1))


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """The mean of (K,) values with weights from 0 to 1. It tends to zero where there is little weight."""
    return float(values @ weights / (weights.sum() + 0.3))


def part_of(name: str) -> str:
    """A site without its side."""
    return name.removeprefix("left_").removeprefix("right_")


def by_part(values: Mapping[str, float]) -> dict[str, float]:
    """The mean over left and right, which move and are mounted too much alike to count as two witnesses."""
    parts: dict[str, list[float]] = {}
    for name, value in values.items():
        parts.setdefault(part_of(name), []).append(value)
    return {part: sum(both) / len(both) for part, both in parts.items()}


def hanging(correlations: Mapping[str, float]) -> float:
    """From each site's ``along`` its downward axis: positive if limbs hang from their joints, as they do."""
    parts = {part: value for part, value in by_part(correlations).items() if part in _OUTWARDS}
    weights = np.array([_OUTWARDS[part] for part in parts])
    return float(weights @ list(parts.values()) / max(1.0, float(np.linalg.norm(weights))))
