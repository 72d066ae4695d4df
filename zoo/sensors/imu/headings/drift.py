"""The slow change of the heading between two sensors, by a hidden Markov model over the windows."""

import numpy as np
from scipy.ndimage import find_objects, label

from zoo.sensors.imu.headings.links import Link
from zoo.sensors.imu.headings.signals import HOP, RATE, Signals, circular_mean, window_means, wrapped

_STATES = np.radians(np.arange(0, 360, 5))
_OFFSETS = _STATES[::2]
_WANDER = np.radians(1.5) * np.sqrt(HOP / RATE)  # from one window to the next
_JUMPS, _JUMP = 3e-3, np.radians(40.0)  # the chance and the size of a sudden change, as on passing steel
_MAX_PRECISION = 20.0  # 1/rad^2 of one window's accelerations
_TWIST_PRECISION, _HEAD_TWIST_PRECISION = 6.0, 2.0  # 1/rad^2 of one window's twist
_AT_REST = 0.1  # the weight of a twist that is held, for sensors that are known to drift
_OUTLIERS = 0.02
_SLIGHT, _CLEAR = np.radians([8.0, 25.0])
_CLEAR_GAIN = 15.0  # in log-likelihood


def follow_drift(link: Link, parent: Signals, child: Signals, calibrated: int, expected: bool) -> np.ndarray:
    """(windows,): how the child's heading error less the parent's has changed since window ``calibrated``.

    The accelerations show the difference itself. The twist between the bones shows its change, since it
    always returns to that of the calibration pose. Unless drift is ``expected``, only clear spells count.
    """
    twist, drift = _twist(parent, child, expected), np.zeros(len(link.cells))
    since = np.arange(len(drift)) - calibrated
    for _ in range(2):  # the link's levers are fitted better once the drift is known
        difference = link.by_window(drift)
        difference /= 1 + abs(difference) / _MAX_PRECISION
        # A gyroscope's bias makes a steady trend, behind which a random walk would lag.
        trend = np.polyfit(since, drift, 1)[0] * since * expected
        undone = np.exp(-1j * trend)
        drift = trend + _track(difference * undone, twist * undone, calibrated)
        drift -= drift[calibrated]
        if not expected:
            steady = np.angle(difference.sum())
            offset = np.angle(difference @ np.exp(-1j * drift))
            gain = _likelihood(difference, offset + drift) * _likelihood(twist, drift)
            loss = _likelihood(difference, steady) * _likelihood(twist, np.zeros(1))
            drift = _clear_spells(drift, np.log(gain / loss))
        if abs(drift).max() < _CLEAR:
            break
    return drift


def _track(difference: np.ndarray, twist: np.ndarray, calibrated: int) -> np.ndarray:
    """The posterior mean of the drift in each window."""
    by_twist = _likelihood(twist[:, None], _STATES)
    by_twist[calibrated] = _STATES == 0
    offset = _best_offset(_likelihood(difference[:, None], _STATES), by_twist)
    posterior = _smoothed(_likelihood(difference[:, None], _STATES + offset) * by_twist)
    return np.unwrap(circular_mean(posterior, _STATES))


def _twist(parent: Signals, child: Signals, expected: bool) -> np.ndarray:
    """(windows,) complex: the drift that would undo the twist between the bones, and its precision."""
    sites = parent.site, child.site
    if any(site.endswith(("arm", "hand")) for site in sites):
        precision = 0.0  # an arm may stay twisted for hours
    else:
        precision = _HEAD_TWIST_PRECISION * expected if "head" in sites else _TWIST_PRECISION
    twist = parent.yaw * child.yaw.conj()
    speed = np.minimum(*(np.linalg.norm(signals.spin, axis=1) for signals in (parent, child)))
    return precision * window_means(twist * abs(twist) ** 3 * (2 * speed).clip(_AT_REST * expected, 1.0))


def _likelihood(measured: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Von Mises with outliers. ``measured`` is complex: an angle, with its precision as the size."""
    return np.exp((measured * np.exp(-1j * angle)).real - abs(measured)) + _OUTLIERS


def _transitions() -> np.ndarray:
    steps, jumps = (
        np.exp(-0.5 * (wrapped(_STATES - _STATES[:, None]) / size) ** 2) for size in (_WANDER, _JUMP)
    )
    return (1 - _JUMPS) * steps / steps.sum(1) + _JUMPS * jumps / jumps.sum(1)


def _best_offset(by_difference: np.ndarray, by_twist: np.ndarray) -> float:
    """The difference at the time of calibration, from the forward algorithm for each of ``_OFFSETS``."""
    shifted = np.rint((_OFFSETS[:, None] + _STATES) / _STATES[1]).astype(int) % len(_STATES)
    belief, transitions = np.ones(shifted.shape), _transitions()
    for first, second in zip(by_difference, by_twist, strict=True):
        belief = belief @ transitions * first[shifted] * second
        belief /= belief.sum()
    return float(circular_mean(belief.sum(1), _OFFSETS))


def _smoothed(likelihoods: np.ndarray) -> np.ndarray:
    """(windows, states) posteriors, up to a factor each, by the forward-backward algorithm."""
    transitions, posterior = _transitions(), likelihoods.copy()
    for order in (slice(None), slice(None, None, -1)):
        belief = np.ones(len(_STATES))
        for likelihood, row in zip(likelihoods[order], posterior[order], strict=True):
            row *= belief
            belief = (belief * likelihood) @ transitions
            belief /= belief.sum()
    return posterior


def _clear_spells(drift: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The drift in those spells in which it grows large and explains the readings far better; else zero."""
    drift, result = wrapped(drift), np.zeros_like(drift)
    for spell in find_objects(label(abs(drift) > _SLIGHT)[0]):
        if abs(drift[spell]).max() > _CLEAR and gain[spell].sum() > _CLEAR_GAIN:
            result[spell] = drift[spell]
    return np.unwrap(result)
