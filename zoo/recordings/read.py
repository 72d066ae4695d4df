"""A user's recording, from its files to calibrated 60 Hz readings."""

import logging
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from zoo.errors import UserError, check_choice
from zoo.formats.imu.columns import find_layout
from zoo.formats.imu.rig import Rig, read_rig
from zoo.formats.motion.npz import check_version, load_arrays
from zoo.recordings import checks
from zoo.recordings.calibrate import _calibrate
from zoo.recordings.find import Sources, _locate
from zoo.recordings.gravity import _without_gravity
from zoo.recordings.motion_file import _READINGS, _from_arrays, _from_motion
from zoo.recordings.parse import _check_alike, _check_rate, read_tracks
from zoo.recordings.readings import Recording
from zoo.recordings.resample import synchronise
from zoo.sensors.layout import ALL_SENSORS, SENSORS

log = logging.getLogger(__name__)

MOTION_SUFFIXES = (".npz", ".mvnx", ".xml", ".bvh", ".amc", ".pkl", ".pt", ".npy")


def read_recording(
    path: Path, rig: Path | None = None, sensors: Sequence[str] = SENSORS, *, partial: bool = False
) -> Recording:
    """Read the named sensors from a file or a folder; with ``partial``, those of them that it has."""
    for name in sensors:
        check_choice("sensors", name, ALL_SENSORS)
    if not path.exists():
        raise UserError(f"{path}: no such file or folder.")
    if path.is_dir() or path.suffix.lower() not in MOTION_SUFFIXES:
        orientation, acceleration, names = read_sensor_files(path, rig, sensors, partial)
        return Recording(orientation, acceleration, names, measured=names)
    if rig is not None:
        raise UserError(f"{path} is calibrated already, and names its sensors. Leave out rig={rig}.")
    if path.suffix.lower() == ".npz" and set(sensors) <= set(SENSORS):
        check_version(path)
        arrays = load_arrays(path, ("fps", "imu_measured", *_READINGS))
        if "imu_orientation" in arrays:
            return _from_arrays(path, arrays, tuple(sensors))
    return _from_motion(path, tuple(sensors), partial)


def read_sensor_files(
    path: Path, rig_path: Path | None, sensors: Sequence[str], partial: bool
) -> tuple[Tensor, Tensor, tuple[str, ...]]:
    """Calibrated 60 Hz orientation (T, S, 3, 3) and acceleration (T, S, 3), and the S sensors' names."""
    rig = Rig() if rig_path is None else read_rig(rig_path)
    sources = _locate(Sources(path, rig), rig_path, sensors, partial)
    layouts = {name: find_layout(source, rig) for name, source in sources.items()}
    _check_alike(layouts)
    tracks = read_tracks(layouts, rig)
    if any("orientation" not in layout.columns for layout in layouts.values()):
        log.info(f"{path}: no orientation is read; VQF computed it from the raw readings.")
    checks.check_distinct(tracks)
    checks.check_frozen(tracks)
    _check_rate(tracks, layouts, rig)
    tracks = _without_gravity(tracks, layouts, rig, path)
    first = next(iter(tracks.values()))
    if rig.calibration is None and (first.up != "y" or not first.has_heading):
        raise UserError(
            f"{path}: readings in a world with {first.up} up need a calibration. "
            "Add `calibration: {pose: n, start: 0, end: 2}` to the rig, with the seconds of standing still."
        )
    readings = synchronise(tracks)
    if rig.calibration is None:
        orientation, acceleration = readings.orientation, readings.acceleration
    else:
        orientation, acceleration = _calibrate(readings, tracks, rig.calibration, rig_path)
    checks.check_scale(orientation, acceleration, list(tracks), "acceleration.unit" in rig.options, path)
    doubt = checks.doubt_posture(orientation, list(tracks), rig.calibration.pose if rig.calibration else None)
    if doubt:
        log.warning(doubt)
    names = tuple(name for name in tracks if name in sensors)  # they come first
    return orientation[:, : len(names)], acceleration[:, : len(names)], names
