"""A user's recording, from its files to calibrated 60 Hz readings."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from zoo.errors import UserError, check_choice
from zoo.formats.imu.columns import Schema
from zoo.formats.imu.rig import Rig, read_rig
from zoo.recordings.calibrate import calibrate, heard_in_calibration
from zoo.recordings.checks import check_recording, check_tracks, without_frozen
from zoo.recordings.contradictions import check_conventions, check_mirrored
from zoo.recordings.find import find_sensors, find_worn
from zoo.recordings.gravity import remove_gravity
from zoo.recordings.motion_file import read_motion_file, read_worn_in_motion_file
from zoo.recordings.parse import parse_tracks
from zoo.recordings.readings import Recording, Resampled, Track
from zoo.recordings.resample import resample, resample_whole
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS, SENSORS, as_layout

log = logging.getLogger(__name__)

MOTION_SUFFIXES = (".npz", ".mvnx", ".xml", ".bvh", ".amc", ".pkl", ".pt", ".npy")


def read_recording(
    path: Path, rig: Path | None = None, sensors: Sequence[str] = SENSORS, *, partial: bool = False
) -> Recording:
    """Read the named sensors from a file or a folder; with ``partial``, those of them that it has.

    The recording covers the time that all of them share, and their gaps are interpolated.
    """
    for name in sensors:
        check_choice("sensors", name, ALL_SENSORS)
    if is_motion_file(path, rig):
        return read_motion_file(path, tuple(sensors), partial)
    return _read_sensor_files(path, rig, sensors, partial)


def read_worn(
    path: Path,
    rig: Path | None = None,
    sensors: str | Sequence[str] | None = None,
    simulated: Sequence[str] = SENSORS,
    given: Sequence[str] | None = None,
) -> Recording:
    """For an entry that takes any layout: read all sensors that were worn, or only ``sensors``.

    The recording covers the time of any of them, and a silent one reads NaN. A motion file without readings
    gets those of ``simulated``. The headings of the ``given`` sensors owe nothing to the others.
    """
    layout = None if sensors is None else as_layout(sensors)
    if is_motion_file(path, rig):
        return read_worn_in_motion_file(path, layout, tuple(simulated))
    return _read_worn_sensor_files(path, rig, layout, given)


def is_motion_file(path: Path, rig: Path | None) -> bool:
    """Whether a file is calibrated already. A rig is refused for one that is."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder.")
    if path.is_dir() or path.suffix.lower() not in MOTION_SUFFIXES:
        return False
    if rig is not None:
        raise UserError(f"{path} is calibrated already, and names its sensors. Leave out rig={rig}.")
    return True


def _read_sensor_files(path: Path, rig_path: Path | None, sensors: Sequence[str], partial: bool) -> Recording:
    rig = Rig() if rig_path is None else read_rig(rig_path)
    schemas = find_sensors(path, rig, rig_path, sensors, partial)
    tracks = parse_tracks(schemas, rig, path)
    check_tracks(tracks, schemas, rig)
    check_conventions(tracks, schemas, rig, path)
    tracks = remove_gravity(tracks, rig, path)
    readings = resample(tracks)
    standing = _standing(tracks, rig, rig_path)
    recording = calibrate(readings, tracks, rig.calibration, rig_path, standing=standing)
    check_mirrored(readings, tracks, schemas, rig, path)
    check_recording(recording, rig, path)
    return recording.select([name for name in recording.sensors if name in sensors])


def _read_worn_sensor_files(
    path: Path, rig_path: Path | None, sensors: tuple[str, ...] | None, given: Sequence[str] | None
) -> Recording:
    rig = Rig() if rig_path is None else read_rig(rig_path)
    schemas = find_worn(path, rig, rig_path, sensors)
    tracks = _with_others(schemas, path, rig, rig_path) if sensors else parse_tracks(schemas, rig, path)
    last_to_start = max(_counted(tracks), key=lambda name: tracks[name].time[0])
    origin = tracks[last_to_start].time[0]
    check_tracks({name: tracks[name] for name in schemas}, schemas, rig, frozen=False)
    tracks = {name: track for name, track in without_frozen(tracks).items() if name in schemas}
    _usable(tracks, sensors, path)
    check_conventions(tracks, schemas, rig, path)
    tracks = remove_gravity(tracks, rig, path)
    readings = resample_whole(tracks, origin)
    if rig.calibration and not rig.calibration.recording and readings.origin:
        log.warning(
            f"{last_to_start} starts {readings.origin / FPS:.1f} s late. Calibration times count from there."
        )
    readings, tracks = heard_in_calibration(readings, tracks, rig.calibration)
    standing = _standing(tracks, rig, rig_path)
    recording = calibrate(
        readings, tracks, rig.calibration, rig_path, any_heading=False, standing=standing, given=given
    )
    check_mirrored(readings, tracks, schemas, rig, path)
    check_recording(recording, rig, path)
    return recording.silenced(readings.lost).select(_usable(tracks, sensors, path))


def _standing(tracks: Mapping[str, Track], rig: Rig, rig_path: Path | None) -> Resampled | None:
    """The same sensors' readings in the recording of the calibration pose, if that is another."""
    path = rig.calibration.recording if rig.calibration else None
    if path is None:
        return None
    if not all(track.has_heading for track in tracks.values()):
        raise UserError(
            f"{rig_path}: without a magnetometer, headings do not carry over from calibration.recording. "
            "Calibrate within the recording itself."
        )
    schemas = find_worn(path, rig, rig_path, list(tracks))
    others = remove_gravity(parse_tracks(schemas, rig, path), rig, path)
    return resample({name: others[name] for name in tracks})


def _usable(tracks: Mapping[str, Track], sensors: Sequence[str] | None, path: Path) -> list[str]:
    """The wanted sensors that have not been left out. There is at least one."""
    kept = [name for name in sensors or tracks if name in tracks]
    if not kept:
        raise UserError(f"{path}: none of {', '.join(sensors or ())} can be used. Choose other sensors.")
    return kept


def _with_others(
    schemas: Mapping[str, Schema], path: Path, rig: Rig, rig_path: Path | None
) -> dict[str, Track]:
    """Some sensors' tracks, and if possible the others': a rig's times must not depend on the choice."""
    if rig.calibration:
        with suppress(UserError):  # a sensor may have been left out because it cannot be read
            return parse_tracks(find_worn(path, rig, rig_path, None, report=False) | dict(schemas), rig, path)
    return parse_tracks(schemas, rig, path)


def _counted(tracks: Mapping[str, Track]) -> Sequence[str]:
    """The sensors that must have begun before a rig's times count: the six, as for bound entries, or all."""
    return SENSORS if tracks.keys() >= set(SENSORS) else list(tracks)
