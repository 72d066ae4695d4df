"""The way a bone faced, from its own motion: knees are hinges, and people walk and bend forwards."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from zoo.sensors.imu.headings.signals import ANGLES, RATE, Signals

_WEIGHTS: dict[str, tuple[complex, ...]] = {
    # lean, haste, travel, swing, plane
    "pelvis": (-2.0, 0.0, 6.0, -2.0, 3.0),
    "sternum": (-3.0, 0.0, 4.0, -3.0, 4.0),
    "head": (-3.0, 1.0, 4.0, 0.0, 6.0),
    "thigh": (3.0, 3.0, 2.0, 8.0, 5.0),
    "shin": (-6.0, 2.0, 2.0, 8.0, 4.0),
    "foot": (-1.0, 4.0, 2.0, 8.0, 2.0),
    "upper_arm": (0.0, 0.0, 0.5, 0.5, 0.0),
    "forearm": (2.5, 0.0, 0.0, 1.0, 0.5),
    "hand": (2.0, 0.0, 0.0, 0.5, 0.5),
}
"""Log-linear weights of the features, rounded from a fit to CMU takes with simulated noise."""

_FROM_T_POSE: dict[str, tuple[complex, ...]] = {  # of the left arm; an imaginary weight is for sideways
    "upper_arm": (4j, 0.0, 0.0, 1.0, -3.0),
    "forearm": (2 + 2.5j, 0.0, 0.0, 0.0, 0.0),
    "hand": (2 + 2.5j, 0.0, 0.0, 0.0, 0.0),
}
_HARMONICS = np.array([1, 1, 1, 2, 2])  # the last two features are axes, which have no sign
_EXCEPTIONS, _HEAD_EXCEPTIONS = 0.03, 0.08  # the share of motions that defy the habits


def habit_likelihood(signals: Signals, pose: str) -> np.ndarray:
    """Of a sensor's heading error at each of ``ANGLES``. It is flat for a bone that does not move."""
    site = signals.site
    part = site.removeprefix("left_").removeprefix("right_")
    weights = np.array((_WEIGHTS | _FROM_T_POSE if pose == "t" else _WEIGHTS)[part])
    weights = weights.conj() if site.startswith("right") else weights
    features = _features(signals)
    likelihood = np.exp((weights * features * abs(features) @ np.exp(1j * np.outer(_HARMONICS, ANGLES))).real)
    exceptions = _HEAD_EXCEPTIONS if site == "head" else _EXCEPTIONS
    return (1 - exceptions) * likelihood / likelihood.mean() + exceptions


def _features(signals: Signals) -> np.ndarray:
    """Five horizontal directions in the bone's frame. Their sizes, up to 1, say how consistent they are.

    They are where the bone's lower end leans, where it moves fastest, where the body travels while it turns,
    and, as squares, the planes in which the bone swings and leans.
    """
    x, y, z = signals.rotation[:, 1].T
    lean = np.exp(1j * np.arctan2(x, z)) * np.arctan2(np.hypot(x, z), y).clip(max=1.5)
    swing = -signals.spin[:, 0] + 1j * signals.spin[:, 2]
    lean *= np.sqrt(abs(swing).clip(max=1.0))  # a posture that is held says little
    yaw = signals.yaw
    turning = gaussian_filter1d((np.gradient(yaw) * yaw.conj()).imag * RATE, 5)
    push = gaussian_filter1d(signals.push, 5)
    return np.array(
        [
            consistency(lean * abs(lean), 0.05),
            consistency(swing * abs(swing), 1.0),
            consistency(-1j * push * turning, 0.3),  # a body on a curve accelerates across its path
            consistency(swing**2, 1.0),
            consistency(lean**2, 0.05),
        ]
    )


def consistency(values: np.ndarray, least: float) -> complex:
    """The sum over the sum of sizes. It fades unless their integral over time is well above ``least``."""
    return complex(values.sum() / (abs(values).sum() + least * RATE))
