"""The conventions of sensors that report their orientation, from gravity and from how the limbs swing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import roma
import torch

from zoo.body.rotations import angle_between
from zoo.formats.imu.rig import Window
from zoo.recordings.excerpts import Excerpts
from zoo.recordings.fits import Fit, Verdict, counted_unit, named_units, negated
from zoo.recordings.gravity import mean_weights, subsample, tolerance
from zoo.recordings.readings import Track
from zoo.recordings.swing import Swing, by_part, hanging, part_of, weighted_mean
from zoo.sensors.imu import GRAVITY
from zoo.sensors.imu.calibration import AXES, DEFAULT_FACING, FRAMES, MAX_ROTATION, direction
from zoo.sensors.layout import SENSORS

_KEYS = ("acceleration.frame", "orientation.inverse", "orientation.order")
_CAUSES = (
    "the acceleration is in the {} frame, going by how the sensors turn",
    "the orientation turns the opposite way to what the acceleration shows",
    "the orientation agrees with the acceleration only if the quaternion's order is {}",
)
_DIRECTIONS = {axis: direction(axis).double().numpy() for axis in AXES}
_MIN_TURN = np.radians(3.0)  # the standard deviation of the orientation in an excerpt that is worth a look
_HANGING = 0.42  # of ``hanging``, beyond which the sign is clear
_LONG_BONES = ("forearm", "hand", "upper_arm", "shin", "thigh")
_CALIBRATED = "calibrated"  # in place of a pose: the orientations are those of the bones
_USUAL_REACH = 0.25  # metres


class Reading(NamedTuple):
    """One way to read a sensor's numbers: the values of ``_KEYS``."""

    frame: str
    inverse: str
    order: str


class _Gravity(NamedTuple):
    """How the acceleration holds gravity."""

    unit: str
    factor: float  # from the parsed acceleration to m/s^2
    up: str


class _Bone(NamedTuple):
    """The sensor's axis that points down in the N-pose."""

    axis: np.ndarray
    trust: float  # 1 if it is known

    @classmethod
    def guessed(cls, usual: np.ndarray) -> "_Bone":
        """From the mean of the downward direction. A limb that is mostly held up gets it wrong."""
        length = float(np.linalg.norm(usual))
        return cls(usual / max(length, 1e-9), 0.4 * min(1.0, length / 0.3))


@dataclass
class _Sensor:
    """A track, and the few parts of it that are looked at."""

    name: str
    track: Track
    stated: Reading
    still: tuple[float, float] | None  # the calibration, on the track's clock

    @cached_property
    def sample(self) -> Track:
        return subsample(self.track)

    @cached_property
    def excerpts(self) -> Excerpts:
        excerpts = Excerpts.covering(self.track.time)
        turn = np.sqrt(self.track.orientation.numpy()[excerpts.rows(8)].var(1).sum((1, 2)) / 2)
        return excerpts.spread(turn > _MIN_TURN)

    @cached_property
    def moving(self) -> tuple["_Orientations", np.ndarray]:
        orientation, acceleration = self.track.orientation.numpy(), self.track.acceleration.numpy()
        return _Orientations(self.excerpts.at(orientation), self.stated), self.excerpts.mean(acceleration)

    @cached_property
    def sampled(self) -> "_Orientations":
        return _Orientations(self.sample.orientation.numpy(), self.stated)

    def mean(self, reading: Reading) -> np.ndarray:
        """(3,): the mean acceleration in the world frame."""
        return mean_weights(self.sample) @ self.sampled.to_world(self.sample.acceleration.numpy(), reading)

    def swing(self, reading: Reading, factor: float = 1.0, up: str | None = None) -> Swing:
        """``up`` is given if the acceleration includes gravity."""
        orientations, acceleration = self.moving
        gravity = GRAVITY * _DIRECTIONS[up] if up else 0
        return Swing.of(
            orientations[reading], orientations.to_world(acceleration * factor, reading) - gravity
        )

    def rest(self, reading: Reading) -> np.ndarray | None:
        """(3, 3): the orientation in the calibration pose, if the sensor is heard and still then."""
        first, last = np.searchsorted(self.track.time, self.still or (0, 0))
        rows = self.track.orientation[first : last : 1 + (last - first) // 20]
        if first == last or angle_between(rows[0], rows).max() > 2 * MAX_ROTATION:
            return None
        return _Orientations(rows[:1].numpy(), self.stated)[reading][0]

    def bone(self, reading: Reading, up: str, pose: str | None, left: np.ndarray | None) -> "_Bone":
        """``pose`` is the calibration's, or ``_CALIBRATED``. ``left`` was to the subject's left in it."""
        is_arm, side = self.name.endswith(("arm", "hand")), 1 if self.name.startswith("left") else -1
        if pose == _CALIBRATED:
            return _Bone(side * _DIRECTIONS["x"] if is_arm else _DIRECTIONS["-y"], 1.0)
        usual, rest = -_DIRECTIONS[up] @ self.moving[0][reading].mean((0, 1)), self.rest(reading)
        if rest is None:
            return _Bone.guessed(usual)
        down = -_DIRECTIONS[up] @ rest
        if not is_arm or pose == "n":
            return _Bone(down, 1.0)
        guess = _Bone.guessed(usual - down * (usual @ down))  # the arm was level then, and mostly hangs
        if left is None:
            return guess
        outwards = side * left @ rest  # which rests on the facing and the headings, so both must agree
        return _Bone(outwards, 1.0 if outwards @ guess.axis > 0.5 else 0.0)


class _Orientations:
    """(..., 3, 3) matrices that were parsed as ``stated``, and what each other reading makes of them."""

    def __init__(self, matrices: np.ndarray, stated: Reading) -> None:
        self._stated = stated
        self._by_order = {stated.order: matrices.swapaxes(-1, -2) if stated.inverse == "true" else matrices}

    def __getitem__(self, reading: Reading) -> np.ndarray:
        if reading.order not in self._by_order:
            quaternions = roma.rotmat_to_unitquat(torch.from_numpy(self._by_order[self._stated.order]))
            shifted = quaternions.roll(1 if reading.order == "xyzw" else -1, -1)
            self._by_order[reading.order] = roma.unitquat_to_rotmat(shifted).numpy()
        matrices = self._by_order[reading.order]
        return matrices.swapaxes(-1, -2) if reading.inverse == "true" else matrices

    def to_world(self, vectors: np.ndarray, reading: Reading) -> np.ndarray:
        if reading.frame == "world":
            return vectors
        return np.einsum("...ij,...j->...i", self[reading], vectors)


def fit_fused(
    tracks: Mapping[str, Track],
    options: Mapping[str, str],
    *,
    quaternions: bool = False,
    window: Window | None = None,
    calibrated: bool = False,
) -> dict[str, Fit]:
    """The fits of tracks that share their ``options``. There are none if no convention explains them.

    The order is in question if they were parsed from ``quaternions``. ``calibrated``
    orientations are those of the bones.
    """
    stated = Reading(*(options[key] for key in _KEYS))
    orders = ("wxyz", "xyzw") if quaternions else (stated.order,)
    readings = [Reading(*values) for values in product(FRAMES, ("false", "true"), orders)]
    origin = max(tracks[name].time[0] for name in (SENSORS if tracks.keys() >= set(SENSORS) else tracks))
    still = (origin + window.start, origin + window.end) if window and not window.recording else None
    sensors = [_Sensor(name, track, stated, still) for name, track in tracks.items()]
    feels_gravity = 2 * sum(_feels_gravity(sensor.sample) for sensor in sensors) > len(sensors)
    is_free = not feels_gravity and all(map(_averages_out, sensors))
    if fitting := ({} if is_free else _with_gravity(sensors, readings, options)):
        fits = _fit_with_gravity(sensors, fitting, options)
    elif feels_gravity:
        return {}
    else:
        fits = _fit_free(sensors, readings, options, window, calibrated)
    return {key: fit for key, fit in fits.items() if quaternions or key != "orientation.order"}


def _feels_gravity(track: Track) -> bool:
    """Whether the acceleration never comes near zero, as gravity in any unit from g upwards does not."""
    low, middle = np.quantile(track.acceleration.norm(dim=1).numpy(), [0.1, 0.5])
    return bool(middle > 0.7 and low > 0.6 * middle)


def _averages_out(sensor: _Sensor) -> bool:
    """Whether the stated reading has no gravity. Another may mistake the pull of a spin for it."""
    size = float(sensor.sample.acceleration.norm(dim=1).mean())
    return bool(np.linalg.norm(sensor.mean(sensor.stated)) < 0.4 * size)


def _with_gravity(
    sensors: list[_Sensor], readings: list[Reading], options: Mapping[str, str]
) -> dict[Reading, _Gravity]:
    """The readings under which every sensor measures gravity on average."""
    stated_unit, stated_up = options["acceleration.unit"], options.get("orientation.up")
    is_short = np.ptp(sensors[0].track.time) < 2  # could be a jump, which looks like inverted gravity
    sizes = [sensor.sample.acceleration.norm(dim=1).numpy() for sensor in sensors]
    weakest, lull = min(size.mean() for size in sizes), np.median([np.quantile(size, 0.1) for size in sizes])
    found = {}
    for reading in readings:
        means, best = np.stack([sensor.mean(reading) for sensor in sensors]), np.inf
        counts = counted_unit(stated_unit, float(np.median(np.linalg.norm(means, axis=1))))
        for unit, factor in (named_units("acceleration", stated_unit) | counts).items():
            is_steady = weakest * factor < 1.6 * GRAVITY and lull * factor > 0.1 * GRAVITY
            if weakest * factor < 0.8 * GRAVITY or not (is_steady or unit == stated_unit):
                continue
            tolerances = [tolerance(sensor.sample, factor) for sensor in sensors]
            for up in dict.fromkeys([*AXES[:3], stated_up or "z"] if is_short else AXES):
                errors = np.linalg.norm(means * factor - GRAVITY * _DIRECTIONS[up], axis=1)
                is_stated = (reading, unit, options["acceleration.gravity"]) == (
                    sensors[0].stated,
                    stated_unit,
                    "included",
                ) and up in ([stated_up] if stated_up else ["y", "z"])
                limit = np.inf if is_stated else 2.5 if unit == stated_unit else 1.3
                error = errors.mean() + 1.0 * (unit in counts) - 2.5 * is_stated
                if np.median(errors) < limit and (errors < tolerances).all() and error < best:
                    found[reading], best = _Gravity(unit, factor, up), error
    return found


def _fit_with_gravity(
    sensors: list[_Sensor], fitting: Mapping[Reading, _Gravity], options: Mapping[str, str]
) -> dict[str, Fit]:
    stated_unit, stated_up = options["acceleration.unit"], options.get("orientation.up")
    swings = {r: {s.name: s.swing(r, *gravity[1:]) for s in sensors} for r, gravity in fitting.items()}
    reading, fits = _choose(swings, sensors[0].stated, strictness=1.5)
    unit, _, up = fitting[reading]
    fits["acceleration.gravity"] = _against(
        "included", options["acceleration.gravity"], "gravity is left in the acceleration"
    )
    fits["acceleration.unit"] = _against(
        unit, stated_unit, f"the acceleration is not in {stated_unit}: it is in {unit.removeprefix('-')}"
    )
    expected = stated_up or (up[-1] if up[-1] in "yz" else "y")
    fits["orientation.up"] = _against(up, expected, f"gravity shows that {up} is up")
    if up == negated(expected):  # nothing in the readings tells these two causes apart
        cause = f"at rest the acceleration points along {up}"
        if stated_up or unit.endswith("g") or up == "-y":
            otherwise = f"if {up} is up in the sensors' world, keep the sign and set orientation.up to {up}"
            fits["acceleration.unit"] = Fit(negated(unit), "contradicted", cause, otherwise)
            fits["orientation.up"] = Fit(expected, "open")
        else:
            otherwise = f"if {expected} is up, leave that and set acceleration.unit to {negated(unit)}"
            fits["orientation.up"] = Fit(up, "contradicted", cause, otherwise)
    return fits


def _against(value: str, stated: str, cause: str) -> Fit:
    return Fit(value, "confirmed") if value == stated else Fit(value, "contradicted", cause)


def _choose(
    swings: Mapping[Reading, Mapping[str, Swing]], stated: Reading, strictness: float = 1.0
) -> tuple[Reading, dict[str, Fit]]:
    """The reading under which levers explain the most acceleration. ``stated`` need not be among them."""

    def changes(reading: Reading) -> int:
        return sum(value != old for value, old in zip(reading, stated, strict=True))

    base = swings[min(swings, key=changes)]
    weights = {name: swing.power / (swing.power + 2) for name, swing in base.items() if len(swing.power)}
    parts = max(1, len({part_of(name) for name in weights}))
    clear = strictness * (0.25 + 0.5 / parts)  # a single limb may agree with a wrong reading by chance
    scores = {}
    for reading, each in swings.items():
        misfits = by_part({name: weighted_mean(each[name].misfit(), weights[name]) for name in weights})
        scores[reading] = -sum(misfits.values()) / np.sqrt(parts) / clear
    best = max(scores, key=lambda reading: scores[reading] - 0.2 * changes(reading))
    is_refuted = scores[best] - scores.get(stated, -np.inf) > 1
    fits = {}
    for index, (key, cause) in enumerate(zip(_KEYS, _CAUSES, strict=True)):
        rivals = {r: score for r, score in scores.items() if r[index] != best[index]}
        rival = max(rivals, key=rivals.__getitem__, default=best)
        lead = scores[best] - rivals.get(rival, -np.inf)
        if is_refuted and best[index] != stated[index]:
            other = ", ".join(
                f"{k} {new}" for k, new, old in zip(_KEYS, rival, stated, strict=True) if new != old
            )
            otherwise = f"{other} fits about as well in its place" if lead < 0.3 else ""
            fits[key] = Fit(best[index], "contradicted", cause.format(best[index]), otherwise)
        else:
            fits[key] = Fit(
                best[index], "confirmed" if best[index] == stated[index] and lead > 0.5 else "open"
            )
    return best, fits


def _fit_free(
    sensors: list[_Sensor],
    readings: list[Reading],
    options: Mapping[str, str],
    window: Window | None,
    calibrated: bool,
) -> dict[str, Fit]:
    """For acceleration without gravity. The unit comes first, since what counts as noise depends on it."""
    stated, stated_unit = sensors[0].stated, options["acceleration.unit"]
    moving = [sensor for sensor in sensors if len(sensor.excerpts)]
    swings = {reading: {sensor.name: sensor.swing(reading) for sensor in moving} for reading in readings}
    guess, factor = _unit(swings[stated], dict.fromkeys(swings[stated]), stated_unit)
    scaled = {r: {name: swing.scaled(factor) for name, swing in each.items()} for r, each in swings.items()}
    reading, fits = _choose(scaled, stated)
    if all(fit.verdict != "contradicted" for fit in fits.values()):
        reading = stated
    fits["acceleration.gravity"] = _against(
        "removed", options["acceleration.gravity"], "there is no gravity in the acceleration"
    )

    parts = len({part_of(sensor.name) for sensor in moving})
    stated_up = "y" if calibrated else options.get("orientation.up")
    pose = _CALIBRATED if calibrated else window.pose if window else None
    bones, hangs = {}, {}
    for up in ["y"] if calibrated else dict.fromkeys([stated_up or "z", "z", "y"]):
        left = _left(sensors, reading, up, window)
        bones[up] = {sensor.name: sensor.bone(reading, up, pose, left) for sensor in moving}
        hangs[up] = hanging(
            {name: scaled[reading][name].along(axis) * trust for name, (axis, trust) in bones[up].items()}
        )
    fits["orientation.up"] = _up(hangs, stated_up, parts)
    up = str(fits["orientation.up"].value)

    axes = {name: bone.axis for name, bone in bones[up].items() if bone.trust == 1}
    unit = _unit(swings[reading], axes, stated_unit)[0]
    if unit.verdict == "open" and guess.verdict == "contradicted":
        # A forearm that only twists has little acceleration too, but several limbs never do just that.
        is_clear = factor < 1 or parts > 2
        unit = guess if is_clear and not axes else Fit(guess.value, "open")
    return fits | {"acceleration.unit": _signed(unit, hangs[up], up, is_up_known=bool(stated_up))}


def _left(sensors: list[_Sensor], reading: Reading, up: str, window: Window | None) -> np.ndarray | None:
    """The direction to the subject's left in the calibration pose, going by the rig's facing."""
    facing = (window and window.facing) or DEFAULT_FACING
    if isinstance(facing, str):
        forwards = [_DIRECTIONS[facing]]
    else:
        rests = [(sensor.rest(reading), facing[sensor.name]) for sensor in sensors if sensor.name in facing]
        forwards = [rest @ _DIRECTIONS[axis] for rest, axis in rests if rest is not None]
    left = np.cross(_DIRECTIONS[up], forwards[0]) if forwards else np.zeros(3)
    return left / np.linalg.norm(left) if np.linalg.norm(left) > 0.5 else None


def _up(hangs: Mapping[str, float], stated: str | None, parts: int) -> Fit:
    """From ``hanging`` of some ``parts``, for each axis that may be up. The sign may be wrong too."""
    up, best = stated or "z", max(hangs, key=lambda axis: abs(hangs[axis]))
    if stated is None:
        return Fit(best if abs(hangs[best]) > abs(hangs[up]) + 0.1 else up, "open")
    if abs(hangs[best]) - abs(hangs[up]) > _HANGING and parts > 2:  # one limb may swing about any axis
        return Fit(best, "contradicted", f"the limbs hang as if {best} were up")
    return Fit(up, "confirmed" if up == best and abs(hangs[up]) > _HANGING else "open")


def _unit(
    swings: Mapping[str, Swing], axes: Mapping[str, np.ndarray | None], stated: str
) -> tuple[Fit, float]:
    """The unit, and its factor, under which the acceleration takes a lever of a limb's length."""
    reaches = {name: swings[name].reach(axis) for name, axis in axes.items()}
    limbs = [reach for name, reach in reaches.items() if name.endswith(_LONG_BONES) and len(reach)]
    rows = np.concatenate([np.zeros((0, 2)), *(limbs or reaches.values())])
    if not len(rows):
        return Fit(stated, "open"), 1.0
    reach, size = np.median(rows, axis=0)
    if reach < 1e-3:
        return Fit(stated, "contradicted", "the limbs swing, but there is no acceleration"), 1.0
    too_small, too_large = reach < (0.055 if limbs else 0.035), reach > 1.5 and size > 20
    if not too_small and not too_large:
        return Fit(stated, "confirmed" if 0.11 < reach < 0.8 else "open"), 1.0
    units = named_units("acceleration", stated)
    unit = min(units, key=lambda name: abs(np.log(reach * units[name] / _USUAL_REACH)))
    amount = f"about {_USUAL_REACH / reach:.0f} times too small" if too_small else "far too large"
    cause = f"the acceleration is {amount} for the way the limbs swing"
    if not 0.1 < reach * units[unit] < 0.7:
        return Fit(unit, "contradicted", cause, "it may be in counts, whose size the manual gives"), units[
            unit
        ]
    return Fit(unit, "contradicted", cause), units[unit]


def _signed(unit: Fit, hang: float, up: str, is_up_known: bool) -> Fit:
    """``unit``, with the sign under which the limbs hang from their joints."""
    if hang < -_HANGING and is_up_known:
        cause = " and ".join(
            filter(None, [unit.cause, "the acceleration has the opposite sign to the swings"])
        )
        otherwise = (
            f"if {negated(up)} is up in the sensors' world, keep the sign and set orientation.up to that"
        )
        return Fit(negated(str(unit.value)), "contradicted", cause, otherwise)
    if unit.verdict == "contradicted":
        return unit
    verdict: Verdict = unit.verdict if hang > _HANGING / 2 else "open"
    return Fit(negated(str(unit.value)) if hang < -_HANGING else unit.value, verdict)
