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
from zoo.formats.motion.npz import check_version, load_arrays
from zoo.recordings.checks import MIN_SWING_RATIO, check_frozen, swing_ratio
from zoo.recordings.gravity import check_gravity
from zoo.recordings.readings import Recording, Track
from zoo.recordings.resample import resample
from zoo.sensors.layout import ALL_SENSORS, SENSORS

log = logging.getLogger(__name__)

_READINGS = ("imu_orientation", "imu_acceleration")


def read_motion_file(path: Path, sensors: tuple[str, ...], partial: bool) -> Recording:
    """The readings that a file stores, or else those of ideal sensors on the motion that it holds."""
    if path.suffix.lower() == ".npz" and set(sensors) <= set(SENSORS):
        check_version(path)
        arrays = load_arrays(path, ("fps", "imu_measured", *_READINGS))
        if "imu_orientation" in arrays:
            return _from_arrays(path, arrays, sensors)
    return _from_motion(path, sensors, partial)


def _from_motion(path: Path, sensors: tuple[str, ...], partial: bool) -> Recording:
    motions = read_motions(path)
    if len(motions) != 1:
        raise UserError(f"{path} holds {len(motions)} sequences. Take one out with `convert` first.")
    (motion,) = motions
    if not motion.measured:
        log.info(f"{path} has no sensor readings: simulating them from its motion.")
        clip, columns = pick_clip(motions, None, Body(), path), [*map(ALL_SENSORS.index, sensors)]
        _log_notes(path, clip.notes)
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
    _log_notes(path, motion.notes)
    names, time = tuple(name for name in sensors if name not in missing), np.arange(len(motion.rotations))
    tracks = {}
    for name in names:
        orientation, acceleration = motion.measured[name]
        tracks[name] = Track(
            where=str(path), time=time / motion.fps, orientation=orientation, acceleration=acceleration
        )
    check_frozen(tracks)
    readings = resample(tracks)
    return Recording(readings.orientation, readings.acceleration, names, measured=names)


def _log_notes(path: Path, notes: Sequence[str]) -> None:
    for note in notes:
        log.warning(f"{path.name}: {note}.")


def _from_arrays(path: Path, arrays: Mapping[str, np.ndarray], sensors: tuple[str, ...]) -> Recording:
    """The readings of an ``.npz`` as they are stored; the motion beside them is not needed."""
    try:
        fps = float(arrays["fps"].item())
        orientations, accelerations = (
            torch.from_numpy(arrays[name].astype(np.float32)) for name in _READINGS
        )
        is_measured = dict(zip(SENSORS, arrays.get("imu_measured", [True] * len(SENSORS)), strict=True))
    except KeyError as error:
        raise UserError(f"{path}: it lacks the array {error}.") from error
    except (TypeError, ValueError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape ({error}).") from error
    if accelerations.shape[1:] != (len(SENSORS), 3) or orientations.shape != (*accelerations.shape, 3):
        raise UserError(f"{path}: imu_orientation and imu_acceleration must be (T, 6, 3, 3) and (T, 6, 3).")
    if not MIN_FPS <= fps <= MAX_FPS or len(accelerations) / fps > MAX_SECONDS:
        raise UserError(
            f"{path}: fps must be from {MIN_FPS:g} to {MAX_FPS:g}, for {MAX_SECONDS // 3600} hours at most."
        )
    tracks = {}
    for name in sensors:
        orientation, acceleration = (
            orientations[:, SENSORS.index(name)],
            accelerations[:, SENSORS.index(name)],
        )
        complete = orientation.isfinite().flatten(1).all(1) & acceleration.isfinite().all(1)
        orientation, acceleration = orientation[complete], acceleration[complete]
        if len(orientation) < 2:
            raise UserError(f"{path}: {name} has fewer than two readings.")
        if (orientation @ orientation.mT - torch.eye(3)).abs().max() > 0.1 or orientation.det().min() < 0:
            raise UserError(f"{path}: imu_orientation holds matrices of {name} that are not rotations.")
        time = np.flatnonzero(complete.numpy()) / fps
        tracks[name] = Track(where=str(path), time=time, orientation=orientation, acceleration=acceleration)
    if all(is_measured.values()):  # a simulated bone may well be rigid
        check_frozen(tracks)
    try:
        check_gravity(tracks, DEFAULTS, path)
    except UserError as error:
        raise UserError(
            f"{path}: imu_acceleration is not zero on average. Store it in m/s^2, in the world frame, "
            "and with gravity taken out."
        ) from error
    readings = resample(tracks)
    ratio = swing_ratio(readings.orientation, readings.acceleration, sensors)
    if ratio is not None and ratio < MIN_SWING_RATIO:
        log.warning(f"{path}: imu_acceleration is too small for the way the limbs swing. Is it in g?")
    measured = tuple(name for name in sensors if is_measured[name])
    if not measured:
        log.info(f"{path}: its readings were simulated from a motion.")
    elif simulated := [name for name in sensors if not is_measured[name]]:
        log.warning(f"{path}: the readings of {', '.join(simulated)} were simulated, not measured.")
    return Recording(readings.orientation, readings.acceleration, sensors, measured)
