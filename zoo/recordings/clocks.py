"""Time columns: from a file's stamps to seconds, and from the sensors' clocks to one."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from zoo.errors import UserError
from zoo.formats.imu.columns import Schema, needs_rate, stated_rate
from zoo.formats.imu.rig import UNITS, Rig, unit_size
from zoo.formats.imu.table import DAY, Table
from zoo.formats.imu.vendors import DOT
from zoo.formats.motion.base import MAX_FPS, MAX_SECONDS
from zoo.recordings.readings import Track

log = logging.getLogger(__name__)

MIN_RATE = 5.0
"""In Hz. A lower rate means that the time column is not in the stated unit."""

FIRST_ROW = "`time: {align: first_row}`"

_MAX_DELAY = 1.0  # seconds by which a packet may come late
_MAX_BLANK = 0.25  # seconds of blank rows at the start that need no word
_MIN_SHIFT = 0.06  # seconds; devices on one clock start and stop within some milliseconds of each other


@dataclass(frozen=True)
class Clock:
    """What aligning needs to know of a sensor's time column."""

    first_row: float  # its time, even if it is blank
    wrap: float | None  # seconds after which the clock starts again

    def nearest(self, time: float, other: float) -> float:
        """``time``, moved by whole wraps to lie nearest to ``other``."""
        return time - self.wrap * round((time - other) / self.wrap) if self.wrap else time


def to_seconds(
    schema: Schema, quantity: str, stamps: np.ndarray | None, rows: int, rig: Rig
) -> tuple[np.ndarray, Clock]:
    """The time of each of a quantity's rows. ``stamps`` is its time column, if it has one."""
    unit = schema.options["time.unit"]
    tick = 1 / _rate(schema, rig) if needs_rate(schema) else unit_size("time", unit)
    if stamps is None:
        return np.arange(rows) * tick, Clock(0.0, None)
    count, known, clock = stamps.copy(), np.isfinite(stamps), schema.clocks[quantity]
    if not known.any():
        return count, Clock(0.0, None)
    wrap: float | None = None
    if unit == "samples" or schema.dialect.wraps:
        wrap = 2**16 if unit == "samples" and count[known].max() < 2**16 else 2**32
    if clock.source.table.is_clock_time(clock.columns[0]):
        wrap = DAY if count[known].max() <= DAY else None
    if wrap:
        count[known] = np.unwrap(count[known], period=wrap)
    time = count * tick
    first = float(time[known][0])
    if rig.rate and not needs_rate(schema) and _too_coarse(time[known]):
        span = np.ptp(time[known])
        if abs(rows / rig.rate - span) < 1 + 0.1 * span:
            log.info(f"{clock.source}: many rows share a time, so they are spaced by the rig's rate.")
            time = first + np.arange(rows) / rig.rate
    return time, Clock(first, wrap and wrap * tick)


def _rate(schema: Schema, rig: Rig) -> float:
    stated, path = stated_rate(schema), schema.source.table.path
    rate = rig.rate or stated
    if rate is None and not schema.clocks:
        raise UserError(
            f"{path}: there is no time column. Name it in a rig, as `time: {{column: t, unit: s}}`, "
            "or give evenly spaced rows their `rate: 100` in Hz."
        )
    if rate is None:
        raise UserError(f"{path}: the file does not state its rate. Add it to the rig in Hz, as `rate: 100`.")
    return rate


def check_stated_rate(schema: Schema, rig: Rig) -> None:
    """Warn if the rig overrides the rate that a file states."""
    stated = rig.rate and needs_rate(schema) and stated_rate(schema)
    if rig.rate and stated and abs(stated / rig.rate - 1) > 0.01:
        path = schema.source.table.path
        log.warning(f"{path} states {stated:g} Hz; going by the rig's rate of {rig.rate:g} Hz.")


def _too_coarse(time: np.ndarray) -> bool:
    return len(np.unique(time)) < max(2, 0.4 * len(time))


def sorted_rows(time: np.ndarray, lines: np.ndarray, schema: Schema, quantity: str) -> np.ndarray:
    """Row indices in order of time, without repeated packets. An implausible clock is refused."""
    where = schema.channels[quantity].source.table.path
    instants, rows = np.unique(time, return_index=True)
    if quantity == "magnetometer":  # it may be as slow as it likes
        return rows
    if _too_coarse(time):
        raise UserError(
            f"{where}: {len(time)} rows have only {len(rows)} different times. Save the time with more "
            "digits, or give the rig a rate. If there are several sensors, name them in a column `sensor`."
        )
    _check_rate(1 / float(np.median(np.diff(instants))), schema, where)
    steps = np.diff(time)
    if steps.min() < -_MAX_DELAY and steps.max() > 0:
        raise UserError(
            f"{where}, line {lines[steps.argmin() + 1]}: the time goes back by {-steps.min():.1f} s. "
            "Give one recording, with its rows in order."
        )
    if instants[-1] - instants[0] > MAX_SECONDS:
        raise UserError(f"{where}: longer than the limit of {MAX_SECONDS // 3600} hours. Split it.")
    return rows


def fitting_unit(step: float) -> str | None:
    """The unit in which a time column that rises by ``step`` gives a likely rate."""
    return next(
        (unit for unit, size in UNITS["time"].items() if 1 / 2000 <= step * size <= 0.5 / MIN_RATE * 1.001),
        None,
    )


def _check_rate(rate: float, schema: Schema, where: object) -> None:
    if MIN_RATE <= rate * 1.001 <= MAX_FPS * 1.002:
        return
    unit = fitting_unit(1 / rate / unit_size("time", schema.options["time.unit"]))
    remedy = f"If it is in {unit}, put `time: {{unit: {unit}}}` in the rig"
    if needs_rate(schema) or not unit:
        remedy = "Check time.unit and rate in the rig"
    elif rate == 1:
        remedy += "; if it counts rows, `time: {unit: samples}` and a rate"
    raise UserError(
        f"{where}: the time gives a rate of {rate:.3g} Hz, outside {MIN_RATE:g} to {MAX_FPS:g} Hz. {remedy}."
    )


def align(
    tracks: Mapping[str, Track], schemas: Mapping[str, Schema], clocks: Mapping[str, Clock]
) -> dict[str, Track]:
    """The tracks on one clock, which starts at the first reading. Warns of what shifts the calibration."""
    stated = next(iter(schemas.values())).options.get("time.align")
    tables = [schema.source.table for schema in schemas.values() if schema.dialect is DOT]
    blank = {name: track.time[0] - clocks[name].first_row for name, track in tracks.items()}
    if stated == "first_row":
        starts = blank
    elif len(tracks) > 1 and any(re.match("(?i)un|not", table.setting("Sync Status")) for table in tables):
        starts = {name: _start_time(schema.source.table) for name, schema in schemas.items()}
        log.warning("The sensors were not synchronised: aligned by StartTime, which may be some frames off.")
    else:
        first = next(iter(tracks.values())).time[0]
        starts = {name: clocks[name].nearest(track.time[0], first) for name, track in tracks.items()}
    origin, earliest = min(starts.values()), min(starts, key=starts.__getitem__)
    if blank[earliest] > _MAX_BLANK:
        log.warning(
            f"{schemas[earliest].source.table.path}: the first {blank[earliest]:.1f} s of rows are blank. "
            "The motion, and the calibration times, count from the first reading."
        )
    aligned = {
        name: replace(track, time=track.time - track.time[0] + (starts[name] - origin))
        for name, track in tracks.items()
    }
    if stated is None and (shifted := separate_clocks(aligned)):
        log.warning(
            f"The files are equally long, but shifted at both ends ({shifted}), which looks like separate "
            f"clocks. If the sensors started together, put {FIRST_ROW} in the rig, or name a time column "
            "that they share. If they do share this one, put `align: clock`."
        )
    return aligned


def separate_clocks(tracks: Mapping[str, Track]) -> str:
    """Names the tracks that last as long as an earlier one, but begin and end later. Empty if none does."""
    shifts: dict[str, float] = {}
    for name, track in tracks.items():
        for other in tracks.values():
            late, over = track.time[[0, -1]] - other.time[[0, -1]]
            period = max(track.period, other.period)
            if late > max(_MIN_SHIFT, 3.5 * period) and abs(over - late) < max(
                2.5 * period, min(0.1 * late, 1.0)
            ):
                shifts[name] = max(late, shifts.get(name, 0.0))
    return ", ".join(f"{name} by {late:.2f} s" for name, late in shifts.items())


def _start_time(table: Table) -> float:
    try:
        start = datetime.strptime(table.setting("Start Time").split(" ")[0], "%Y-%m-%d_%H:%M:%S_%f")
    except ValueError:
        raise UserError(
            f"{table.path}: the sensors were not synchronised, and there is no StartTime to align them by. "
            f"If they started together, put {FIRST_ROW} in the rig; if not, record again in sync."
        ) from None
    return (start - datetime(2000, 1, 1)).total_seconds()
