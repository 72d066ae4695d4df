"""Which columns hold a sensor's readings, and in which units and conventions."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zoo.errors import UserError
from zoo.formats.imu.header import key
from zoo.formats.imu.rig import UNITS, Rig, canonical
from zoo.formats.imu.sources import Source, is_bare
from zoo.formats.imu.vendors import OPENSENSE, SPECIFIC_FORCE, XSENS, XSENS_TICK, Dialect, Names

DEFAULTS = {
    "time.unit": "s",
    "orientation.order": "wxyz",
    "orientation.unit": "deg",
    "orientation.inverse": "false",
    "acceleration.unit": "m/s^2",
    "acceleration.frame": "world",
    "acceleration.gravity": "removed",
    "gyroscope.unit": "rad/s",
}


@dataclass(frozen=True)
class Channel:
    """The columns of one quantity."""

    source: Source
    names: Names  # as the rig or the format gives them
    columns: list[int]

    @property
    def signs(self) -> list[int]:
        """-1 for each column that the rig negates. A minus in the file's own name for it negates nothing."""
        own = [self.source.table.names[column].startswith("-") for column in self.columns]
        return [
            -1 if name.startswith("-") and not has else 1 for name, has in zip(self.names, own, strict=True)
        ]

    @property
    def unit(self) -> str:
        """The unit in the header, if any."""
        return canonical(self.source.table.units[self.columns[0]])


@dataclass(frozen=True)
class Schema:
    """The columns that hold one sensor's readings, with their units and conventions."""

    source: Source
    dialect: Dialect
    channels: dict[str, Channel]  # by quantity; "orientation" is absent if it has to be computed
    clocks: dict[str, Channel]  # each quantity's time column; empty if there is none
    options: dict[str, str]  # as in a rig, with the defaults filled in

    @property
    def columns(self) -> dict[str, list[int]]:
        """The numbers of each quantity's columns."""
        return {quantity: channel.columns for quantity, channel in self.channels.items()}


def find_schema(source: Source, rig: Rig) -> Schema:
    """Find a sensor's columns. The rig overrides the header's units, which override the format's defaults."""
    channels = {}
    for quantity in ("orientation", "gyroscope", "magnetometer", "acceleration"):
        if quantity in ("gyroscope", "magnetometer") and "orientation" in channels:
            continue
        if quantity == "orientation" and "gyroscope" in rig.columns and quantity not in rig.columns:
            continue
        if found := find_channel(source, quantity, rig):
            channels[quantity] = found
    if "orientation" not in channels and "gyroscope" not in channels:
        raise _missing_columns(source, "orientation", ", nor a gyroscope to compute it from")
    if "acceleration" not in channels:
        raise _missing_columns(source, "acceleration", "")
    clocks = {name: clock for name, channel in channels.items() if (clock := find_clock(channel, rig))}
    if len(clocks) < len(channels) and len({channel.source.table for channel in channels.values()}) > 1:
        raise UserError(
            f"{source}: a sensor's files are joined by their times, but not all have a time column. "
            "Name it in a rig, as `time: {column: t, unit: s}`."
        )
    options = _options(source.dialect, channels, clocks, rig)
    if "orientation" not in channels:
        if not options.items() >= SPECIFIC_FORCE.items():
            raise _missing_columns(source, "orientation", ", and computing it takes raw acceleration")
        options["orientation.up"] = "z"
    elif options["orientation.order"] == "xyzw" and _stored_as_xyzw(stored := channels["orientation"]):
        # The rig only repeats what the names say, so reorder once.
        channels["orientation"] = Channel(
            stored.source, (*stored.names[1:], stored.names[0]), sorted(stored.columns)
        )
    return Schema(source, source.dialect, channels, clocks, options)


def _options(
    dialect: Dialect, channels: dict[str, Channel], clocks: dict[str, Channel], rig: Rig
) -> dict[str, str]:
    options = DEFAULTS | ({} if "orientation" in channels else SPECIFIC_FORCE) | dict(dialect.options)
    clock = next(iter(clocks.values()), None)
    channels = channels | ({"time": clock} if clock else {})
    for quantity, channel in channels.items():
        for names, implied in dialect.columns.get(quantity, {}).items():
            if set(map(key, names)) == set(map(key, channel.names)):
                options |= implied
    options |= dialect.stated(channels["acceleration"].source.table)
    for quantity in UNITS.keys() & channels.keys():
        if channels[quantity].unit in UNITS[quantity]:
            options[f"{quantity}.unit"] = channels[quantity].unit
    if len(rig.columns.get("orientation", ())) == 4 and "orientation.order" not in rig.options:
        options["orientation.order"] = _quaternion_order(rig.columns["orientation"])
    options |= rig.options
    if clock and clock.source.table.is_clock_time(clock.columns[0]):
        options["time.unit"] = "s"
    return options


def find_channel(source: Source, quantity: str, rig: Rig) -> Channel | None:
    """A quantity's columns, in whichever of the sensor's files. A set that lacks some is refused."""
    named = quantity in rig.columns
    whole = any(own.get(quantity) == rig.columns.get(quantity, ()) for own in rig.own_columns.values())
    faults = []
    for file, names in _candidates(source, quantity, rig):
        found = [file.find(name) for name in names]
        if whole and None in found:
            found = [file.table.find(name) for name in names]
        columns = [column for column in found if column is not None]
        if len(columns) == len(names):
            if file.tag or named or all(map(file.table.filled, columns)):
                return Channel(file, names, columns)
        elif named or (len(columns) > len(names) / 2 and not source.dialect.raw and len(names[0]) > 1):
            missing = names[found.index(None)]
            faults.append((-len(columns), file, missing if whole else file.column_name(missing), columns))
    if faults:
        _, file, missing, columns = min(faults, key=lambda fault: fault[0])
        raise _no_column(file, missing, columns, quantity, named)
    return None


def _candidates(source: Source, quantity: str, rig: Rig) -> Iterator[tuple[Source, Names]]:
    files = (
        [file for file in source.files if file.holds in (quantity, "several", None)]
        if source.others
        else [source]
    )
    if quantity in rig.columns:
        yield from ((file, rig.columns[quantity]) for file in files or source.files[:1])
        return
    for names in source.dialect.columns.get(quantity, ()):
        for file in files:
            is_position = len(names[0]) == 1 and not source.dialect.raw  # what w, x, y and z might also be
            if file.holds == quantity or not (is_bare(names) or is_position):
                yield file, names


def find_clock(channel: Channel, rig: Rig) -> Channel | None:
    """The time column of a quantity. Where a table repeats it, that is the nearest on its left."""
    source, table = channel.source, channel.source.table
    for (name,) in [rig.columns["time"]] if "time" in rig.columns else source.dialect.columns["time"]:
        for full in (source.column_name(name), name):
            found = [column for column, other in enumerate(table.keys) if other == key(full)]
            before = [column for column in found if column < min(channel.columns)]
            if len(found) > 1 and not before:
                table.find(full)  # refuses them
            if found and (source.prefix or "time" in rig.columns or table.filled((before or found)[-1])):
                return Channel(source, (name,), (before or found)[-1:])
    if "time" in rig.columns:
        raise _no_column(source, source.column_name(rig.columns["time"][0]), [], "time", True)
    return None


def _no_column(source: Source, missing: str, found: list[int], quantity: str, named: bool) -> UserError:
    others = [name for column, name in enumerate(source.table.names) if column not in found]
    close = difflib.get_close_matches(missing, others, 1) if named else []
    hint = f"Did you mean {close[0]}?" if close else f"Add it, or name the {quantity} columns in a rig."
    return UserError(f"{source.table.path}: there is no column {missing}. {hint}")


def _quaternion_order(names: Names) -> str:
    """The order of a quaternion whose columns the user has listed."""
    order = _last_letters(names)
    if order not in ("wxyz", "xyzw"):
        raise UserError(
            f"The rig's orientation columns {', '.join(names)} do not show which is the scalar part. "
            "Add `order: wxyz` or `order: xyzw` beside them."
        )
    return order


def _stored_as_xyzw(channel: Channel) -> bool:
    """Whether the columns that were found as w, x, y, z are stored in the order x, y, z, w."""
    columns = channel.columns
    return _last_letters(channel.names) == "wxyz" and sorted(columns) == [*columns[1:], columns[0]]


def _last_letters(names: Sequence[str]) -> str:
    return "".join(key(name.replace("{sensor}", ""))[-1:] for name in names)


def _missing_columns(source: Source, quantity: str, also: str) -> UserError:
    dialect, table = source.dialect, source.table
    for holds, fault in source.unreadable:
        if holds in (quantity, "several") or (holds, quantity) == ("gyroscope", "orientation"):
            return UserError(fault)
    sets = [names for names in dialect.columns.get(quantity, ()) if len(names[0]) > 1]
    wanted = " or ".join(f"{source.column_name(names[0])}.." for names in sets)
    if dialect is OPENSENSE:
        wanted, other = "", "orientations" if quantity == "orientation" else "linearAccelerations"
        remedy = f"Put the trial's NAME_{other}.sto beside it, or give the sensors' own files."
    elif dialect.raw:
        remedy = f"Export it again with the {quantity}, and give all of a sensor's files in one folder."
    else:
        present = ", ".join(table.names[:9]) + (", ..." if len(table.names) > 9 else "")
        remedy = f"It has {present}: name the right ones in a rig, as `{quantity}: {{columns: [...]}}`."
    wanted = wanted and f" ({wanted})"
    return UserError(f"{table.path}: this {dialect.name} has no {quantity}{wanted}{also}. {remedy}")


def stated_rate(schema: Schema) -> float | None:
    """The sample rate in Hz, if the header states it or the file's two clocks imply it."""
    table = schema.source.table
    unit = "(Hz|$)" if schema.dialect.raw else "Hz"  # a logger may also note its baud rate
    match = re.match(rf"(?i)(\d+(?:[.,]\d+)?)\s*{unit}", table.setting(schema.dialect.rate_setting))
    if match:
        return float(match[1].replace(",", ".")) or None
    fine, counter = table.find("SampleTimeFine"), table.find("PacketCounter")
    if schema.dialect is XSENS and fine is not None and counter is not None and table.filled(fine):
        counts, ticks = np.diff(table.read([counter, fine], {counter, fine})[0], axis=0).T
        steady = (counts == 1) & (ticks > 0)
        return round(1 / (ticks[steady].mean() * XSENS_TICK), 1) if steady.any() else None
    return None


def needs_rate(schema: Schema) -> bool:
    """Whether a file counts samples instead of seconds."""
    return not schema.clocks or schema.options["time.unit"] == "samples"
