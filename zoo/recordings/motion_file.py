"""Readings from a motion file. They are calibrated already, or are simulated from the motion."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from zoo.body.body import Body
from zoo.data.clip import pick_clip
from zoo.errors import UserError
from zoo.formats.detect import read_motions
from zoo.formats.imu.columns import DEFAULTS
from zoo.formats.motion.base import MAX_FPS, MAX_SECONDS, MIN_FPS
from zoo.recordings.checks import MIN_SWING_RATIO, check_frozen, swing_ratio
from zoo.recordings.gravity import check_gravity
from zoo.recordings.readings import Recording, Track
from zoo.recordings.resample import synchronise
from zoo.sensors.layout import ALL_SENSORS, SENSORS

log = logging.getLogger(__name__)

_READINGS = ("imu_orientation", "imu_acceleration")


def _from_motion(path: Path, sensors: tuple[str, ...], partial: bool) -> Recording:
    motions = read_motions(path)
    if len(motions) != 1:
        raise UserError(f"{path} holds {len(motions)} sequences. Take one out with `convert` first.")
    (motion,) = motions
    if not motion.measured:
        log.info(f"{path} has no sensor readings: simulating them from its motion.")
        clip, columns = pick_clip(motions, None, Body(), path), [*map(ALL_SENSORS.index, sensors)]
        _tell(path, clip.notes)
        return Recording(
            clip.sensor_orientation[:, columns], clip.sensor_acceleration[:, columns], sensors, ()
        )
    motion.check(path)
    missing = [name for name in sensors if name not in motion.measured]
    if missing and (not partial or len(missing) == len(sensors)):
        raise UserError(
            f"{path}: the recording has no sensor on {', '.join(missing)}. Record with those too, "
            "or use `convert` for the motion that the file holds."
        )
    if len(motion.rotations) < 2:
        raise UserError(f"{path}: it has fewer than two readings.")
    _tell(path, motion.notes)
    names, time = tuple(name for name in sensors if name not in missing), np.arange(len(motion.rotations))
    tracks = {}
    for name in names:
        turned, felt = motion.measured[name]
        tracks[name] = Track(where=str(path), time=time / motion.fps, orientation=turned, acceleration=felt)
    check_frozen(tracks)
    readings = synchronise(tracks)
    return Recording(readings.orientation, readings.acceleration, names, measured=names)


def _tell(path: Path, notes: Sequence[str]) -> None:
    for note in notes:
        log.warning(f"{path.name}: {note}.")


def _from_arrays(path: Path, arrays: Mapping[str, np.ndarray], sensors: tuple[str, ...]) -> Recording:
    """The readings of an ``.npz`` as they are stored; the motion beside them is not needed."""
    try:
        fps = float(arrays["fps"].item())
        turned, felt = (torch.from_numpy(arrays[name].astype(np.float32)) for name in _READINGS)
        real = dict(zip(SENSORS, arrays.get("imu_measured", [True] * len(SENSORS)), strict=True))
    except KeyError as error:
        raise UserError(f"{path}: it lacks the array {error}.") from error
    except (TypeError, ValueError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape ({error}).") from error
    if felt.shape[1:] != (len(SENSORS), 3) or turned.shape != (*felt.shape, 3):
        raise UserError(f"{path}: imu_orientation and imu_acceleration must be (T, 6, 3, 3) and (T, 6, 3).")
    if not MIN_FPS <= fps <= MAX_FPS or len(felt) / fps > MAX_SECONDS:
        raise UserError(
            f"{path}: fps must be from {MIN_FPS:g} to {MAX_FPS:g}, for {MAX_SECONDS // 3600} hours at most."
        )
    tracks = {}
    for name in sensors:
        orientation, acceleration = turned[:, SENSORS.index(name)], felt[:, SENSORS.index(name)]
        whole = orientation.isfinite().flatten(1).all(1) & acceleration.isfinite().all(1)
        orientation, acceleration = orientation[whole], acceleration[whole]
        if len(orientation) < 2:
            raise UserError(f"{path}: {name} has fewer than two readings.")
        if (orientation @ orientation.mT - torch.eye(3)).abs().max() > 0.1 or orientation.det().min() < 0:
            raise UserError(f"{path}: imu_orientation holds matrices of {name} that are not rotations.")
        time = np.flatnonzero(whole.numpy()) / fps
        tracks[name] = Track(where=str(path), time=time, orientation=orientation, acceleration=acceleration)
    if all(real.values()):  # a simulated bone may well be rigid
        check_frozen(tracks)
    try:
        check_gravity(tracks, DEFAULTS, path)
    except UserError as error:
        raise UserError(
            f"{path}: imu_acceleration is not zero on average. Store it in m/s^2, in the world frame, "
            "and with gravity taken out."
        ) from error
    readings = synchronise(tracks)
    ratio = swing_ratio(readings.orientation, readings.acceleration, sensors)
    if ratio is not None and ratio < MIN_SWING_RATIO:
        log.warning(f"{path}: imu_acceleration is too small for the way the limbs swing. Is it in g?")
    measured = tuple(name for name in sensors if real[name])
    if not measured:
        log.info(f"{path}: its readings were simulated from a motion.")
    elif simulated := [name for name in sensors if not real[name]]:
        log.warning(f"{path}: the readings of {', '.join(simulated)} were simulated, not measured.")
    return Recording(readings.orientation, readings.acceleration, sensors, measured)
