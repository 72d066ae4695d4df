"""Guesses from a recording's readings: its conventions, its calibration and the subject's facing."""

from collections.abc import Mapping
from dataclasses import replace

from zoo.errors import UserError
from zoo.formats.imu.rig import Window
from zoo.formats.imu.vendors import PLAIN
from zoo.logs import errors_only
from zoo.recordings.contradictions import check_conventions, check_mirrored
from zoo.recordings.conventions import fit_conventions
from zoo.recordings.fits import negated
from zoo.recordings.gravity import remove_gravity
from zoo.recordings.headings import facing_from_motion
from zoo.recordings.inspection.stillness import calibration_window, still_periods
from zoo.recordings.inspection.survey import Survey, read_devices, tracks_of
from zoo.recordings.readings import Track
from zoo.recordings.resample import resample_whole
from zoo.sensors.layout import ALL_SENSORS

_ALWAYS_WRITTEN = (
    "orientation.up",
    "acceleration.unit",
    "acceleration.frame",
    "acceleration.gravity",
    "gyroscope.unit",
)


def guess_conventions(found: Survey) -> None:
    """Take the conventions that the readings fit, and parse again if that changes anything.

    A vendor's own conventions are not written down, since its next file may be exported differently.
    """
    tracks, schemas = tracks_of(found)
    schema, *others = schemas.values()
    if any(other.options != schema.options for other in others):
        return  # a rig's options are for all sensors alike
    is_calibrated, changed = _is_calibrated(found), False
    fits = fit_conventions(tracks, schemas, found.rig.calibration, calibrated=is_calibrated)
    for name, fit in fits.items():
        is_option = isinstance(fit.value, str)
        differs = fit.verdict == "contradicted" or (is_option and fit.value != schema.options.get(name))
        is_needed = name in _ALWAYS_WRITTEN and name not in found.remarks
        if fit.verdict == "contradicted" or (schema.dialect is PLAIN and (differs or is_needed)):
            reason = {"confirmed": "the readings fit it", "open": "the motion cannot tell; see the manual"}
            text = "; or, ".join(filter(None, [fit.cause or reason.get(fit.verdict), fit.otherwise]))
            changed |= found.guess(name, fit.value, text or reason["confirmed"]) and differs
    if changed:
        with errors_only("zoo.recordings"):
            read_devices(found)


def guess_calibration(found: Survey) -> None:
    """Find the still periods, and take the first for the calibration."""
    tracks, is_calibrated = tracks_of(found)[0], _is_calibrated(found)
    try:
        with errors_only("zoo.recordings"):  # the report has the gaps
            readings = resample_whole(tracks, found.origin)
    except UserError as error:
        found.problems.append(str(error))
        found.one_clock = False
        return ask_for_calibration(found)
    readings = readings.part(slice(readings.origin, None))
    found.still = still_periods(readings)
    if is_calibrated:
        found.remarks["calibration"] = (
            "guess: no calibration, since these seem to be the bones' own orientations"
        )
    elif not found.rig.calibration and (seconds := calibration_window(readings, found.still, list(tracks))):
        found.rig = replace(found.rig, calibration=Window("n", *seconds))
        found.remarks["calibration.pose"] = "guess: n has the arms hanging, t has them out to the sides"
        found.remarks["calibration.start"] = "guess: an early still period; it must show the pose"
    else:
        ask_for_calibration(found)
    return None


def ask_for_calibration(found: Survey) -> None:
    if not found.rig.calibration:
        found.remarks["calibration.start"] = (
            "fill in the seconds of standing still; if in another recording, add recording: PATH"
        )
        found.problems.append("No time of standing still was found. Fill in the rig's calibration.")


def guess_sign(found: Survey) -> None:
    """Negate a raw accelerometer that mirrors the motion. Once a unit is stated, nothing else looks."""
    (tracks, schemas), rig, name = tracks_of(found), found.rig, "acceleration.unit"
    if name not in found.remarks or not rig.calibration or not all(track.raw for track in tracks.values()):
        return
    try:
        with errors_only("zoo.recordings"):
            tracks = remove_gravity(tracks, rig, found.path)
            readings = resample_whole(tracks, found.origin)
    except UserError:
        return  # the last check reports it
    unstated = replace(rig, options={key: value for key, value in rig.options.items() if key != name})
    try:
        check_mirrored(readings, tracks, schemas, unstated, found.path)
    except UserError:
        reason = "with the other sign, the subject would face backwards in a magnetic field that points up"
        found.guess(name, negated(rig.options[name]), reason)
        with errors_only("zoo.recordings"):
            read_devices(found)


def check_and_guess_facing(found: Survey) -> None:
    """Note what reading would refuse. If it would not, go on to the facing."""
    (tracks, schemas), rig = tracks_of(found), found.rig
    if not tracks:
        return
    if not (rig.calibration or _is_calibrated(found)):
        rig = replace(rig, calibration=Window("n", 0, 1, recording=found.path))
    try:
        check_conventions(tracks, schemas, rig, found.path)
        _guess_facing(found, remove_gravity(tracks, rig, found.path))
    except UserError as error:
        found.problems.append(str(error))


def _guess_facing(found: Survey, tracks: Mapping[str, Track]) -> None:
    """Name the axis that pointed forwards, so that the rig also serves a trial or layout that shows less."""
    window = found.rig.calibration
    if "calibration.pose" not in found.remarks or window is None or not tracks.keys() <= set(ALL_SENSORS):
        return
    with errors_only("zoo.recordings"):
        facing = facing_from_motion(resample_whole(tracks, found.origin), tracks, window)
    if facing:
        found.rig = replace(found.rig, calibration=replace(window, facing=facing))
        found.remarks["calibration.facing"] = "guess: from the motion"


def _is_calibrated(found: Survey) -> bool:
    """Whether a plain table seems to hold the bones' orientations, in the project's conventions."""
    tracks, schemas = tracks_of(found)
    upright = [
        track.orientation[:, 1, 1].median() > 0.5
        for name, track in tracks.items()
        if not name.endswith(("arm", "hand"))
    ]
    is_own = all(s.dialect is PLAIN and "orientation" in s.channels for s in schemas.values())
    in_ours = all(track.up in (None, "y") for track in tracks.values())
    return is_own and in_ours and not found.rig.calibration and bool(upright) and all(upright)
