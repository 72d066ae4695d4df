"""Short, evenly sampled excerpts of a sensor's readings, which bound the time that checks take."""

from dataclasses import dataclass

import numpy as np

RATE = 30.0
"""In Hz. Limbs swing far more slowly."""

LENGTH = 60
"""Samples in an excerpt."""

_MAX_EXCERPTS = 24
_MAX_GAP = 0.21  # seconds without a reading that an excerpt may span
_SPAN = 4  # samples each way, over which accelerations are averaged


@dataclass(frozen=True)
class Excerpts:
    """K stretches of two seconds without a gap, among the readings at ``time``."""

    time: np.ndarray  # (N,)
    instants: np.ndarray  # (K, LENGTH)

    @classmethod
    def covering(cls, time: np.ndarray) -> "Excerpts":
        """As many as cover the readings. A stretch between two gaps that is shorter than one gets none."""
        seconds, breaks = (LENGTH - 1) / RATE, np.flatnonzero(np.diff(time) > _MAX_GAP)
        firsts, lasts = time[np.append(0, breaks + 1)], time[np.append(breaks, -1)]
        long = lasts - firsts >= seconds
        starts = [
            np.linspace(first, last - seconds, round((last - first) / seconds + 0.25))
            for first, last in zip(firsts[long], lasts[long], strict=True)
        ]
        return cls(time, np.concatenate([[], *starts])[:, None] + np.arange(LENGTH) / RATE)

    def __len__(self) -> int:
        return len(self.instants)

    def rows(self, count: int) -> np.ndarray:
        """(K, count): the indices of some readings from across each excerpt."""
        instants = self.instants[:, np.linspace(0, LENGTH - 1, count).astype(int)]
        return np.searchsorted(self.time, instants).clip(max=len(self.time) - 1)

    def spread(self, wanted: np.ndarray, limit: int = _MAX_EXCERPTS) -> "Excerpts":
        """Of those for which (K,) ``wanted`` is true, at most ``limit``, from the first to the last."""
        instants = self.instants[wanted]
        chosen = np.linspace(0, len(instants) - 1, min(limit, len(instants))).round().astype(int)
        return Excerpts(self.time, instants[chosen])

    def at(self, values: np.ndarray, delay: float = 0.0) -> np.ndarray:
        """(N, ...) values, interpolated to (K, LENGTH, ...)."""
        instants = self.instants + delay
        after = np.searchsorted(self.time, instants).clip(1, len(self.time) - 1)
        weight = (instants - self.time[after - 1]) / (self.time[after] - self.time[after - 1])
        weight = weight.clip(0, 1).reshape(*weight.shape, *[1] * (values.ndim - 1))
        return values[after - 1] * (1 - weight) + values[after] * weight

    def mean(self, values: np.ndarray) -> np.ndarray:
        """As ``at``, but averaged over each sample's interval, so that impacts do not alias."""
        count = int(np.clip(np.ceil(len(self.time) / (self.time[-1] - self.time[0]) / RATE), 2, 8))
        delays = ((np.arange(count) + 0.5) / count - 0.5) / RATE
        return np.mean([self.at(values, delay) for delay in delays], axis=0)


def second_derivative(values: np.ndarray) -> np.ndarray:
    """Of (K, LENGTH, ...) values, without the samples at the ends."""
    n = _SPAN
    return (values[:, : -2 * n] - 2 * values[:, n:-n] + values[:, 2 * n :]) * (RATE / n) ** 2


def smoothed(acceleration: np.ndarray) -> np.ndarray:
    """(K, LENGTH, ...) values, averaged just as ``second_derivative`` averages the true derivative."""
    offsets = np.arange(LENGTH) - np.arange(_SPAN, LENGTH - _SPAN)[:, None]
    weights = (_SPAN - np.abs(offsets)).clip(0) / _SPAN**2
    flat = acceleration.reshape(len(acceleration), LENGTH, int(np.prod(acceleration.shape[2:])))
    return (weights @ flat).reshape(len(acceleration), len(weights), *acceleration.shape[2:])
