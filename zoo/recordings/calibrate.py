"""Step 6: calibrate the sensors' orientations to those of the bones, from the rig's still interval."""

import logging
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path

from zoo.errors import UserError
from zoo.formats.imu.rig import MIN_WINDOW, Window
from zoo.recordings.headings import MIN_FRAMES, Worn, common_heading, turned
from zoo.recordings.readings import Recording, Resampled, Track
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import DEFAULT_FACING, Calibration, find_movement, level_axis

log = logging.getLogger(__name__)

_SEARCH_SECONDS = 120  # seconds in which a better calibration window is looked for


def calibrate(
    readings: Resampled,
    tracks: Mapping[str, Track],
    window: Window | None,
    rig_path: Path | None,
    any_heading: bool = True,
    standing: Resampled | None = None,
    given: Sequence[str] | None = None,
) -> Recording:
    """Readings in the project's conventions. Without a ``window`` they are taken to be in them already.

    Unless the rig keeps them, the headings are first checked against the motion: those of the ``given``
    sensors against their own alone. If it does keep them, ``any_heading`` lets an N-pose without a pelvis
    sensor do without ``facing``: that gives the right directions of the limbs, but not their twist.
    ``standing`` has the same sensors' readings in another recording, if the window lies in that.
    """
    names, orientation, acceleration = tuple(tracks), readings.orientation, readings.acceleration
    if window is None:
        return Recording(orientation, acceleration, names, measured=names)
    counted, still = standing or readings.part(slice(readings.origin, None)), _frames(window)
    when = f"{rig_path}: calibration from {window.start:g} to {window.end:g} s"
    _check_window(counted, names, still, when)
    up = next(iter(tracks.values())).up or "y"
    posed = counted.orientation[still], counted.acceleration[still]
    from_motion = _goes_by_motion(readings, tracks, window)
    facing = level_axis(up) if from_motion else _facing(tracks, window, up, rig_path, any_heading)
    try:
        if from_motion:
            over_time, in_pose = common_heading(Worn.of(readings, tracks, window, standing), given)
            orientation, acceleration = turned(orientation, acceleration, over_time, up)
            posed = turned(*posed, in_pose, up)
        calibration = Calibration(
            *posed,
            pose=window.pose,
            up=up,
            frame="world",
            gravity="removed",
            facing=facing,
            sensors=names,
        )
    except UserError as error:
        raise UserError(f"{when}: {error}") from error
    return Recording(*calibration(orientation, acceleration), names, measured=names)


def heard_in_calibration(
    readings: Resampled, tracks: Mapping[str, Track], window: Window | None
) -> tuple[Resampled, dict[str, Track]]:
    """Without the sensors that are silent for the whole interval, unless all are."""
    if window is None or window.recording:
        return readings, dict(tracks)
    absent = readings.lost[readings.origin :][_frames(window)].all(0).tolist()
    if all(absent):
        return readings, dict(tracks)
    for name, track in compress(tracks.items(), absent):
        log.warning(f"{name} ({track.where}) is silent during the calibration, so it is left out altogether.")
    heard = [not is_absent for is_absent in absent]
    return readings.part(columns=list(compress(range(len(heard)), heard))), dict(
        compress(tracks.items(), heard)
    )


def _frames(window: Window) -> slice:
    return slice(round(window.start * FPS), round(window.end * FPS))


def _check_window(readings: Resampled, names: Sequence[str], still: slice, when: str) -> None:
    """Refuse an interval that lies outside the recording, falls in a gap, or has movement in it."""
    orientation, acceleration = readings.orientation, readings.acceleration
    if still.stop > len(orientation) + MIN_WINDOW * FPS or len(orientation[still]) < MIN_WINDOW * FPS - 1:
        raise UserError(
            f"{when} does not lie within the recording, which lasts {len(orientation) / FPS:.2f} s. "
            "Count seconds from its start."
        )
    if readings.lost[still].any():
        name = names[int(readings.lost[still].any(0).nonzero()[0])]
        raise UserError(f"{when} falls in a gap of {name}. {_suggest_window(readings, names)}")
    movement = find_movement(orientation[still], acceleration[still], names)
    if movement:
        raise UserError(f"{when}: the subject moves ({movement}). {_suggest_window(readings, names)}")


def _goes_by_motion(readings: Resampled, tracks: Mapping[str, Track], window: Window) -> bool:
    """If not, the headings are taken as they are, or ``_facing`` says why they cannot be."""
    no_world = isinstance(window.facing, str) and not all(track.has_heading for track in tracks.values())
    return window.headings == "auto" and len(readings.lost) >= MIN_FRAMES and not no_world


def _facing(
    tracks: Mapping[str, Track], window: Window, up: str, rig_path: Path | None, any_heading: bool
) -> str | dict[str, str]:
    """The ``facing`` argument of ``Calibration``, for the sensors that are present."""
    names, facing = list(tracks), window.facing or DEFAULT_FACING
    if not isinstance(facing, str):
        heading_sensor = next(iter(facing))
        if heading_sensor in names:
            facing = {name: axis for name, axis in facing.items() if name in names}
        elif any_heading and window.facing is None and window.pose == "n":
            facing = level_axis(up)  # hanging limbs point down, whichever way one faces
        else:
            raise UserError(
                f"{rig_path}: there is no {heading_sensor} sensor to tell the way the subject faced. "
                "Set calibration.facing to a world axis, or to a sensor's forward axis, "
                f"as in {{{names[0]}: z}}."
            )
    no_heading = not all(track.has_heading for track in tracks.values())
    if no_heading and (isinstance(facing, str) or len(facing) < len(names)):
        raise UserError(
            f"{rig_path}: without a magnetometer, a sensor does not know its heading. Record that too, or "
            "name each sensor's axis that points forwards during calibration, as "
            f"`facing: {{{', '.join(f'{name}: z' for name in names)}}}` under calibration."
        )
    return facing


def _suggest_window(readings: Resampled, names: Sequence[str]) -> str:
    """Advice that names the first interval in which the subject stands still."""
    step, end = FPS // 2, min(len(readings.lost), _SEARCH_SECONDS * FPS)

    def is_still(start: int, stop: int) -> bool:
        part = slice(start, stop)
        movement = find_movement(readings.orientation[part], readings.acceleration[part], names)
        return stop <= end and not movement and not readings.lost[part].any()

    for start in range(0, end - FPS + 1, step):
        if is_still(start, start + FPS):
            stop = start + FPS
            while stop < start + 4 * FPS and is_still(start, stop + step):
                stop += step
            return f"All is still from {start / FPS:g} to {stop / FPS:g} s: use that if it shows the pose."
    return (
        "If the pose is in another recording, name that as calibration.recording. "
        "If not, record again, and begin with three seconds of standing still."
    )
