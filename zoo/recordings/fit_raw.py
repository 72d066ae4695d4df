"""The conventions of raw sensors: the gyroscope must explain how gravity and the magnetic field turn."""

from collections.abc import Mapping, Sequence
from itertools import permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

from zoo.formats.imu.rig import unit_size
from zoo.recordings.excerpts import LENGTH, RATE, Excerpts, second_derivative, smoothed
from zoo.recordings.fits import Fit, counted_unit, named_units, negated
from zoo.recordings.readings import RawReadings
from zoo.sensors.imu import GRAVITY

_MAX_SPEED = 40.0  # rad/s, above the 2000 deg/s range of common gyroscopes
_MAX_EXCERPTS = 48  # of all sensors together
_COUNTS = (131, 65.5, 32.8, 16.4)  # to 1 deg/s, from a 16-bit gyroscope with a range of 250 to 2000 deg/s
_CLEAR = 0.7  # the mean logarithm of the ratio of two misfits, from which the smaller is clearly better
_SIGNED = [
    np.eye(3)[list(p)] * np.array(s)[:, None]
    for p in permutations(range(3))
    for s in product((1, -1), repeat=3)
]
_TURNS = np.stack([matrix for matrix in _SIGNED if np.linalg.det(matrix) > 0])
"""The 24 ways to turn three axes into one another, beginning with the identity."""


def fit_raw(
    sensors: Sequence[RawReadings], options: Mapping[str, str], columns: Mapping[str, Sequence[str]]
) -> dict[str, Fit]:
    """The fits of sensors that share their ``options`` and the names of their ``columns``, by quantity."""
    found = _acceleration_unit(sensors, options["acceleration.unit"])
    if found is None:
        return {}
    fits, factor = {"acceleration.unit": found[0]}, found[1]
    stated_unit, excerpts = options["gyroscope.unit"], [_excerpts(raw, len(sensors)) for raw in sensors]
    speed = max(np.quantile(np.linalg.norm(_thinned(raw.gyroscope), axis=1), 0.99) for raw in sensors)
    units = {
        unit: scale for unit, scale in _gyroscope_units(stated_unit).items() if speed * scale < _MAX_SPEED
    }
    moving = [(raw, part) for raw, part in zip(sensors, excerpts, strict=True) if len(part)]
    cause = f"the gyroscope reaches {speed:.0f} rad/s, which no limb does"
    if not moving or not units:
        unit = next(iter(units), stated_unit)
        fit = Fit(unit, "open") if stated_unit in units else Fit(unit, "contradicted", cause)
        return fits | {"gyroscope.unit": fit}

    owner = np.repeat(np.arange(len(moving)), [len(part) for _, part in moving])
    rates = np.concatenate([part.mean(raw.gyroscope) for raw, part in moving])
    force = np.concatenate([part.mean(raw.acceleration) for raw, part in moving]) * factor
    turned = {(unit, sign): _integrated(rates * units[unit] * sign) for unit in units for sign in (1, -1)}
    misfits = {
        (unit, sign, turn): misfit
        for (unit, sign), rotation in turned.items()
        for turn, misfit in enumerate(_gravity_misfits(rotation, force, owner))
    }
    stated = (stated_unit, 1, 0)
    unit, sign, turn = best = min(
        misfits, key=lambda key: misfits[key] + 0.1 * sum(a != b for a, b in zip(key, stated, strict=True))
    )
    clear = _CLEAR * (1 + 0.5 / len(moving))
    is_refuted = misfits.get(stated, np.inf) - misfits[best] > clear
    if not is_refuted:
        unit, sign, turn = best = stated
    unit_lead = (
        min((value for key, value in misfits.items() if key[0] != unit), default=np.inf) - misfits[best]
    )
    axes_lead = min(value for key, value in misfits.items() if key[1:] != best[1:]) - misfits[best]
    if unit == stated_unit:
        fits["gyroscope.unit"] = Fit(unit, "confirmed" if unit_lead > 0.15 else "open")
    else:
        size = "less" if units[unit] > 1 else "more"
        cause = f"the gyroscope turns {size} than gravity shows" if stated_unit in units else cause
        otherwise = (
            "" if unit.removeprefix("-") in ("rad/s", "deg/s") else "the rate or the time's unit is wrong"
        )
        fits["gyroscope.unit"] = Fit(unit, "contradicted", cause, otherwise)

    magnetic = _field_misfits(moving, turned[unit, sign], owner)
    field_turn = (
        0 if magnetic is None or magnetic[0] - magnetic.min() < 2 * _CLEAR else int(magnetic.argmin())
    )
    # The fits hold in the gyroscope's axes. The sensor that is the odd one out is the one to be changed.
    changes = {"acceleration": _nearest_sign(_TURNS[turn]), "gyroscope": sign * np.eye(3)}
    changes["magnetometer"] = _nearest_sign(_TURNS[field_turn])
    instead = {name: _TURNS[turn].T @ change for name, change in changes.items()}
    instead |= {"acceleration": np.eye(3), "magnetometer": _nearest_sign(instead["magnetometer"])}
    quantities = [name for name in changes if name != "magnetometer" or magnetic is not None]
    changes = min(instead, changes, key=lambda way: sum(_moved(way[name]) for name in quantities))
    if magnetic is not None:
        for name in (
            "magnetometer",
            "acceleration",
        ):  # a guessed sign is chosen as for the northern hemisphere
            if (
                _moved(changes[name])
                and field_rise(sensors, changes["acceleration"].T @ changes["magnetometer"]) > 0
            ):
                changes[name] = -changes[name]
    for name in quantities:
        lead = (
            np.sort(magnetic)[1] - magnetic.min()
            if magnetic is not None and name == "magnetometer"
            else axes_lead
        )
        fits[f"{name}.columns"] = _columns_fit(name, changes[name], columns[name], lead)
    return fits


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


def _gravity_misfits(rotation: np.ndarray, force: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """(24,): how far the acceleration is from a constant in the world, beyond what a lever explains."""
    terms = smoothed(rotation[..., None] * force[:, :, None, None])
    return _misfits(terms, second_derivative(rotation), owner, ridge=0.3, noise=0.1)


def _field_misfits(
    moving: Sequence[tuple[RawReadings, Excerpts]], rotation: np.ndarray, owner: np.ndarray
) -> np.ndarray | None:
    """(24,): the same for the magnetic field, beyond what an offset explains. None without a magnetometer."""
    fields, kept = [], np.zeros(len(owner), bool)
    for number, (raw, part) in enumerate(moving):
        if raw.magnetometer is not None:
            field = part.at(raw.magnetometer)
            fields.append(field / np.linalg.norm(field, axis=-1).mean())
            kept |= owner == number
    if not fields:
        return None
    terms = rotation[kept, ..., None] * np.concatenate(fields)[:, :, None, None]
    return _misfits(terms, rotation[kept], owner[kept], ridge=1e-3, noise=0.02**2)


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
        return Fit(value, "confirmed" if lead > 0.15 else "open")
    device, other = {
        "acceleration": ("accelerometer", "gyroscope"),
        "gyroscope": ("gyroscope", "accelerometer"),
        "magnetometer": ("magnetometer", "gyroscope"),
    }[quantity]
    otherwise = "other axes fit about as well, so compare with the data sheet" if lead < 0.15 else ""
    return Fit(value, "contradicted", f"the {device}'s axes disagree with the {other}'s", otherwise)
