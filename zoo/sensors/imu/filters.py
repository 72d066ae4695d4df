"""Orientation from raw gyroscope and accelerometer readings, by VQF (Laidig and Seel, 2023)."""

import numpy as np

from zoo.errors import UserError


def estimate_orientation(
    time: np.ndarray,
    gyroscope: np.ndarray,
    acceleration: np.ndarray,
    magnetometer: np.ndarray | None,
    where: str,
) -> np.ndarray:
    """(N, 4) sensor-to-world quaternions, w first, with z up, from (N, 3) SI readings in the sensor's frame.

    Without a ``magnetometer``, the heading is arbitrary.
    """
    from vqf import offlineVQF

    steps = np.diff(time)
    period = float(steps[steps < 1.5 * np.median(steps)].mean())
    count = round((time[-1] - time[0]) / period) + 1
    if count > 10 * len(time):
        raise UserError(f"{where}: nine tenths of the readings are missing. Cut out the long gaps.")
    uniform_time = np.linspace(time[0], time[-1], count)

    def resample(values: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(uniform_time, time, column) for column in values.T], axis=1)

    magnetic = None if magnetometer is None else resample(magnetometer)
    result = offlineVQF(
        resample(gyroscope), resample(acceleration), magnetic, uniform_time[1] - uniform_time[0]
    )
    quaternions = result["quat6D" if magnetometer is None else "quat9D"]
    quaternions[1:] *= np.cumprod(np.where((quaternions[1:] * quaternions[:-1]).sum(1) < 0, -1, 1))[:, None]
    quaternions = np.stack([np.interp(time, uniform_time, column) for column in quaternions.T], axis=1)
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
