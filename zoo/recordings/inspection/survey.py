"""What is known of a recording so far, and reading its devices. A fault in one does not stop the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from zoo.errors import UserError
from zoo.formats.imu.columns import Schema, find_schema
from zoo.formats.imu.rig import Rig
from zoo.formats.imu.sources import Source
from zoo.recordings.clocks import align, separate_clocks
from zoo.recordings.parse import Cells, Parsed, parse_sensor, to_track
from zoo.recordings.readings import Track
from zoo.sensors.layout import SENSORS


@dataclass
class Device:
    """One sensor, as far as it could be read."""

    source: Source
    label: str  # its name in a rig
    site: str | None = None
    schema: Schema | None = None
    parsed: Parsed | None = None
    track: Track | None = None
    fault: str = ""

    @property
    def name(self) -> str:
        return self.site or f"{self.label} ({self.source})"


@dataclass
class Survey:
    """A recording's devices, and its rig as far as it is stated or guessed."""

    path: Path
    rig: Rig
    devices: list[Device] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)  # by dotted rig key
    problems: list[str] = field(default_factory=list)  # that the user must solve
    origin: float = 0.0  # the instant of the tracks from which a rig counts
    one_clock: bool = True
    still: np.ndarray | None = None  # (n, 2) seconds

    def guess(self, name: str, value: str | tuple[str, ...], reason: str) -> bool:
        """Put an option or columns in the rig, unless the user has stated them. Says whether it did."""
        quantity = name.partition(".")[0]
        stated = name in self.rig.options if isinstance(value, str) else quantity in self.rig.columns
        if stated and name not in self.remarks:
            return False
        if isinstance(value, str):
            self.rig = replace(self.rig, options=self.rig.options | {name: value})
        else:
            self.rig = replace(self.rig, columns=self.rig.columns | {quantity: value})
        self.remarks[name] = f"guess: {reason}"
        return True

    def used(self) -> list[Device]:
        """The devices that have a track. If some have a site, only those: the others are not used."""
        devices = [device for device in self.devices if device.track]
        return [device for device in devices if device.site] or devices


def find_schemas(found: Survey) -> Iterator[Schema | None]:
    for device in found.devices:
        rig = found.rig.for_sensor(device.site or "")
        try:
            device.schema, device.fault = find_schema(device.source, rig), ""
        except UserError as error:
            device.schema, device.fault = None, str(error)
        yield device.schema


def read_devices(found: Survey) -> None:
    """Read each device's track, and bring those that are used onto one clock."""
    cells = Cells([schema for schema in find_schemas(found) if schema])
    for device in found.devices:
        device.parsed = device.track = None
        try:
            if device.schema:
                device.parsed = parse_sensor(device.schema, cells, found.rig)
                device.track = to_track(device.schema, device.parsed)
        except UserError as error:
            device.fault = str(error)
    parsed = [device.parsed for device in found.devices if device.parsed]
    like_radians = parsed and all(one.like_radians for one in parsed)
    if like_radians and found.guess("orientation.unit", "rad", "no angle is over 6.3"):
        read_devices(found)
    elif found.used():
        _align(found)


def _align(found: Survey) -> None:
    devices = {device.name: device for device in found.devices if device.track}
    clocks = {name: device.parsed.clock for name, device in devices.items() if device.parsed}
    own = {name: device.track for name, device in devices.items() if device.track}

    def aligned(way: str) -> dict[str, Track]:
        options = {"time.align": way}
        schemas = {
            n: replace(d.schema, options=d.schema.options | options) for n, d in devices.items() if d.schema
        }
        return align(own, schemas, clocks)

    try:
        tracks = aligned(found.rig.options.get("time.align", "clock"))
    except UserError as error:
        found.problems.append(str(error))
        found.one_clock, tracks = False, aligned("first_row")
    used = {device.name: tracks[device.name] for device in found.used()}
    starts, stops = np.array([track.time[[0, -1]] for track in used.values()]).T
    is_apart = starts.max() >= stops.min() and np.ptp(stops - starts) < 0.1 * (stops - starts).max()
    reason = (
        "the files are equally long but shifted, as with separate clocks; wrong unless they started together"
    )
    if (is_apart or separate_clocks(used)) and found.guess("time.align", "first_row", reason):
        tracks = aligned("first_row")
    for name, device in devices.items():
        device.track = tracks[name]
    counted = SENSORS if used.keys() >= set(SENSORS) else used
    found.origin = max(tracks[name].time[0] for name in counted)


def tracks_of(found: Survey) -> tuple[dict[str, Track], dict[str, Schema]]:
    devices = found.used()
    return {d.name: d.track for d in devices if d.track}, {d.name: d.schema for d in devices if d.schema}
