"""A recording in text files: find the sensors, read, check, synchronise and calibrate."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from torch import Tensor

from zoo.errors import UserError
from zoo.formats.imu.columns import Layout, Source, dialect_of, find_layout
from zoo.formats.imu.rig import MIN_WINDOW, Rig, Window, read_rig
from zoo.recordings import checks
from zoo.recordings.find import Sources
from zoo.recordings.gravity import check_gravity
from zoo.recordings.parse import needs_rate, read_tracks
from zoo.recordings.tracks import Synchronised, Track, synchronise
from zoo.sensors.imu import FPS, GRAVITY
from zoo.sensors.imu.calibration import DEFAULT_FACING, Calibration, direction, find_movement

log = logging.getLogger(__name__)

_SEARCHED = 120  # seconds in which a better calibration window is looked for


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


def _locate(
    files: Sources, rig_path: Path | None, sensors: Sequence[str], partial: bool
) -> dict[str, Source]:
    """The wanted sensors, and after them those that only tell the way the subject faced."""
    path, rig = files.path, files.rig
    facing = (rig.calibration.facing or DEFAULT_FACING) if rig.calibration else {}
    guides = [] if isinstance(facing, str) else list(facing)[:1]
    found = {name: source for name in (*sensors, *guides) if (source := files.find(name))}
    missing = [name for name in sensors if name not in found and (not partial or name in rig.sensors)]
    raw = any(dialect_of(source.table).raw for source in found.values() or files.found)
    if len(files.found) == 1:
        find_layout(files.found[0], rig)  # what is wrong with the file itself comes first
        if missing or not found:
            raise UserError(
                f"{path}: this holds the readings of one sensor. Give the folder with a file for each of "
                f"{', '.join(sensors)}, or one table with columns for each."
            )
    if not rig.sensors and (not found or (raw and rig_path is None)):
        few = (
            f" Only {len(files.found)} of the {len(sensors)} sensors are here."
            if len(files.found) < len(sensors) and not partial
            else ""
        )
        raise UserError(
            f"{path} needs a rig that says which sensor is worn where, and when the subject stood still."
            f"{few} Complete this one, save it as rig.yaml and add rig=rig.yaml:\n\n{files.starter(sensors)}"
        )
    if missing or not found.keys() & set(sensors):
        named = [
            f"{name} ({rig.sensors[name]})" if name in rig.sensors else name for name in missing or sensors
        ]
        raise UserError(
            f"{path}: no file, device or columns for {', '.join(named)}. Found: {files.listing()}. "
            f"Add what is missing, or name it under sensors in {rig_path or 'a rig'}."
        )
    owners: dict[Source, str] = {}
    for name, source in found.items():
        if owners.setdefault(source, name) != name:
            raise UserError(f"{rig_path}: {owners[source]} and {name} are both {source}. Give each its own.")
    if raw and rig.calibration is None:
        raise UserError(
            f"{rig_path}: sensors' own orientations need a calibration. "
            "Add `calibration: {pose: n, start: 0, end: 2}`, with the seconds of standing still."
        )
    return found


def _check_alike(layouts: Mapping[str, Layout]) -> None:
    """Refuse files that have no clock or no world in common."""

    def kind(layout: Layout) -> str:
        world = layout.source.table.setting("Coordinate system").upper() or "ENU"
        clock = "counted" if needs_rate(layout) else "timed"
        origin = "its own" if "orientation" in layout.columns else "no"
        return (
            f"{layout.dialect.name}, {clock}, with {origin} orientation" + f" ({world})" * layout.dialect.raw
        )

    first, *others = layouts.values()
    for other in others:
        if kind(other) != kind(first):
            raise UserError(
                f"{first.source} ({kind(first)}) and {other.source} ({kind(other)}) do not go together. "
                "Export all sensors in the same way."
            )


def _check_rate(tracks: Mapping[str, Track], layouts: Mapping[str, Layout], rig: Rig) -> None:
    name, track = next(iter(tracks.items()))
    rate = 1 / track.period
    if rig.rate and not needs_rate(layouts[name]) and abs(rig.rate / rate - 1) > 0.1:
        log.warning(f"{track.where}: going by the time column ({rate:.0f} Hz), not by the rig's rate.")


def _without_gravity(
    tracks: Mapping[str, Track], layouts: Mapping[str, Layout], rig: Rig, where: Path
) -> dict[str, Track]:
    """The tracks with free acceleration in the world frame, and with their upward axis known."""
    result = dict(tracks)
    for gravity in {track.gravity for track in tracks.values()}:
        group = {name: track for name, track in tracks.items() if track.gravity == gravity}
        up = check_gravity(group, layouts[next(iter(group))].options, where)
        if up is None and rig.calibration is not None:
            raise UserError(
                f"{where}: without gravity in the acceleration, the readings do not show which way is up. "
                "Add `orientation: {up: z}` to the rig (or y, as the sensors' manual says)."
            )
        pull = direction(up or "y") * GRAVITY * (gravity == "included")
        for name, track in group.items():
            result[name] = replace(
                track, acceleration=track.felt - pull, frame="world", gravity="removed", up=up or "y"
            )
    return result


def _calibrate(
    readings: Synchronised, tracks: Mapping[str, Track], window: Window, rig_path: Path | None
) -> tuple[Tensor, Tensor]:
    names, orientation, acceleration = list(tracks), readings.orientation, readings.acceleration
    still = slice(round(window.start * FPS), round(window.end * FPS))
    when = f"{rig_path}: calibration from {window.start:g} to {window.end:g} s"
    if still.stop > len(orientation) + MIN_WINDOW * FPS or len(orientation[still]) < MIN_WINDOW * FPS - 1:
        raise UserError(
            f"{when} does not lie within the recording, which lasts {len(orientation) / FPS:.2f} s. "
            "Count seconds from its start."
        )
    if readings.lost[still].any():
        name = names[int(readings.lost[still].any(0).nonzero()[0])]
        raise UserError(f"{when} falls in a gap of {name}. {_better_window(readings, names)}")
    moved = find_movement(orientation[still], acceleration[still], names)
    if moved:
        raise UserError(f"{when}: the subject moves ({moved}). {_better_window(readings, names)}")

    up, facing = next(iter(tracks.values())).up or "y", window.facing or DEFAULT_FACING
    if not isinstance(facing, str):
        guide = next(iter(facing))
        if guide in names:
            facing = {name: axis for name, axis in facing.items() if name in names}
        elif window.facing is None and window.pose == "n":
            facing = "y" if up.endswith("x") else "x"  # hanging limbs point down, whichever way one faces
        else:
            raise UserError(
                f"{rig_path}: there is no {guide} sensor to tell the way the subject faced. "
                "Set calibration.facing to a world axis, or to a sensor's forward axis, as in {left_shin: z}."
            )
    adrift = not all(track.has_heading for track in tracks.values())
    if adrift and (isinstance(facing, str) or len(facing) < len(names)):
        raise UserError(
            f"{rig_path}: without a magnetometer, a sensor does not know its heading. Record that too, or "
            "name each sensor's axis that points forwards during calibration, as "
            f"`facing: {{{', '.join(f'{name}: z' for name in names)}}}` under calibration."
        )
    try:
        calibration = Calibration(
            orientation[still],
            acceleration[still],
            pose=window.pose,
            up=up,
            frame="world",
            gravity="removed",
            facing=facing,
            sensors=names,
        )
    except UserError as error:
        raise UserError(f"{when}: {error}") from error
    return calibration(orientation, acceleration)


def _better_window(readings: Synchronised, names: Sequence[str]) -> str:
    """The first seconds of standing still, as advice."""
    step, end = FPS // 2, min(len(readings.lost), _SEARCHED * FPS)

    def is_still(start: int, stop: int) -> bool:
        part = slice(start, stop)
        moved = find_movement(readings.orientation[part], readings.acceleration[part], names)
        return stop <= end and not moved and not readings.lost[part].any()

    for start in range(0, end - FPS + 1, step):
        if is_still(start, start + FPS):
            stop = start + FPS
            while stop < start + 4 * FPS and is_still(start, stop + step):
                stop += step
            return f"All is still from {start / FPS:g} to {stop / FPS:g} s: use that if it shows the pose."
    return "Record again, and begin with three seconds of standing still."
