"""Step 2: parse each sensor's columns into a track, in SI units and on a common clock."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.body.rotations import about
from zoo.errors import UserError
from zoo.formats.imu.columns import Channel, Schema
from zoo.formats.imu.rig import UNITS, Rig, unit_size
from zoo.formats.imu.table import Table
from zoo.recordings.clocks import Clock, align, check_stated_rate, sorted_rows, to_seconds
from zoo.recordings.join import Series, join
from zoo.recordings.readings import RawReadings, Track
from zoo.sensors.imu.filters import estimate_orientation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Parsed:
    """One sensor's quantities, each at its own times."""

    series: dict[str, Series]
    clock: Clock
    like_radians: bool  # Euler angles without a stated unit all stay below 2 pi


class Cells:
    """The numbers that some sensors use. A table is read once, however many sensors it holds."""

    def __init__(self, schemas: Collection[Schema]) -> None:
        self._used: dict[Table, set[int]] = {}
        self._clocks: dict[Table, set[int]] = {}
        self._read: dict[Table, tuple[np.ndarray, np.ndarray]] = {}
        for schema in schemas:
            for channel in (*schema.channels.values(), *schema.clocks.values()):
                self._used.setdefault(channel.source.table, set()).update(channel.columns)
            for clock in schema.clocks.values():
                self._clocks.setdefault(clock.source.table, set()).update(clock.columns)

    def of(self, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
        """(rows, columns) values as the file has them, and each row's line number."""
        table, used = channel.source.table, sorted(self._used[channel.source.table])
        if table not in self._read:
            self._read[table] = table.read(used, self._clocks.get(table, ()))
        values, lines = self._read[table]
        values = values[:, np.searchsorted(used, channel.columns)]
        if channel.source.rows is None:
            return values, lines
        column, value = channel.source.rows
        own = np.isin(lines, table.lines_by_value(column)[value])
        return values[own], lines[own]


def parse_tracks(schemas: Mapping[str, Schema], rig: Rig, path: Path) -> dict[str, Track]:
    """Each sensor's track, in SI units and on a common clock."""
    cells = Cells(schemas.values())
    parsed = {name: parse_sensor(schema, cells, rig) for name, schema in schemas.items()}
    if all(sensor.like_radians for sensor in parsed.values()):
        raise UserError(
            f"{next(iter(schemas.values())).source.table.path}: no angle is over 6.3, so they seem to be in "
            "radians. Put `orientation: {unit: rad}` in the rig, or else `unit: deg`."
        )
    tracks = {name: to_track(schema, parsed[name]) for name, schema in schemas.items()}
    tracks = align(tracks, schemas, {name: sensor.clock for name, sensor in parsed.items()})
    if any("orientation" not in schema.channels for schema in schemas.values()):
        log.info(f"{path}: no orientation is read; VQF computed it from the raw readings.")
    return tracks


def parse_sensor(schema: Schema, cells: Cells, rig: Rig) -> Parsed:
    """The valid readings of each of a sensor's quantities."""
    check_stated_rate(schema, rig)
    series, clocks, like_radians = {}, list[Clock](), False
    for quantity, channel in schema.channels.items():
        values, lines = cells.of(channel)
        stamps = cells.of(schema.clocks[quantity])[0][:, 0] if quantity in schema.clocks else None
        time, clock = to_seconds(schema, quantity, stamps, len(lines), rig)
        clocks.append(clock)
        time = time + (clock.nearest(clock.first_row, clocks[0].first_row) - clock.first_row)
        rows = _valid_rows(quantity, values, time)
        if len(rows) < 2 and quantity == "magnetometer":
            continue
        if len(rows) < 2:
            raise UserError(
                f"{channel.source}: {len(rows)} of {len(lines)} rows have a whole reading. Check the sensor."
            )
        rows = rows[sorted_rows(time[rows], lines[rows], schema, quantity)]
        values = values[rows] * channel.signs
        if quantity == "orientation":
            like_radians = _may_be_radians(schema, values, rig)
            values = _to_matrices(values, schema.options, str(channel.source), lines[rows]).numpy()
        elif quantity in UNITS:
            values = values * unit_size(quantity, schema.options[f"{quantity}.unit"])
        if len(rows) > 1:
            series[quantity] = Series(time[rows], values)
    return Parsed(series, clocks[0], like_radians)


def _valid_rows(quantity: str, values: np.ndarray, time: np.ndarray) -> np.ndarray:
    valid, nonzero = np.isfinite(time) & (np.abs(values) < 1e30).all(1), values.any(1)
    if quantity == "magnetometer" or values.shape[1] > 3:
        valid &= nonzero  # loggers write zeros for a lost packet
    padding = np.logical_and.accumulate((~nonzero & (time == 0))[::-1])[
        ::-1
    ]  # of a slower quantity's columns
    return np.flatnonzero(valid & ~padding)


def _may_be_radians(schema: Schema, values: np.ndarray, rig: Rig) -> bool:
    stated = "orientation.unit" in rig.options or schema.channels["orientation"].unit in UNITS["orientation"]
    return values.shape[1] == 3 and not (stated or schema.dialect.raw or (np.abs(values) > 6.3).any())


def to_track(schema: Schema, parsed: Parsed) -> Track:
    """A sensor's track on its own clock. If it has no orientation, VQF computes one."""
    where, options = str(schema.source), schema.options
    time, data = join(parsed.series, where)
    if "orientation" in data:
        orientation = torch.from_numpy(data["orientation"])
    else:
        raw = data["gyroscope"], data["acceleration"], data.get("magnetometer")
        quaternions = estimate_orientation(time, *raw, where)
        orientation = roma.unitquat_to_rotmat(torch.from_numpy(quaternions).float().roll(-1, -1))
    return Track(
        where=where,
        time=time,
        orientation=orientation,
        acceleration=torch.from_numpy(data["acceleration"]).float(),
        frame=options["acceleration.frame"],
        gravity=options["acceleration.gravity"],
        up=options.get("orientation.up"),
        has_heading="orientation" in data or "magnetometer" in data,
        raw=None if "orientation" in data else RawReadings(time, *raw),
    )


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
