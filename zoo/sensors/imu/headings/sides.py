"""Whether the sensors of a left and a right limb have changed places.

Each cue is between -1 and 1. It is positive for sensors in their places, and changes sign if they swap.
"""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from zoo.sensors.imu.headings.habits import consistency
from zoo.sensors.imu.headings.links import power
from zoo.sensors.imu.headings.signals import RATE, Signals

_CLEAR = 0.65
_SLOW = 3  # frequencies, up to 0.6 Hz: faster, arms swing against the pelvis's turns


def swapped_limbs(sensors: Mapping[str, Signals], pose: str) -> list[str]:
    """The parts, such as ``"shin"``, whose two sensors clearly are swapped. All must share one heading."""
    trunk, swapped = sensors.get("pelvis") or sensors.get("sternum"), []
    for part in (site.removeprefix("left_") for site in sensors if site.startswith("left_")):
        left, right = sensors[f"left_{part}"], sensors.get(f"right_{part}")
        if right is None or trunk is None:
            continue
        if part in ("shin", "foot"):
            cue = _support(left, right, trunk)
        elif pose == "t" and part != "thigh":
            cue = (_lowering(left, right) + _separation(left, right, trunk, 0.0, _SLOW)) / 2
        else:
            cue = _separation(left, right, trunk, 0.2, None if part in ("thigh", "upper_arm") else _SLOW)
        swapped += [part] * (cue < -_CLEAR)
    return swapped


def _separation(
    left: Signals, right: Signals, trunk: Signals, above: float, frequencies: int | None
) -> float:
    """As the trunk turns, the limbs' accelerations differ as those of two points on its left axis do.

    They are taken ``above`` the sensors by so many metres, which is near the joints that the limbs hang from.
    """
    first, second, body = (signals.spectra[0][:, :, :frequencies] for signals in (left, right, trunk))
    apart = (first - second) @ np.array([1, 0, above, 0])
    swing = (power(first[..., 2]) + power(second[..., 2])).mean(1, keepdims=True)
    noise = 0.05**2 + 0.15**2 * swing + 0.1 * power(apart)
    votes = ((apart * body[..., 1].conj()).real / noise).sum((1, 2))
    return float(votes.sum() / (abs(votes).sum() + 15))


def _support(left: Signals, right: Signals, trunk: Signals) -> float:
    """A body that stands on one leg falls towards the other, which swings."""
    lead = np.linalg.norm(left.spin, axis=1) - np.linalg.norm(right.spin, axis=1)
    sway, lead = (gaussian_filter1d(x, 1.5) - gaussian_filter1d(x, RATE) for x in (trunk.push.imag, lead))
    return consistency(sway * lead * (left.heard & right.heard), 1.0).real


def _lowering(left: Signals, right: Signals) -> float:
    """From the T-pose, arms mostly go down."""
    lowered = (right.rotation[:, 1, 0] - left.rotation[:, 1, 0]) / 2
    return consistency(lowered * (left.heard & right.heard), 1.0).real
