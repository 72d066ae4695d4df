"""Readings from a motion file. They are calibrated already, or are simulated from the motion."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from zoo.body.body import Body
from zoo.data.clip import pick_clip
from zoo.errors import UserError
from zoo.formats.detect import read_motions
from zoo.formats.imu.columns import DEFAULTS
from zoo.formats.motion.base import MAX_FPS, MAX_SECONDS, MIN_FPS, Motion
from zoo.formats.motion.npz import check_version, load_arrays, stored_layout
from zoo.recordings.checks import check_frozen, without_frozen
from zoo.recordings.contradictions import causes_of
from zoo.recordings.fit_fused import fit_fused
from zoo.recordings.gravity import check_gravity
from zoo.recordings.readings import MissingSensorsError, Recording, Track
from zoo.recordings.resample import resample, resample_whole
from zoo.sensors.layout import ALL_SENSORS

log = logging.getLogger(__name__)

_READINGS = ("imu_orientation", "imu_acceleration")


def read_motion_file(path: Path, sensors: tuple[str, ...], partial: bool) -> Recording:
    """The readings that a file stores, or else those of ideal sensors on the motion that it holds."""
    arrays, layout = _stored(path)
    if layout.keys() >= set(sensors):
        return _from_arrays(path, arrays, layout, sensors, whole=False)
    if real := [name for name, is_real in layout.items() if is_real]:
        return _from_arrays(path, arrays, layout, _among(path, real, sensors, partial), whole=False)
    motion = _motion(path)
    if not _real(motion):
        return _simulated(path, motion, sensors)
    return _from_motion(path, motion, _among(path, _real(motion), sensors, partial), whole=False)


def read_worn_in_motion_file(
    path: Path, sensors: tuple[str, ...] | None, simulated: tuple[str, ...]
) -> Recording:
    """A file's real readings; without any, the simulated ones that it stores; or else new ones."""
    arrays, layout = _stored(path)
    real = [name for name, is_real in layout.items() if is_real]
    if real or (layout and layout.keys() >= set(sensors or ())):
        chosen = _among(path, layout, sensors, partial=False) if sensors else tuple(real or layout)
        return _from_arrays(path, arrays, layout, chosen, whole=True)
    motion = _motion(path)
    if not _real(motion):
        return _simulated(path, motion, sensors or simulated)
    chosen = _among(path, _real(motion), sensors or ALL_SENSORS, partial=sensors is None)
    return _from_motion(path, motion, chosen, whole=True)


def _stored(path: Path) -> tuple[dict[str, np.ndarray], dict[str, bool]]:
    """The arrays of an ``.npz`` with readings, and whether each of its sensors is real."""
    if path.suffix.lower() != ".npz":
        return {}, {}
    check_version(path)
    arrays = load_arrays(path, ("fps", "imu_sensors", "imu_measured", *_READINGS))
    if "imu_orientation" not in arrays:
        return {}, {}
    if missing := [key for key in ("fps", *_READINGS) if key not in arrays]:
        raise UserError(f"{path}: it lacks the array '{missing[0]}'.")
    return arrays, stored_layout(path, arrays)


def _among(path: Path, present: Collection[str], sensors: Sequence[str], partial: bool) -> tuple[str, ...]:
    missing = [name for name in sensors if name not in present]
    if missing and (not partial or len(missing) == len(sensors)):
        raise MissingSensorsError(
            f"{path}: the recording has no sensor on {', '.join(missing)}. Record with those too, "
            "or use `convert` for the motion that the file holds."
        )
    return tuple(name for name in sensors if name in present)


def _motion(path: Path) -> Motion:
    motions = read_motions(path)
    if len(motions) != 1:
        raise UserError(f"{path} holds {len(motions)} sequences. Take one out with `convert` first.")
    return motions[0]


def _real(motion: Motion) -> list[str]:
    return [name for name in motion.measured if name not in motion.simulated]


def _simulated(path: Path, motion: Motion, sensors: tuple[str, ...]) -> Recording:
    log.info(f"{path} has no sensor readings: simulating them from its motion.")
    clip = pick_clip([motion], None, Body(), path)
    _log_notes(path, clip.notes)
    return Recording(clip.sensor_orientation, clip.sensor_acceleration, ALL_SENSORS, ()).select(sensors)


def _from_motion(path: Path, motion: Motion, sensors: tuple[str, ...], whole: bool) -> Recording:
    motion.check(path)
    if len(motion.rotations) < 2:
        raise UserError(f"{path}: it has fewer than two readings.")
    _log_notes(path, motion.notes)
    tracks, time = {}, np.arange(len(motion.rotations)) / motion.fps
    for name in sensors:
        orientation, acceleration = motion.measured[name]
        tracks[name] = Track(where=str(path), time=time, orientation=orientation, acceleration=acceleration)
    tracks = _unfrozen(tracks, whole)
    if causes := causes_of(fit_fused(tracks, DEFAULTS, calibrated=True)):
        log.warning(f"{path}: the sensors' readings do not fit one another: {causes}. Export it again.")
    return _resampled(tracks, sensors, whole)


def _unfrozen(tracks: dict[str, Track], whole: bool) -> dict[str, Track]:
    if whole:
        return without_frozen(tracks)
    check_frozen(tracks)
    return tracks


def _resampled(tracks: Mapping[str, Track], real: Collection[str], whole: bool) -> Recording:
    """``whole``: over the time of any sensor, with NaN for a silent one."""
    readings = resample_whole(tracks) if whole else resample(tracks)
    measured = tuple(name for name in tracks if name in real)
    recording = Recording(readings.orientation, readings.acceleration, tuple(tracks), measured)
    return recording.silenced(readings.lost) if whole else recording


def _log_notes(path: Path, notes: Sequence[str]) -> None:
    for note in notes:
        log.warning(f"{path.name}: {note}.")


def _from_arrays(
    path: Path,
    arrays: Mapping[str, np.ndarray],
    layout: Mapping[str, bool],
    sensors: tuple[str, ...],
    whole: bool,
) -> Recording:
    """The readings of an ``.npz`` as they are stored; the motion beside them is not needed."""
    try:
        fps = float(arrays["fps"].item())
        orientations, accelerations = (
            torch.from_numpy(arrays[name].astype(np.float32)) for name in _READINGS
        )
    except (TypeError, ValueError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape ({error}).") from error
    if not MIN_FPS <= fps <= MAX_FPS or len(accelerations) / fps > MAX_SECONDS:
        raise UserError(
            f"{path}: fps must be from {MIN_FPS:g} to {MAX_FPS:g}, for {MAX_SECONDS // 3600} hours at most."
        )
    tracks = {}
    for name in sensors:
        column = list(layout).index(name)
        orientation, acceleration = orientations[:, column], accelerations[:, column]
        complete = orientation.isfinite().flatten(1).all(1) & acceleration.isfinite().all(1)
        orientation, acceleration = orientation[complete], acceleration[complete]
        if whole and not len(orientation) and accelerations.isfinite().any():
            log.warning(f"{path}: {name} is silent throughout, and is left out.")
            continue
        if len(orientation) < 2:
            raise UserError(f"{path}: {name} has fewer than two readings.")
        if (orientation @ orientation.mT - torch.eye(3)).abs().max() > 0.1 or orientation.det().min() < 0:
            raise UserError(f"{path}: imu_orientation holds matrices of {name} that are not rotations.")
        time = np.flatnonzero(complete.numpy()) / fps
        tracks[name] = Track(where=str(path), time=time, orientation=orientation, acceleration=acceleration)
    if not tracks:
        raise UserError(f"{path}: there are no readings of {', '.join(sensors)}.")
    real = [name for name in tracks if layout[name]]
    if len(real) == len(tracks):  # a simulated bone may well be rigid
        tracks = _unfrozen(tracks, whole)
    fits = fit_fused(tracks, DEFAULTS, calibrated=True)
    remedy = "Store it in m/s^2, in the world frame, and with gravity taken out."
    try:
        check_gravity(tracks, path)
    except UserError as error:
        raise UserError(f"{path}: imu_acceleration is not zero on average. {remedy}") from error
    if "acceleration.gravity" in fits and fits["acceleration.gravity"].value == "included":
        raise UserError(f"{path}: imu_acceleration is not zero on average. {remedy}")
    if causes := causes_of(fits):
        log.warning(f"{path}: imu_acceleration does not fit imu_orientation: {causes}. {remedy}")
    recording = _resampled(tracks, real, whole)
    if not real:
        log.info(f"{path}: its readings were simulated from a motion.")
    elif simulated := [name for name in tracks if name not in real]:
        log.warning(f"{path}: the readings of {', '.join(simulated)} were simulated, not measured.")
    return recording
