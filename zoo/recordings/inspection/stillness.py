"""When the subject keeps still, and so where a calibration may lie."""

from collections.abc import Sequence

import numpy as np
import torch

from zoo.recordings.readings import Resampled
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import MAX_ACCELERATION_STD, find_movement

_STEP = FPS // 10  # frames in a block
_BLOCKS = 5  # in the shortest still period
_MAX_TURN = np.radians(4.0)  # within that time
_WINDOW_SECONDS = (3.0, 1.5, 0.5)


def still_periods(readings: Resampled) -> np.ndarray:
    """(n, 2) seconds, in tenths, in which no sensor that is heard turns or shakes."""
    count = len(readings.lost) // _STEP
    if count < _BLOCKS:
        return np.zeros((0, 2))
    orientation, acceleration, lost = (
        array[: count * _STEP].unflatten(0, (count, _STEP))
        for array in (readings.orientation.flatten(2), readings.acceleration.double(), readings.lost)
    )

    def over_spans(values: torch.Tensor) -> torch.Tensor:
        return values.unfold(0, _BLOCKS, 1)

    middle = orientation[_BLOCKS // 2 : count - _BLOCKS // 2, _STEP // 2, ..., None]
    traces = torch.stack([(over_spans(orientation[:, frame]) * middle).sum(-2) for frame in (0, -1)])
    turns = traces.amin((0, -1)) < 1 + 2 * np.cos(_MAX_TURN / 2)
    mean, square = (over_spans(values.mean(1)).mean(-1) for values in (acceleration, acceleration.square()))
    shakes = (square - mean.square()).sum(-1) > (0.6 * MAX_ACCELERATION_STD) ** 2
    heard = ~over_spans(lost.any(1)).any(-1)
    still = (~((turns | shakes) & heard).any(1) & heard.any(1)).numpy()
    covered = np.convolve(still, np.ones(_BLOCKS, int)) > 0  # the blocks of any still span
    return np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2) * _STEP / FPS


def calibration_window(
    readings: Resampled, periods: np.ndarray, names: Sequence[str]
) -> tuple[float, float] | None:
    """Up to three seconds of the first still period. A brief one yields to a longer that follows soon."""
    lengths = np.diff(periods)[:, 0]
    brief = (lengths < 1) & ((lengths >= 1) & (periods[:, 0] < 10)).any()
    for first, last in periods[np.argsort(brief, kind="stable")]:
        margin = min(0.5, (last - first) // 1 / 10)  # the edges of a period are the least still
        for seconds in _WINDOW_SECONDS:
            start, end = (
                round(float(first + margin), 1),
                round(min(float(last - margin), first + margin + seconds), 1),
            )
            part = readings.part(slice(round(start * FPS), round(end * FPS)))
            if not part.lost.any() and not find_movement(part.orientation, part.acceleration, names):
                return start, float(end)
    return None
