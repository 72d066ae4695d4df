"""Refuse conventions that the readings contradict, and say which of them the motion cannot confirm."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from zoo.errors import UserError
from zoo.formats.imu.columns import Schema
from zoo.formats.imu.rig import MIN_WINDOW, Rig, Window
from zoo.recordings.conventions import fit_conventions
from zoo.recordings.fit_raw import field_rise
from zoo.recordings.fits import Fit, negated
from zoo.recordings.headings import facing_from_motion
from zoo.recordings.readings import Resampled, Track
from zoo.sensors.imu.calibration import DEFAULT_FACING

log = logging.getLogger(__name__)

_STEEP_FIELD = 0.25  # the sine of 15 degrees, beyond the error of an uncalibrated magnetometer
_SUBJECTS = {
    "acceleration.frame": "the acceleration's frame",
    "acceleration.unit": "the acceleration's unit and sign",
    "orientation.inverse": "the orientation's direction",
    "orientation.order": "the quaternion's order",
    "orientation.up": "the up axis",
    "gyroscope.unit": "the gyroscope's unit",
    "gyroscope.columns": "the gyroscope's axes",
    "magnetometer.columns": "the magnetometer's axes",
}


def check_conventions(
    tracks: Mapping[str, Track], schemas: Mapping[str, Schema], rig: Rig, path: Path
) -> None:
    """Test the units, frames and axes of parsed tracks against physics. Nothing is reinterpreted."""
    groups = list(_alike(tracks, schemas))
    for group in groups:
        schema = schemas[next(iter(group))]
        where = f"{path} ({', '.join(group)})" if len(groups) > 1 else str(path)
        up = schema.options.get("orientation.up")
        calibrated = rig.calibration is None and not schema.dialect.raw and up in (None, "y")
        fits = fit_conventions(group, schemas, rig.calibration, calibrated=calibrated)
        if any(fit.verdict == "contradicted" for fit in fits.values()):
            _refuse(f"{where}: {_contradiction(fits, schema, calibrated)}", rig)
            continue
        _note_doubts(fits, schema, rig, where)
        if len(group) > 1 and fits:
            _warn_of_odd_ones(group, schemas, rig.calibration, calibrated)


def _warn_of_odd_ones(
    tracks: Mapping[str, Track], schemas: Mapping[str, Schema], window: Window | None, calibrated: bool
) -> None:
    """A sensor with conventions of its own is outvoted when all are fitted together."""
    origin = max(track.time[0] for track in tracks.values())
    for name, track in tracks.items():
        own_window = window if origin - track.time[0] < MIN_WINDOW else None
        fits = fit_conventions({name: track}, schemas, own_window, calibrated=calibrated)
        if causes := causes_of(fits):
            log.warning(
                f"{name} ({track.where}) seems unlike the others: {causes}. "
                "Check that all sensors are set to report alike."
            )


def check_mirrored(
    readings: Resampled, tracks: Mapping[str, Track], schemas: Mapping[str, Schema], rig: Rig, path: Path
) -> None:
    """Look for a raw accelerometer of the opposite sign, once the calibration's window has been accepted.

    It agrees with the gyroscope just as well, and gives the mirror image of the motion, facing backwards,
    in a magnetic field that points up. Each of these alone has an innocent cause too.
    """
    raw, window = [track.raw for track in tracks.values() if track.raw], rig.calibration
    schema = schemas[next(iter(tracks))]
    if len(raw) < len(tracks) or window is None or schema.dialect.raw or "acceleration.unit" in rig.options:
        return
    stated = window.facing or DEFAULT_FACING
    found = None if window.recording else facing_from_motion(readings, tracks, window)
    signs = []
    if field_rise(raw) > _STEEP_FIELD:
        signs.append("the magnetic field points upwards, as it does only in the southern hemisphere")
    if isinstance(stated, dict) and any(
        stated.get(site) == negated(axis) for site, axis in (found or {}).items()
    ):
        signs.append("the subject seems to face backwards")
    unit = schema.options["acceleration.unit"]
    line = _rig_lines({"acceleration.unit": negated(unit)})
    message = (
        f"{path}: {', and '.join(signs)}. An accelerometer that points down at rest does that, and "
        f"mirrors the motion. If yours does, put {line} in the rig; if not, `unit: {unit}`."
    )
    if len(signs) == 2 and rig.options.get("checks") != "warn":
        raise UserError(message)
    if signs:
        log.warning(message)


def _refuse(message: str, rig: Rig) -> None:
    """Raise, unless the rig asks for a warning instead."""
    if rig.options.get("checks") != "warn":
        raise UserError(f"{message} If the rig is right as it is, add the line checks: warn.")
    log.warning(message)


def causes_of(fits: Mapping[str, Fit]) -> str:
    """What contradicts the stated conventions, as a clause. It is empty if nothing does."""
    return ", and ".join(fit.cause for fit in fits.values() if fit.verdict == "contradicted")


def _alike(tracks: Mapping[str, Track], schemas: Mapping[str, Schema]) -> Iterator[dict[str, Track]]:
    """Groups of tracks that were parsed with the same options."""

    def kind(name: str) -> tuple[object, ...]:
        options = {key: value for key, value in schemas[name].options.items() if not key.startswith("time")}
        return sorted(options.items()), {key: len(value) for key, value in schemas[name].columns.items()}

    kinds = {name: str(kind(name)) for name in tracks}
    for one in dict.fromkeys(kinds.values()):
        yield {name: track for name, track in tracks.items() if kinds[name] == one}


def _contradiction(fits: Mapping[str, Fit], schema: Schema, calibrated: bool) -> str:
    wrong = {key: fit for key, fit in fits.items() if fit.verdict == "contradicted"}
    values = {key: fit.value for key, fit in wrong.items() if fit.value != schema.options.get(key)}
    if not values:
        return f"{causes_of(fits)}. Check its columns."
    up = fits.get("orientation.up")
    if up and up.verdict == "confirmed" and up.value != schema.options.get("orientation.up", "y"):
        values["orientation.up"] = up.value
    text = f"{causes_of(fits)}. The readings fit {_rig_lines(values)}: put that in the rig"
    others = list(dict.fromkeys(fit.otherwise for fit in wrong.values() if fit.otherwise))
    if calibrated and fits["acceleration.gravity"].value == "removed" and "sign" in causes_of(fits):
        others.append("if these are the sensors' own orientations, the rig needs a calibration")
    return text + "".join(f". But {other}" for other in others) + "."


def _rig_lines(values: Mapping[str, str | tuple[str, ...]]) -> str:
    sections: dict[str, list[str]] = {}
    for key, value in values.items():
        section, name = key.split(".")
        text = (
            value
            if isinstance(value, str)
            else yaml.safe_dump(list(value), default_flow_style=True, width=999)
        )
        sections.setdefault(section, []).append(f"{name}: {text.strip()}")
    return " and ".join(f"`{section}: {{{', '.join(lines)}}}`" for section, lines in sections.items())


def _note_doubts(fits: Mapping[str, Fit], schema: Schema, rig: Rig, where: str) -> None:
    """A doubt is a warning if it is of a frame that nobody has stated: loggers differ most in that."""
    doubts = [key for key in _SUBJECTS if key in fits and fits[key].verdict == "open"]
    if "orientation.up" in doubts and "orientation.up" not in schema.options:
        if rig.calibration:
            return  # the next step asks for it
        doubts.remove("orientation.up")
    if not doubts:
        return
    is_assumed = rig.calibration and not schema.dialect.raw and "acceleration.frame" not in rig.options
    if is_assumed and "acceleration.frame" in doubts:
        log.warning(
            f"{where}: the motion cannot tell the acceleration's frame, so it is taken to be the world's. "
            "Look it up in the sensors' manual, and set acceleration.frame to world or sensor."
        )
        doubts.remove("acceleration.frame")
    if doubts:
        subjects = "; ".join(_SUBJECTS[key] for key in doubts)
        log.info(f"{where}: taken as stated, since the motion cannot confirm it: {subjects}.")
