"""The steps of ``inspect``, in order."""

from pathlib import Path

from zoo.errors import UserError
from zoo.formats.imu.rig import Rig, read_rig
from zoo.recordings.find import Sources, has_readings
from zoo.recordings.inspection.from_motion import (
    ask_for_calibration,
    check_and_guess_facing,
    guess_calibration,
    guess_conventions,
    guess_sign,
)
from zoo.recordings.inspection.from_names import guess_clock, name_columns, place_sensors
from zoo.recordings.inspection.survey import Device, Survey, read_devices, tracks_of
from zoo.recordings.sites import guess_site

_MAX_PROBLEMS = 6


def inspect_recording(path: Path, rig_path: Path | None = None) -> Survey:
    """Look at a recording. What the rig at ``rig_path`` states is kept."""
    found = Survey(path, Rig() if rig_path is None else read_rig(rig_path))
    files = Sources(path, found.rig)
    if name_columns(found, files.found):
        files = Sources(path, found.rig)
    sources = [source for source in files.found if has_readings(source, found.rig)] or files.found
    found.devices = [Device(source, files.label(source)) for source in sources]
    place_sensors(found, files)
    guess_clock(found)
    read_devices(found)
    if found.used():
        guess_conventions(found)
    if found.used():  # under the conventions that were guessed
        guess_calibration(found)
        if found.rig.calibration and any(
            track.gravity == "removed" for track in tracks_of(found)[0].values()
        ):
            guess_conventions(found)  # the pose shows which way the bones point, and so the sign
        guess_sign(found)
        check_and_guess_facing(found)
    else:
        ask_for_calibration(found)
    faults = list(dict.fromkeys(device.fault for device in found.devices if device.fault))
    faults += [str(error) for file, error in files.unreadable.items() if guess_site([file.stem])]
    found.problems[:0] = faults[:_MAX_PROBLEMS]
    if len(faults) > _MAX_PROBLEMS:
        found.problems.append(f"{len(faults) - _MAX_PROBLEMS} further sensor(s) have faults too.")
    if not any(device.schema for device in found.devices):
        raise UserError(faults[0])
    if unplaced := sum(device.site is None for device in found.devices):
        found.problems.append(
            f"Name the sites of {unplaced} sensor(s) in the rig. Those without one are not used."
        )
    return found
