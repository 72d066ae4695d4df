"""Likely columns in a table of no known format. ``inspect`` writes them into a rig; nothing else guesses."""

import re
from collections.abc import Iterator
from itertools import product

from zoo.formats.imu.header import key
from zoo.formats.imu.table import Table
from zoo.formats.imu.vendors import Names, each

_WORDS = {
    "orientation": ("q", "quat", "quaternion", "orientation", "ori", "rotation", "rot", ""),
    "acceleration": (
        *("a", "acc", "accel", "acceleration", "accelerometer", "accel sensor"),
        *("lin acc", "linear acc", "linear accel", "linear acceleration", "free acc", "user acceleration"),
    ),
    "gyroscope": ("g", "gyr", "gyro", "gyroscope", "angular velocity", "rotation rate"),
    "magnetometer": ("m", "mag", "magn", "magnetometer", "magnetic field"),
}
_QUATERNION_PARTS = ("wxyz", "0123", "1234", ("real", "i", "j", "k"), "rijk")
_TIME = re.compile(r"(?i)time|stamp|millis|micros|epoch|elapsed|seconds|(?<![a-z])(t|ts|ms|us|sec)(?![a-z])")


def guess_columns(table: Table, quantity: str) -> Names | None:
    """A quantity's columns as a rig would name them, if the table has them under some usual names."""
    candidates = list(_candidates(quantity))
    for names in candidates:
        if all(key(name) in table.keys for name in names):
            return names
    for names in (names for names in candidates if len(names[0]) > 1):
        if _shared_rest(table, names, r"(.+?)(?<![a-z]){0}|(.+?)(?-i:(?=[A-Z])){0}"):
            return names
        if _shared_rest(table, names, r"{0}((?![a-z]).+)"):
            return tuple(f"{name}_{{sensor}}" for name in names)
    return None


def _candidates(quantity: str) -> Iterator[Names]:
    parts = _QUATERNION_PARTS if quantity == "orientation" else ("xyz",)
    for word, axes in product(_WORDS[quantity], parts):
        if word or axes == "wxyz":
            yield each(f"{word} {{}}".replace(" ", "_" * (len(word) > 1)), axes)
    if quantity == "orientation":
        yield from (("roll", "pitch", "yaw"), each("euler_{}"), each("angle_{}"))


def _shared_rest(table: Table, names: Names, pattern: str) -> set[str]:
    """The sensors' names that stand beside each of ``names``, in the place that ``pattern`` captures."""
    rests = []
    for name in names:
        whole = re.compile(pattern.format(r"[\W_]*".join(key(name))), re.IGNORECASE)
        matches = filter(None, (whole.fullmatch(column[:200]) for column in table.names))
        rests.append({key(match[match.lastindex or 0]) for match in matches})
    return set.intersection(*rests) - {""}


def guess_time(table: Table) -> str | None:
    """The first column whose name suggests a time, and whose values rise."""
    for name in filter(_TIME.search, table.names):
        values = table.first_values(name)
        if len(values) > 1 and values[-1] > values[0]:
            return name
    return None
