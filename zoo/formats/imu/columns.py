"""Which columns of a table hold a sensor's readings: Xsens MT Manager, Movella DOT and plain IMU tables."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from zoo.errors import UserError
from zoo.formats.imu.rig import UNITS, Rig, canonical
from zoo.formats.imu.table import Table, key

Names = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """A format's column names, best first, and the rig options that it implies."""

    name: str
    columns: Mapping[str, Sequence[Names]]
    options: Mapping[str, str] = field(default_factory=dict)
    rate_setting: str = "Rate"  # in the lines above the table
    raw: bool = True  # sensor orientations, which need a calibration to become those of bones


def _each(pattern: str, parts: Sequence[str] = "xyz") -> Names:
    return tuple(pattern.format(part) for part in parts)


_ANGLES = ("Roll", "Pitch", "Yaw")
_INERTIAL = {
    "acceleration": [_each("Acc_{}", "XYZ"), _each("FreeAcc_{}", "XYZ"), _each("FreeAcc_{}", "ENU")],
    "gyroscope": [_each("Gyr_{}", "XYZ")],
    "magnetometer": [_each("Mag_{}", "XYZ")],
}
XSENS = Dialect(
    name="Xsens MT Manager export",
    columns={
        "time": [("PacketCounter",), ("SampleTimeFine",)],
        "orientation": [
            _each("Quat_q{}", "0123"),
            tuple(f"Mat[{row}][{column}]" for row in "123" for column in "123"),
            _ANGLES,
        ],
        **_INERTIAL,
    },
    options={"orientation.up": "z"},
    rate_setting="Update Rate",
)
DOT = Dialect(
    name="Movella DOT export",
    columns={
        "time": [("SampleTimeFine",)],
        "orientation": [_each("Quat_{}", "WXYZ"), _each("Euler_{}", "XYZ")],
        **_INERTIAL,
    },
    options={"orientation.up": "z", "time.unit": "us", "gyroscope.unit": "deg/s"},
    rate_setting="Output Rate",
)
PLAIN = Dialect(
    name="IMU table",
    columns={
        "time": [("time",), ("timestamp",)],
        "orientation": [_each("q{}", "wxyz")],
        "acceleration": [_each("a{}")],
        "gyroscope": [_each("g{}")],
        "magnetometer": [_each("m{}")],
    },
    raw=False,
)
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
XSENS_TICK = 1e-4  # seconds of SampleTimeFine
_XSENS_CLOCKS = {"packetcounter": "samples", "sampletimefine": "ticks"}
_SPECIFIC_FORCE = {"acceleration.frame": "sensor", "acceleration.gravity": "included"}


def dialect_of(table: Table) -> Dialect:
    """The format of a table, by its column names and the lines above them."""
    keys = set(table.keys)
    if "sampletimefine" in keys and (keys & {"quatw", "eulerx"} or table.setting("Device Tag")):
        return DOT
    counted = keys & {"packetcounter", "sampletimefine"} or table.preamble.lstrip('"').startswith("//")
    return XSENS if counted and keys & {"accx", "freeaccx", "freeacce", "quatq0", "mat11", "roll"} else PLAIN


@dataclass(frozen=True)
class Source:
    """Where one sensor's readings are: a table, and a column prefix if the table holds several sensors."""

    table: Table
    prefix: str = ""

    def __str__(self) -> str:
        return f"{self.table.path}, columns {self.prefix}" if self.prefix else str(self.table.path)

    def column_name(self, name: str) -> str:
        """The full name of one of this sensor's columns."""
        if "{sensor}" in name:
            return name.replace("{sensor}", self.prefix)
        return f"{self.prefix}_{name}" if self.prefix else name


def sources_in(table: Table, rig: Rig) -> list[Source]:
    """The sensors that a table has columns for. A table without prefixed columns counts as one sensor."""
    dialect = dialect_of(table)
    prefixes: dict[str, list[str]] = {}
    for quantity in ("orientation", "acceleration") if dialect is PLAIN else ():
        for name in rig.columns.get(quantity, dialect.columns[quantity][0]):
            before, _, after = name.rpartition("{sensor}")
            loose = [r"[\W_]*".join(map(re.escape, key(part))) for part in (before, after)]
            pattern = re.compile(rf"{loose[0]}[\W_]*(.*?)[\W_]*{loose[1]}[\W_]*", re.IGNORECASE)
            for match in filter(None, map(pattern.fullmatch, (column[:200] for column in table.names))):
                prefixes.setdefault(key(match[1]), []).append(match[1])
    labels = {key(found[0]): found[0] for found in prefixes.values() if len(found) >= 3}
    for site, own in rig.own_columns.items():
        names = [name for quantity in own.keys() - {"time"} for name in own[quantity]]
        if any(key(name) in table.keys for name in names) and "" not in labels:
            labels.setdefault(key(rig.sensors.get(site, site)), rig.sensors.get(site, site))
    return [Source(table, label) for label in labels.values()] or [Source(table)]


@dataclass(frozen=True)
class Schema:
    """The columns that hold one sensor's readings, with their units and conventions."""

    source: Source
    dialect: Dialect
    columns: dict[str, list[int]]  # by quantity; "orientation" is absent if it has to be computed
    options: dict[str, str]  # as in a rig, with the defaults filled in
    signs: dict[str, list[int]] = field(default_factory=dict)  # by quantity, -1 for a negated column


def find_schema(source: Source, rig: Rig) -> Schema:
    """Find a sensor's columns. The rig overrides the header's units, which override the format's defaults."""
    table, dialect = source.table, dialect_of(source.table)
    columns = {}
    for quantity in ("time", "orientation", "gyroscope", "magnetometer", "acceleration"):
        if quantity in ("gyroscope", "magnetometer") and "orientation" in columns:
            continue
        if quantity == "orientation" and "gyroscope" in rig.columns and quantity not in rig.columns:
            continue
        found = _find(source, quantity, rig, dialect)
        if found:
            columns[quantity] = found
    if "orientation" not in columns and "gyroscope" not in columns:
        raise _missing_columns(source, dialect, "orientation", ", nor a gyroscope to compute it from")
    if "acceleration" not in columns:
        raise _missing_columns(source, dialect, "acceleration", "")

    negated = {
        column
        for quantity in columns.keys() & rig.columns.keys() - {"time"}
        for name, column in zip(rig.columns[quantity], columns[quantity], strict=True)
        if name.startswith("-") and not table.names[column].startswith("-")
    }
    options = DEFAULTS | dict(dialect.options)
    free = table.keys[columns["acceleration"][0]].startswith("free")
    if "orientation" not in columns or (dialect.raw and not free):
        options |= _SPECIFIC_FORCE
    if table.setting("Coordinate system").upper().startswith("NED"):
        options["orientation.up"] = "-z"
    if dialect is XSENS and "time" in columns:
        options["time.unit"] = _XSENS_CLOCKS.get(table.keys[columns["time"][0]], DEFAULTS["time.unit"])
    for quantity in UNITS.keys() & columns.keys():
        unit = canonical(table.units[columns[quantity][0]])
        if unit in UNITS[quantity]:
            options[f"{quantity}.unit"] = unit
    if len(rig.columns.get("orientation", ())) == 4 and "orientation.order" not in rig.options:
        options["orientation.order"] = _quaternion_order(rig.columns["orientation"])
    options |= rig.options
    if options["orientation.order"] == "xyzw" and _stored_as_xyzw(
        source, columns.get("orientation", []), rig
    ):
        columns["orientation"].sort()  # the rig only repeats what the names say, so reorder once
    if "orientation" not in columns:
        if not options.items() >= _SPECIFIC_FORCE.items():
            raise _missing_columns(
                source, dialect, "orientation", ", and computing it takes raw acceleration"
            )
        options["orientation.up"] = "z"
    signs = {quantity: [-1 if c in negated else 1 for c in found] for quantity, found in columns.items()}
    return Schema(source, dialect, columns, options, signs)


def _find(source: Source, quantity: str, rig: Rig, dialect: Dialect) -> list[int]:
    table = source.table
    whole = any(own.get(quantity) == rig.columns.get(quantity, ()) for own in rig.own_columns.values())
    for names in [rig.columns[quantity]] if quantity in rig.columns else dialect.columns[quantity]:
        found = {}
        for name in names:
            column = table.find(source.column_name(name))
            found[source.column_name(name)] = (
                table.find(name) if column is None and (quantity == "time" or whole) else column
            )
        columns = [column for column in found.values() if column is not None]
        if len(columns) == len(names):
            if source.prefix or quantity in rig.columns or all(map(table.filled, columns)):
                return columns
        elif quantity in rig.columns or (len(columns) > len(names) / 2 and not dialect.raw):
            missing = next(name for name, column in found.items() if column is None)
            others = [name for column, name in enumerate(table.names) if column not in columns]
            close = difflib.get_close_matches(missing, others, 1) if quantity in rig.columns else []
            hint = (
                f"Did you mean {close[0]}?" if close else f"Add it, or name the {quantity} columns in a rig."
            )
            raise UserError(f"{table.path}: there is no column {missing}. {hint}")
    return []


def _quaternion_order(names: Names) -> str:
    """The order of a quaternion whose columns the user has listed."""
    order = _last_letters(names)
    if order not in ("wxyz", "xyzw"):
        raise UserError(
            f"The rig's orientation columns {', '.join(names)} do not show which is the scalar part. "
            "Add `order: wxyz` or `order: xyzw` beside them."
        )
    return order


def _stored_as_xyzw(source: Source, columns: list[int], rig: Rig) -> bool:
    """Whether the columns that were found as w, x, y, z are stored in the order x, y, z, w."""
    names = rig.columns.get("orientation") or [source.table.names[column] for column in columns]
    return _last_letters(names) == "wxyz" and sorted(columns) == [*columns[1:], columns[0]]


def _last_letters(names: Sequence[str]) -> str:
    return "".join(key(name.replace("{sensor}", ""))[-1:] for name in names)


def _missing_columns(source: Source, dialect: Dialect, quantity: str, also: str) -> UserError:
    wanted = " or ".join(f"{source.column_name(names[0])}.." for names in dialect.columns[quantity])
    if dialect.raw:
        remedy = f"Export it again with the {quantity}."
    else:
        present = ", ".join(source.table.names[:9]) + (", ..." if len(source.table.names) > 9 else "")
        remedy = f"It has {present}: name the right ones in a rig, as `{quantity}: {{columns: [...]}}`."
    return UserError(f"{source.table.path}: this {dialect.name} has no {quantity} ({wanted}){also}. {remedy}")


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
    return "time" not in schema.columns or schema.options["time.unit"] == "samples"
