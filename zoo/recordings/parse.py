"""Step 2: parse each sensor's columns into a track, in SI units and on a common clock."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.body.rotations import about
from zoo.errors import UserError
from zoo.formats.imu.columns import DOT, XSENS_TICK, Schema, needs_rate, stated_rate
from zoo.formats.imu.rig import UNITS, Rig, canonical, unit_size
from zoo.formats.imu.table import Table
from zoo.formats.motion.base import MAX_FPS, MAX_SECONDS
from zoo.recordings.readings import Track
from zoo.sensors.imu.filters import estimate_orientation

log = logging.getLogger(__name__)

MIN_RATE = 5.0
"""In Hz. A lower rate means that the time column is not in the stated unit."""

_MAX_DELAY = 1.0  # seconds by which a packet may come late


def parse_tracks(schemas: Mapping[str, Schema], rig: Rig, path: Path) -> dict[str, Track]:
    """Each sensor's track. A table is read once, however many sensors it holds."""
    tracks, wraps, like_radians = {}, {}, []
    for table in dict.fromkeys(schema.source.table for schema in schemas.values()):
        in_table = {name: schema for name, schema in schemas.items() if schema.source.table is table}
        used = sorted(
            {c for schema in in_table.values() for columns in schema.columns.values() for c in columns}
        )
        clocks = {c for schema in in_table.values() for c in schema.columns.get("time", ())}
        values, lines = table.read(used, clocks)
        for name, schema in in_table.items():
            data = {
                kind: values[:, np.searchsorted(used, columns)] * schema.signs[kind]
                for kind, columns in schema.columns.items()
            }
            time, wraps[name] = _to_seconds(schema, data.pop("time", None), rig)
            tracks[name] = _to_track(schema, time, data, lines)
            like_radians.append(_may_be_radians(schema, data.get("orientation"), rig))
    if all(like_radians):
        raise UserError(
            f"{table.path}: no angle is over 6.3, so they seem to be in radians. "
            "Put `orientation: {unit: rad}` in the rig, or else `unit: deg`."
        )
    tracks = _align_clocks({name: tracks[name] for name in schemas}, schemas, wraps)
    if any("orientation" not in schema.columns for schema in schemas.values()):
        log.info(f"{path}: no orientation is read; VQF computed it from the raw readings.")
    return tracks


def _may_be_radians(schema: Schema, values: np.ndarray | None, rig: Rig) -> bool:
    """Whether Euler angles without a stated unit all stay below 2 pi, as angles in radians would."""
    if values is None or values.shape[1] != 3 or schema.dialect.raw or "orientation.unit" in rig.options:
        return False
    stated = canonical(schema.source.table.units[schema.columns["orientation"][0]]) in UNITS["orientation"]
    return not stated and not (np.abs(values) > 6.3).any()


def _to_seconds(
    schema: Schema, stamps: np.ndarray | None, rig: Rig
) -> tuple[np.ndarray | float, float | None]:
    """Each row's time in seconds (the sample period if there are no stamps), and the clock's wrap period."""
    unit, path = schema.options["time.unit"], schema.source.table.path
    if needs_rate(schema):
        stated = stated_rate(schema)
        rate = rig.rate or stated
        if rate is None and stamps is None:
            raise UserError(
                f"{path}: there is no time column. Name it in a rig, as `time: {{column: t, unit: s}}`, "
                "or give evenly spaced rows their `rate: 100` in Hz."
            )
        if rate is None:
            raise UserError(
                f"{path}: the file does not state its rate. Add it to the rig in Hz, as `rate: 100`."
            )
        if stated and abs(stated / rate - 1) > 0.01:
            log.warning(f"{path} states {stated:g} Hz; going by the rig's rate of {rate:g} Hz.")
        tick = 1 / rate
    else:
        tick = XSENS_TICK if unit == "ticks" else unit_size("time", unit)
    if stamps is None:
        return tick, None
    count = stamps[:, 0]
    known = np.isfinite(count)
    if not known.any() or not (schema.dialect.raw or unit == "samples"):
        return count * tick, None
    wrap = 2**16 if unit == "samples" and count[known].max() < 2**16 else 2**32
    count[known] = np.unwrap(count[known], period=wrap)
    return count * tick, wrap * tick


def _to_track(
    schema: Schema, time: np.ndarray | float, data: dict[str, np.ndarray], lines: np.ndarray
) -> Track:
    where, options = str(schema.source), schema.options
    times = time if isinstance(time, np.ndarray) else np.arange(len(lines)) * time
    magnetometer = data.pop("magnetometer", None)
    complete = np.isfinite(times) & np.all(
        [(np.abs(values) < 1e30).all(1) for values in data.values()], axis=0
    )
    if "orientation" in data and data["orientation"].shape[1] > 3:
        complete &= data["orientation"].any(1)  # loggers write zeros for a lost packet
    rows = np.flatnonzero(complete)
    if len(rows) < 2:
        raise UserError(f"{where}: {len(rows)} of {len(lines)} rows have a whole reading. Check the sensor.")
    rows = rows[_sorted_rows(times[rows], lines[rows], schema)]
    times, lines = times[rows], lines[rows]
    acceleration = data["acceleration"][rows] * unit_size("acceleration", options["acceleration.unit"])
    if "orientation" in data:
        orientation = _to_matrices(data["orientation"][rows], options, where, lines)
    else:
        if magnetometer is not None:  # it is often sampled more slowly than the rest; VQF skips zeros
            magnetometer = np.nan_to_num(magnetometer[rows], posinf=0, neginf=0)
            magnetometer = magnetometer if magnetometer.any() else None
        gyroscope = data["gyroscope"][rows] * unit_size("gyroscope", options["gyroscope.unit"])
        quaternions = estimate_orientation(times, gyroscope, acceleration, magnetometer, where)
        orientation = roma.unitquat_to_rotmat(torch.from_numpy(quaternions).float().roll(-1, -1))
    return Track(
        where=where,
        time=times,
        orientation=orientation,
        acceleration=torch.from_numpy(acceleration).float(),
        frame=options["acceleration.frame"],
        gravity=options["acceleration.gravity"],
        up=options.get("orientation.up"),
        has_heading="orientation" in data or magnetometer is not None,
    )


def _sorted_rows(time: np.ndarray, lines: np.ndarray, schema: Schema) -> np.ndarray:
    """Row indices in order of time, without repeated packets. An implausible clock is refused."""
    where = schema.source.table.path
    instants, rows = np.unique(time, return_index=True)
    if len(rows) < 2 or len(rows) < 0.4 * len(time):
        raise UserError(
            f"{where}: {len(time)} rows have only {len(rows)} different times. "
            "Save the time with more digits, and give each sensor its own file or columns."
        )
    rate = 1 / float(np.median(np.diff(instants)))
    if not MIN_RATE <= rate * 1.001 <= MAX_FPS * 1.002:
        scale = unit_size("time", schema.options["time.unit"])
        fitting = [
            unit for unit, size in UNITS["time"].items() if 2 * MIN_RATE <= rate * scale / size <= 2000
        ]
        remedy = f"If it is in {fitting[0]}, put `time: {{unit: {fitting[0]}}}` in the rig" if fitting else ""
        if needs_rate(schema) or not remedy:
            remedy = "Check time.unit and rate in the rig"
        elif rate == 1:
            remedy += "; if it counts rows, `time: {unit: samples}` and a rate"
        raise UserError(
            f"{where}: the time gives a rate of {rate:.3g} Hz, outside {MIN_RATE:g} to {MAX_FPS:g} Hz. "
            f"{remedy}."
        )
    steps = np.diff(time)
    if steps.min() < -_MAX_DELAY and steps.max() > 0:
        raise UserError(
            f"{where}, line {lines[steps.argmin() + 1]}: the time goes back by {-steps.min():.1f} s. "
            "Give one recording, with its rows in order."
        )
    if instants[-1] - instants[0] > MAX_SECONDS:
        raise UserError(f"{where}: longer than the limit of {MAX_SECONDS // 3600} hours. Split it.")
    return rows


def _to_matrices(values: np.ndarray, options: Mapping[str, str], where: str, lines: np.ndarray) -> Tensor:
    """(N, 3, 3) rotations from Euler angles, quaternions or row-major matrices."""
    numbers = torch.from_numpy(values).float()
    if values.shape[1] == 3:
        roll, pitch, yaw = (numbers * unit_size("orientation", options["orientation.unit"])).unbind(1)
        rotations, error = about("z", yaw) @ about("y", pitch) @ about("x", roll), torch.zeros(1)
    elif values.shape[1] == 4:
        size = numbers.norm(dim=1, keepdim=True)
        ordered = numbers.roll(-1, 1) if options["orientation.order"] == "wxyz" else numbers
        scale = size.median() if size.median() > 100 else 1.0  # some sensors give fixed-point integers
        rotations, error = roma.unitquat_to_rotmat(ordered / size), (size[:, 0] / scale - 1).abs()
    else:
        matrices = numbers.unflatten(1, (3, 3))
        rotations = roma.special_gramschmidt(matrices, epsilon=1e-12)
        error = (rotations - matrices).abs().amax((1, 2))
    bad = (~(error < 0.1)).nonzero()
    if len(bad):
        row = int(bad[0])
        raise UserError(
            f"{where}, line {lines[row]}: {', '.join(f'{value:g}' for value in values[row])} is not a "
            f"{'unit quaternion' if values.shape[1] == 4 else 'rotation matrix'}. Check line and columns."
        )
    return rotations.mT if options["orientation.inverse"] == "true" else rotations


def _align_clocks(
    tracks: dict[str, Track], schemas: Mapping[str, Schema], wraps: Mapping[str, float | None]
) -> dict[str, Track]:
    """Undo a counter wrap between two files' starts, and align sensors that were not synchronised."""
    tables = [schema.source.table for schema in schemas.values() if schema.dialect is DOT]
    starts = {name: track.time[0] for name, track in tracks.items()}
    if next(iter(schemas.values())).options.get("time.align") == "first_row":
        starts = dict.fromkeys(tracks, 0.0)
    elif any(re.match("(?i)un|not", table.setting("Sync Status")) for table in tables) and len(tracks) > 1:
        starts = {name: _start_time(schema.source.table) for name, schema in schemas.items()}
        log.warning("The sensors were not synchronised: aligned by StartTime, which may be some frames off.")
    else:
        first = next(iter(starts.values()))
        for name, wrap in wraps.items():
            starts[name] -= wrap * round((starts[name] - first) / wrap) if wrap else 0
    origin = min(starts.values())
    return {
        name: replace(track, time=track.time - track.time[0] + (starts[name] - origin))
        for name, track in tracks.items()
    }


def _start_time(table: Table) -> float:
    try:
        start = datetime.strptime(table.setting("Start Time").split(" ")[0], "%Y-%m-%d_%H:%M:%S_%f")
    except ValueError:
        raise UserError(
            f"{table.path}: the sensors were not synchronised, and there is no StartTime to align them by. "
            "Synchronise them in the app and record again."
        ) from None
    return (start - datetime(2000, 1, 1)).total_seconds()
