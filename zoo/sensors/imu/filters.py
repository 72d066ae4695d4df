"""Orientation from raw gyroscope and accelerometer readings, by VQF (Laidig and Seel, 2023)."""

import numpy as np

from zoo.errors import UserError

_FASTEST = 40.0  # rad/s, above the 2000 deg/s range of common gyroscopes


def fuse(
    time: np.ndarray, gyroscope: np.ndarray, acceleration: np.ndarray, field: np.ndarray | None, where: str
) -> np.ndarray:
    """(N, 4) sensor-to-world quaternions, w first, with z up, from (N, 3) SI readings in the sensor's frame.

    Without the magnetic ``field``, the heading is arbitrary.
    """
    from vqf import offlineVQF

    _check_gyroscope(gyroscope, acceleration, where)
    steps = np.diff(time)
    period = float(steps[steps < 1.5 * np.median(steps)].mean())
    count = round((time[-1] - time[0]) / period) + 1
    if count > 10 * len(time):
        raise UserError(f"{where}: nine tenths of the readings are missing. Cut out the long gaps.")
    even = np.linspace(time[0], time[-1], count)

    def spread(values: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(even, time, column) for column in values.T], axis=1)

    magnetic = None if field is None else spread(field)
    result = offlineVQF(spread(gyroscope), spread(acceleration), magnetic, even[1] - even[0])
    turns = result["quat6D" if field is None else "quat9D"]
    turns[1:] *= np.cumprod(np.where((turns[1:] * turns[:-1]).sum(1) < 0, -1, 1))[:, None]
    turns = np.stack([np.interp(time, even, column) for column in turns.T], axis=1)
    return turns / np.linalg.norm(turns, axis=1, keepdims=True)


def _check_gyroscope(gyroscope: np.ndarray, acceleration: np.ndarray, where: str) -> None:
    speed = np.linalg.norm(gyroscope, axis=1)
    if np.quantile(speed, 0.99) > _FASTEST:
        raise UserError(
            f"{where}: the gyroscope reaches {speed.max():.0f} rad/s, which no limb does. "
            "Add `gyroscope: {unit: deg/s}` to the rig."
        )
    size = np.linalg.norm(acceleration, axis=1)
    if speed.max() < 0.25 and np.linalg.norm(acceleration.std(0)) > 0.3 * size.mean() > 1:
        raise UserError(
            f"{where}: the sensor moves, but its gyroscope stays under {speed.max():.2f} rad/s. "
            "If it reports rad/s, put `gyroscope: {unit: rad/s}` in the rig."
        )
