"""A user's recording, from its files to calibrated 60 Hz readings."""

from collections.abc import Sequence
from pathlib import Path

from zoo.errors import UserError, check_choice
from zoo.formats.imu.rig import Rig, read_rig
from zoo.recordings.calibrate import calibrate
from zoo.recordings.checks import check_recording, check_tracks
from zoo.recordings.find import find_sensors
from zoo.recordings.gravity import remove_gravity
from zoo.recordings.motion_file import read_motion_file
from zoo.recordings.parse import parse_tracks
from zoo.recordings.readings import Recording
from zoo.recordings.resample import resample
from zoo.sensors.layout import ALL_SENSORS, SENSORS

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
        return _read_sensor_files(path, rig, sensors, partial)
    if rig is not None:
        raise UserError(f"{path} is calibrated already, and names its sensors. Leave out rig={rig}.")
    return read_motion_file(path, tuple(sensors), partial)


def _read_sensor_files(path: Path, rig_path: Path | None, sensors: Sequence[str], partial: bool) -> Recording:
    rig = Rig() if rig_path is None else read_rig(rig_path)
    schemas = find_sensors(path, rig, rig_path, sensors, partial)
    tracks = parse_tracks(schemas, rig, path)
    check_tracks(tracks, schemas, rig)
    tracks = remove_gravity(tracks, schemas, rig, path)
    readings = resample(tracks)
    recording = calibrate(readings, tracks, rig.calibration, rig_path)
    check_recording(recording, rig, path)
    return recording.select([name for name in recording.sensors if name in sensors])
