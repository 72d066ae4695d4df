"""The formats that are recognised: for each, how to tell it, its columns, and their conventions.

Conventions are written as a rig's options. Everything that is done with the columns is shared.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from zoo.files import decode
from zoo.formats.imu.archive import list_folder, read_bytes
from zoo.formats.imu.header import key
from zoo.formats.imu.table import Table

Names = tuple[str, ...]
Options = Mapping[str, str]
Columns = Mapping[str, Mapping[Names, Options]]

XSENS_TICK = 1e-4  # seconds of SampleTimeFine
SPECIFIC_FORCE = {"acceleration.frame": "sensor", "acceleration.gravity": "included"}
_FREE = {"acceleration.frame": "world", "acceleration.gravity": "removed"}
_LINEAR = {"acceleration.frame": "sensor", "acceleration.gravity": "removed"}
_IN_G = SPECIFIC_FORCE | {"acceleration.unit": "g"}
_DEG_S = {"gyroscope.unit": "deg/s"}


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """A format's column names by quantity, best first, each set with the rig options that it implies.

    A bare x, y and z count only in a file that is named for the quantity, or has its unit.
    """

    name: str
    recognises: Callable[[Table], object]
    columns: Columns
    options: Options = field(default_factory=lambda: {"orientation.up": "z"})  # whatever the columns
    stated: Callable[[Table], Options] = lambda table: {}  # the options that differ from file to file
    alias: Callable[[str], str] = lambda name: name  # a column's name as ``columns`` would give it
    rate_setting: str = "Rate"  # in the lines above the table
    raw: bool = True  # sensor orientations, which need a calibration to become those of bones
    prefixed: bool = False  # a table may hold several sensors, with their names in those of the columns
    wraps: bool = False  # the clock starts again at 2^32


def each(pattern: str, parts: Sequence[str] = "xyz") -> Names:
    return tuple(pattern.format(part) for part in parts)


def _has(table: Table, *keys: str) -> bool:
    return set(keys) <= set(table.keys)


_BARE = each("{}")
_ANGLES = ("Roll", "Pitch", "Yaw")
_XSENS_INERTIAL: Columns = {
    "acceleration": {
        each("Acc_{}", "XYZ"): SPECIFIC_FORCE,
        each("FreeAcc_{}", "XYZ"): _FREE,
        each("FreeAcc_{}", "ENU"): _FREE,
    },
    "gyroscope": {each("Gyr_{}", "XYZ"): {}},
    "magnetometer": {each("Mag_{}", "XYZ"): {}},
}


def _xsens_world(table: Table) -> dict[str, str]:
    return {"orientation.up": "-z"} if table.setting("Coordinate system").upper().startswith("NED") else {}


def _is_xsens(table: Table) -> bool:
    keys = set(table.keys)
    counted = keys & {"packetcounter", "sampletimefine"} or table.preamble.lstrip('"').startswith("//")
    older = "counter" in keys and table.setting("Sample rate") and re.search(r'(?m)^"?//', table.preamble)
    return bool((counted or older) and keys & {"accx", "freeaccx", "freeacce", "quatq0", "mat11", "roll"})


XSENS = Dialect(
    name="Xsens MT Manager export",
    recognises=_is_xsens,
    columns={
        "time": {
            ("PacketCounter",): {"time.unit": "samples"},
            ("SampleTimeFine",): {"time.unit": "0.1 ms"},
            ("Counter",): {"time.unit": "samples"},
        },
        "orientation": {
            each("Quat_q{}", "0123"): {},
            tuple(f"Mat[{row}][{column}]" for row in "123" for column in "123"): {},
            _ANGLES: {},
            each("Quat_{}", "wxyz"): {},
        },
        **_XSENS_INERTIAL,
    },
    options={"orientation.up": "z", **SPECIFIC_FORCE},
    stated=_xsens_world,
    rate_setting="(?:Update|Sample) Rate",
    wraps=True,
)


def _dot_settings(table: Table) -> Options:
    """The phone app counts microseconds, and the SDK tenths of a millisecond. No DOT reaches 900 Hz."""
    steps = [after - before for before, after in pairwise(table.first_values("SampleTimeFine"))]
    in_ticks = any(step > 0 for step in steps) and median(step for step in steps if step > 0) < 1100
    return _xsens_world(table) | ({"time.unit": "0.1 ms"} if in_ticks else {})


DOT = Dialect(
    name="Movella DOT export",
    recognises=lambda table: (
        _has(table, "sampletimefine") and ({"quatw", "eulerx"} & {*table.keys} or table.setting("Device Tag"))
    ),
    columns={
        "time": {("SampleTimeFine",): {}},
        "orientation": {each("Quat_{}", "WXYZ"): {}, each("Euler_{}", "XYZ"): {}},
        **_XSENS_INERTIAL,
    },
    options={"orientation.up": "z", "time.unit": "us", **_DEG_S, **SPECIFIC_FORCE},
    stated=_dot_settings,
    rate_setting="Output Rate",
    wraps=True,
)

DOT_SERVER = Dialect(
    name="Xsens DOT server log",
    recognises=lambda table: _has(table, "timestamp", "address") and {"freeaccx", "accx"} & {*table.keys},
    columns={
        "time": {("Timestamp",): {"time.unit": "us"}},
        "orientation": {each("Quaternion_{}", "wxyz"): {}, each("Euler_{}"): {}},
        **_XSENS_INERTIAL,
        "gyroscope": {each("Gyr_{}"): _DEG_S},
    },
)


def _is_ximu3(table: Table) -> bool:
    known = r"(gyroscope|accelerometer)?[xyz]|w|roll|pitch|yaw|[xyz]{2}|"
    clock = table.keys[0] == "timestamp" and table.units[0].lower() == "us"
    return clock and all(re.fullmatch(known, name) for name in table.keys[1:])


XIMU3 = Dialect(
    name="x-IMU3 log",
    recognises=_is_ximu3,
    columns={
        "time": {("Timestamp",): {}},
        "orientation": {each("{}", "WXYZ"): {}, _ANGLES: {}, tuple(a + b for a in "XYZ" for b in "XYZ"): {}},
        "acceleration": {each("Accelerometer {}", "XYZ"): _IN_G},
        "gyroscope": {each("Gyroscope {}", "XYZ"): _DEG_S},
        "magnetometer": {_BARE: {}},
    },
)


def _sensor_logger_sign(table: Table) -> Options:
    """Apple's devices negate acceleration, unless Metadata.csv says that the app has standardised it."""
    settings: dict[str, str] = {}
    for path in list_folder(table.path.parent)[0]:
        if path.name.lower() == "metadata.csv":
            lines = decode(read_bytes(path, 1 << 16)).split("\n")
            rows = [list(map(key, re.split(r"[,;\t|]", line))) for line in lines if key(line)]
            for names, values in pairwise(rows):
                settings |= dict(zip(names, values, strict=False)) if "platform" in names else {}
    if settings.get("standardisation") == "true":
        return {"acceleration.unit": "m/s^2"}
    is_phone = "accelerationx" not in table.keys
    return {"acceleration.unit": "-m/s^2"} if is_phone and settings.get("platform") == "ios" else {}


SENSOR_LOGGER = Dialect(
    name="Sensor Logger export",
    recognises=lambda table: (
        _has(table, "time", "secondselapsed") and {"x", "qw", "quaternionw"} & {*table.keys}
    ),
    columns={
        "time": {("time",): {"time.unit": "ns"}},
        "orientation": {each("q{}", "wxyz"): {}, each("quaternion{}", "WXYZ"): {}},
        "acceleration": {
            each("acceleration{}", "XYZ"): _LINEAR | {"acceleration.unit": "-g"},
            _BARE: _LINEAR,
        },
    },
    stated=_sensor_logger_sign,
)

APDM = Dialect(
    name="APDM export",
    recognises=lambda table: (
        any(
            re.search(r"(?i).orientation ?s$|^orientation s$|/orientation/scalar$|/angular velocity/x$", name)
            for name in table.names
        )
        or re.search(r"(?i)\bformat ?= ?7\b", table.preamble)
    ),
    columns={
        "time": {("Time",): {}},
        "orientation": {each("Orientation {}", "SXYZ"): {}, each("Orientation/{}", ["Scalar", *"XYZ"]): {}},
        "acceleration": {each("Accelerometer {}"): SPECIFIC_FORCE, each("Acceleration/{}"): SPECIFIC_FORCE},
        "gyroscope": {each("Gyroscope {}"): {}, each("Angular Velocity/{}"): {}},
        "magnetometer": {each("Magnetometer {}"): {}, each("Magnetic Field/{}"): {}},
    },
    stated=lambda table: {"time.unit": "us"} if max(table.first_values("Time"), default=0) > 1e14 else {},
    prefixed=True,
)

OPENSENSE = Dialect(
    name="OpenSense table",
    recognises=lambda table: table.packed,
    columns={
        "time": {("time",): {}},
        "orientation": {each("q{}", "wxyz"): {}},
        "acceleration": {_BARE: SPECIFIC_FORCE},
    },
    prefixed=True,
)

_AXES = each("{}-axis")
METAMOTION = Dialect(
    name="MetaMotion log",
    recognises=lambda table: {"epoch", "epoc"} & {*table.keys} and _has(table, "elapsed"),
    columns={
        "time": {("epoch",): {"time.unit": "ms"}, ("epoc",): {"time.unit": "ms"}},
        "orientation": {each("{}", "wxyz"): {}, each("{}-axis", "wxyz"): {}},
        "acceleration": {_AXES: _IN_G},
        "gyroscope": {_AXES: _DEG_S},
        "magnetometer": {_AXES: {}},
    },
    stated=lambda table: _LINEAR if "linearacc" in key(table.path.stem) else {},
)

_DELSYS_CHANNEL = re.compile(r"(?i).*:\s*(acc|gyro|mag)\W*(?:(\d+)\W*([xyz])|([xyz])\W*(\d+))\b.*")
DELSYS = Dialect(
    name="Delsys Trigno export",
    recognises=lambda table: "x" in table.keys and any(map(_DELSYS_CHANNEL.fullmatch, table.names)),
    columns={
        "time": {("X",): {}},
        "acceleration": {each("Acc {}"): _IN_G},
        "gyroscope": {each("Gyro {}"): _DEG_S},
        "magnetometer": {each("Mag {}"): {}},
    },
    alias=lambda name: _DELSYS_CHANNEL.sub(r"\2\5 \1 \3\4", name),
    prefixed=True,
)

WITMOTION = Dialect(
    name="WitMotion export",
    recognises=lambda table: (
        _has(table, "anglex")
        and any(
            name in ("accelerationx", "accx", "ax") and unit.lower() == "g"
            for name, unit in zip(table.keys, table.units, strict=True)
        )
    ),
    columns={
        "time": {("Time",): {}},
        "orientation": {each("Angle {}", "XYZ"): {}},
        "acceleration": {each("Acceleration {}", "XYZ"): _IN_G, each("Acc{}"): _IN_G, each("a{}"): _IN_G},
    },
)

PLAIN = Dialect(
    name="IMU table",
    recognises=lambda table: True,
    columns={
        "time": {("time",): {}, ("timestamp",): {}},
        "orientation": {each("q{}", "wxyz"): {}, each("{}", "wxyz"): {}},
        "acceleration": {each("a{}"): {}, _BARE: {}},
        "gyroscope": {each("g{}"): {}, _BARE: {}},
        "magnetometer": {each("m{}"): {}, _BARE: {}},
    },
    options={},
    raw=False,
    prefixed=True,
)

DIALECTS = (
    DOT,
    XSENS,
    DOT_SERVER,
    XIMU3,
    SENSOR_LOGGER,
    OPENSENSE,
    APDM,
    METAMOTION,
    DELSYS,
    WITMOTION,
    PLAIN,
)


def dialect_of(table: Table) -> Dialect:
    """The format of a table, by its column names and the lines above them."""
    return next(dialect for dialect in DIALECTS if dialect.recognises(table))
