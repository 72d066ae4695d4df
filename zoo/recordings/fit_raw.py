"""The conventions of raw sensors: the gyroscope must explain how gravity and the magnetic field turn."""

from collections.abc import Mapping, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from zoo.formats.imu.rig import unit_size
from zoo.recordings.excerpts import LENGTH, RATE, Excerpts, second_derivative, smoothed
from zoo.recordings.fits import Fit, counted_unit, named_units, negated
from zoo.recordings.readings import RawReadings
from zoo.sensors.imu import GRAVITY

_MAX_SPEED = 40.0  # rad/s, above the 2000 deg/s range of common gyroscopes
_MIN_SPEED = 0.25  # rad/s, which a sensor that is shaken about exceeds
_MAX_EXCERPTS = 48  # of all sensors together
_COUNTS = (131, 65.5, 32.8, 16.4)  # to 1 deg/s, from a 16-bit gyroscope with a range of 250 to 2000 deg/s
_CONFIRMED = 0.15  # misfits are logarithms of variances; this is the lead that confirms a convention
_FIELD_REFUTED = 1.4
_SIGNED = [
    np.eye(3)[list(p)] * np.array(s)[:, None]
    for p in permutations(range(3))
    for s in product((1, -1), repeat=3)
]
_TURNS = np.stack([matrix for matrix in _SIGNED if np.linalg.det(matrix) > 0])
"""The 24 ways to turn three axes into one another, beginning with the identity."""


class _Gyroscope(NamedTuple):
    """One way to read the gyroscope."""

    unit: str
    sign: int = 1
    turn: int = 0  # the one of ``_TURNS`` that takes the accelerometer's axes to its own


class _Motion:
    """Excerpts of all sensors in which they turn: (K, LENGTH, 3) readings."""

    def __init__(self, moving: Sequence[tuple[RawReadings, Excerpts]], factor: float) -> None:
        self.sensors = len(moving)
        self.owner = np.repeat(np.arange(len(moving)), [len(part) for _, part in moving])
        self.rates = np.concatenate([part.mean(raw.gyroscope) for raw, part in moving])
        self.force = np.concatenate([part.mean(raw.acceleration) for raw, part in moving]) * factor
        fields = [part.at(raw.magnetometer) for raw, part in moving if raw.magnetometer is not None]
        self.field = None
        if len(fields) == len(moving):
            self.field = np.concatenate([field / np.linalg.norm(field, axis=-1).mean() for field in fields])

    def misfits(self, factor: float) -> tuple[np.ndarray, np.ndarray]:
        """With the gyroscope times ``factor``, (24,) each: of the accelerometer, and of the magnetometer.

        Seen from the world, the acceleration is gravity, plus that of a lever, plus changes of velocity
        that stay small. The field is constant, but for an offset that turns with the sensor.
        """
        rotation = _integrated(self.rates * factor)
        terms = smoothed(rotation[..., None] * self.force[:, :, None, None]), second_derivative(rotation)
        force, lever = ((term - term.mean(1, keepdims=True)).cumsum(1) / RATE for term in terms)
        gravity = _misfits(force, lever, self.owner, ridge=0.02, noise=0.05**2)
        if self.field is None:
            return gravity, np.zeros(len(_TURNS))
        field = rotation[..., None] * self.field[:, :, None, None]
        return gravity, _misfits(field, rotation, self.owner, ridge=1e-3, noise=0.02**2)


def fit_raw(
    sensors: Sequence[RawReadings], options: Mapping[str, str], columns: Mapping[str, Sequence[str]]
) -> dict[str, Fit]:
    """The fits of sensors that share their ``options`` and the names of their ``columns``, by quantity."""
    found = _acceleration_unit(sensors, options["acceleration.unit"])
    if found is None:
        return {}
    fits, factor = {"acceleration.unit": found[0]}, found[1]
    stated = _Gyroscope(options["gyroscope.unit"])
    units, cause = _possible_units(sensors, stated.unit, factor)
    moving = [(raw, part) for raw in sensors if len(part := _excerpts(raw, len(sensors)))]
    if not moving or not units:
        unit = next(iter(units), stated.unit)
        return fits | {"gyroscope.unit": Fit(unit, "contradicted", cause) if cause else Fit(unit, "open")}

    motion, misfits, fields = _Motion(moving, factor), {}, {}
    for unit, sign in product(units, (1, -1)):
        gravity, fields[unit, sign] = motion.misfits(units[unit] * sign)
        for turn, misfit in enumerate(gravity + fields[unit, sign].min()):
            misfits[_Gyroscope(unit, sign, turn)] = float(misfit)

    def penalty(way: _Gyroscope) -> float:
        is_unusual = way.unit not in named_units("gyroscope", stated.unit)
        return 0.1 * sum(a != b for a, b in zip(way, stated, strict=True)) + 0.4 * is_unusual

    best = min(misfits, key=lambda way: misfits[way] + penalty(way))
    chance = 0.3 + 0.7 / motion.sensors + 1 / len(motion.owner)  # the lead that a wrong way may have
    if misfits.get(stated, np.inf) < misfits[best] + penalty(best) + chance:
        best = stated
    if best.unit == stated.unit:
        rival = min(
            (misfit for way, misfit in misfits.items() if abs(np.log(units[way.unit])) > 1), default=np.inf
        )
        fits["gyroscope.unit"] = Fit(best.unit, "confirmed" if rival - misfits[best] > _CONFIRMED else "open")
    else:
        cause = (
            cause or f"the gyroscope turns {'less' if units[best.unit] > 1 else 'more'} than the sensor does"
        )
        otherwise = "a wrong rate or unit of time looks the same" if 0.1 < units[best.unit] < 10 else ""
        fits["gyroscope.unit"] = Fit(best.unit, "contradicted", cause, otherwise)
    lead = (
        min(misfit for way, misfit in misfits.items() if way.unit == best.unit and way != best)
        - misfits[best]
    )
    field = None if motion.field is None else fields[best.unit, best.sign]
    return fits | _fit_axes(sensors, best, lead, field, columns)


def _fit_axes(
    sensors: Sequence[RawReadings],
    gyroscope: _Gyroscope,
    lead: float,
    field: np.ndarray | None,
    columns: Mapping[str, Sequence[str]],
) -> dict[str, Fit]:
    """The fewest changes of columns that make all agree. ``field`` has the magnetometer's (24,) misfits."""
    changes = {"acceleration": _TURNS[gyroscope.turn], "gyroscope": gyroscope.sign * np.eye(3)}
    leads = dict.fromkeys(changes, lead)
    if field is not None:
        changes["magnetometer"] = _TURNS[field.argmin() if field[0] - field.min() > _FIELD_REFUTED else 0]
        leads["magnetometer"] = float(np.sort(field)[1] - field.min())
    ways = [
        {
            name: turn @ change if name == "gyroscope" else _nearest_sign(turn @ change)
            for name, change in changes.items()
        }
        for turn in (changes["acceleration"].T, np.eye(3))
    ]
    changes = min(ways, key=lambda way: sum(map(_moved, way.values())))
    for name in ("magnetometer", "acceleration") if field is not None else ():
        axes = changes["acceleration"].T @ changes["magnetometer"]
        if _moved(changes[name]) and field_rise(sensors, axes) > 0:  # guess the northern hemisphere
            changes[name] = -changes[name]
    return {
        f"{name}.columns": _columns_fit(name, changes[name], columns[name], leads[name]) for name in changes
    }


def _possible_units(
    sensors: Sequence[RawReadings], stated: str, factor: float
) -> tuple[dict[str, float], str]:
    """The gyroscope's units that give a limb's speeds, with their factors; and why ``stated`` does not."""
    speeds = [np.linalg.norm(_thinned(raw.gyroscope), axis=1) for raw in sensors]
    fast = max(np.quantile(speed, 0.95) for speed in speeds)
    shaken = [
        speed.max()
        for raw, speed in zip(sensors, speeds, strict=True)
        if np.linalg.norm(_thinned(raw.acceleration).std(0)) * factor > 0.3 * GRAVITY
    ]
    slow = min(shaken, default=np.inf)
    units = {
        unit: scale
        for unit, scale in _gyroscope_units(stated).items()
        if fast * scale < _MAX_SPEED and slow * scale > _MIN_SPEED
    }
    if fast >= _MAX_SPEED:
        return units, f"the gyroscope reaches {fast:.0f} rad/s, which no limb does"
    return units, "" if stated in units else f"a sensor moves, but its gyroscope stays under {slow:.2f} rad/s"


def field_rise(sensors: Sequence[RawReadings], axes: np.ndarray | None = None) -> float:
    """The sine of the magnetic field's angle above the horizon. North of the magnetic equator it is negative.

    ``axes`` (3, 3) turns the magnetometer's axes into the accelerometer's. Without a magnetometer it is 0.
    """
    sines = []
    for raw in sensors:
        if raw.magnetometer is not None:
            field, force = _thinned(raw.magnetometer), _thinned(raw.acceleration)
            field = field if axes is None else field @ axes.T
            lengths = np.linalg.norm(field, axis=1) * np.linalg.norm(force, axis=1)
            sines.append((field * force).sum() / max(lengths.sum(), 1e-30))
    return float(np.median(sines)) if sines else 0.0


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: 1 + len(values) // 5000]


def _acceleration_unit(sensors: Sequence[RawReadings], stated: str) -> tuple[Fit, float] | None:
    """The unit under which a sensor that turns little feels 1 g, and its factor. None if there is none."""
    calm = []
    for raw in sensors:
        speed, size = (
            np.linalg.norm(_thinned(values), axis=1) for values in (raw.gyroscope, raw.acceleration)
        )
        calm.append(np.median(size[speed <= np.quantile(speed, 0.25)]))
    gravity = float(np.median(calm))
    for unit, factor in (named_units("acceleration", stated) | counted_unit(stated, gravity)).items():
        if abs(gravity * factor / GRAVITY - 1) < (0.5 if unit == stated else 0.15):
            cause = f"at rest the acceleration is {gravity:.2f} m/s^2, so it is in {unit.removeprefix('-')}"
            return (Fit(unit, "confirmed") if unit == stated else Fit(unit, "contradicted", cause)), factor
    return None


def _gyroscope_units(stated: str) -> dict[str, float]:
    """As ``named_units``, with the usual counts, and with the factors that a wrong range setting gives."""
    size, units = unit_size("gyroscope", stated), named_units("gyroscope", stated)
    minus, degrees = "-" * (size < 0), np.degrees(abs(size))
    others = {f"{minus}1/{counts} deg/s": 1 / counts / degrees for counts in _COUNTS}
    others |= {f"{minus}{degrees * factor:.4g} deg/s": factor for factor in (0.5, 2.0)}
    for unit, factor in others.items():
        if all(abs(np.log(factor / known)) > 0.1 for known in units.values()):
            units[unit] = factor
    return units


def _excerpts(raw: RawReadings, sensors: int) -> Excerpts:
    """Excerpts in which the sensor turns, whatever the gyroscope's unit is."""
    excerpts = Excerpts.covering(raw.time)
    speed = np.linalg.norm(raw.gyroscope[excerpts.rows(16)], axis=-1).mean(1)
    typical = np.quantile(speed, 0.9) if len(speed) else 0
    return excerpts.spread(speed > typical / 3, int(np.clip(_MAX_EXCERPTS // sensors, 3, 16)))


def _integrated(rates: np.ndarray) -> np.ndarray:
    """(K, LENGTH, 3, 3): the rotation since each excerpt began, from (K, LENGTH, 3) rad/s."""
    halves = Rotation.from_rotvec(rates.reshape(-1, 3) / (2 * RATE)).as_matrix().reshape(-1, LENGTH, 3, 3)
    rotation = halves[:, :-1] @ halves[:, 1:]
    for step in range(1, LENGTH - 1):
        rotation[:, step] = rotation[:, step - 1] @ rotation[:, step]
    return np.concatenate([np.broadcast_to(np.eye(3), rotation[:, :1].shape), rotation], axis=1)


def _misfits(
    terms: np.ndarray, free: np.ndarray, owner: np.ndarray, ridge: float, noise: float
) -> np.ndarray:
    """(24,): the mean logarithm of the variance of a world vector, for each of ``_TURNS``.

    The vector is (K, T, 3, 3, 3) ``terms`` times the turn, plus (K, T, 3, 3) ``free`` times a vector that is
    fitted for each sensor. ``owner`` (K,) numbers the sensors.
    """
    count, samples = terms.shape[:2]
    features = np.concatenate([terms.reshape(count, samples, 3, 9), free], axis=-1)
    features = (features - features.mean(1, keepdims=True)).reshape(count, -1, 12)
    moments, turns, result = features.swapaxes(1, 2) @ features / samples, _TURNS.reshape(24, 9).T, []
    for number in np.unique(owner):
        own = moments[owner == number]
        mean = own.mean(0)
        fitted = np.linalg.solve(mean[9:, 9:] + ridge * np.eye(3), -mean[9:, :9] @ turns)
        weights = np.concatenate([turns, fitted])
        variance = (weights * (own @ weights)).sum(1) + ridge * np.square(fitted).sum(0)
        result.append(np.log(variance + noise).mean(0))
    return np.mean(result, axis=0)


def _moved(change: np.ndarray) -> int:
    """The number of columns that a (3, 3) change of axes moves or negates."""
    return int((np.diag(change) != 1).sum())


def _nearest_sign(change: np.ndarray) -> np.ndarray:
    """The gyroscope cannot tell a vector from its opposite, so take the sign that negates fewer columns."""
    return change if change.sum() > 0 else -change


def _columns_fit(quantity: str, change: np.ndarray, names: Sequence[str], lead: float) -> Fit:
    picked = np.abs(change).argmax(1)
    value = tuple(
        names[i] if row[i] > 0 else negated(names[i]) for row, i in zip(change, picked, strict=True)
    )
    if not _moved(change):
        return Fit(value, "confirmed" if lead > _CONFIRMED else "open")
    device, other = {
        "acceleration": ("accelerometer", "gyroscope"),
        "gyroscope": ("gyroscope", "accelerometer"),
        "magnetometer": ("magnetometer", "gyroscope"),
    }[quantity]
    otherwise = "other axes fit about as well, so compare with the data sheet" if lead < _CONFIRMED else ""
    return Fit(value, "contradicted", f"the {device}'s axes disagree with the {other}'s", otherwise)
