"""The rig file: which sensor is worn where, when the subject stood still, and what the format leaves open."""

import difflib
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import yaml

from zoo.errors import UserError
from zoo.files import read_text
from zoo.formats.motion.base import MAX_FPS, MAX_SECONDS, MIN_FPS
from zoo.sensors.imu import GRAVITY
from zoo.sensors.imu.calibration import AXES, FRAMES, GRAVITY_STATES, POSES
from zoo.sensors.layout import ALL_SENSORS

FORMAT_VERSION = 2
"""Version 2 only adds to version 1, but a reader of that would overlook the minus sign of a column."""

MAX_BYTES = 1 << 20
MAX_DEPTH = 8
MIN_WINDOW = 0.25
"""The shortest calibration, in seconds."""

UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "samples": math.nan},
    "orientation": {"deg": math.pi / 180, "rad": 1.0},
    "acceleration": {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000},
    "gyroscope": {"rad/s": 1.0, "deg/s": math.pi / 180},
}
"""For each quantity, its units in SI. A time in samples is a counter, which the rate converts."""

_ALIASES = {"m/s2": "m/s^2", "m/s²": "m/s^2", "m/s/s": "m/s^2", "µs": "us", "μs": "us", "sec": "s"}
_ALIASES |= {"seconds": "s", "dps": "deg/s", "°/s": "deg/s", "°": "deg", "degrees": "deg", "radians": "rad"}
_ALIASES |= {"n-pose": "n", "t-pose": "t", "yes": "true", "no": "false", "on": "true", "off": "false"}
_ALIASES |= {"deg/sec": "deg/s", "rad/sec": "rad/s", "º/s": "deg/s", "º": "deg", "first row": "first_row"}
_SCALED_UNIT = re.compile(r"(-?)\s*(?:([\d.]+(?:e[-+]?\d+)?)\s*(?:/\s*([\d.]+))?)?\s*(.*)")

_WIDTHS = {"orientation": (3, 4, 9), "acceleration": (3,), "gyroscope": (3,), "magnetometer": (3,)}
_CHOICES: dict[str, dict[str, Collection[str]]] = {
    "time": {"unit": UNITS["time"], "align": ("clock", "first_row")},
    "orientation": {
        "order": ("wxyz", "xyzw"),
        "unit": UNITS["orientation"],
        "up": AXES,
        "inverse": ("true", "false"),
    },
    "acceleration": {"unit": UNITS["acceleration"], "frame": FRAMES, "gravity": GRAVITY_STATES},
    "gyroscope": {"unit": UNITS["gyroscope"]},
    "magnetometer": {},
}
QUANTITIES = tuple(_CHOICES)
_WINDOW_KEYS = ("pose", "start", "end", "facing", "headings", "recording")
_SECTION_OF = dict.fromkeys(_WINDOW_KEYS, "calibration") | dict.fromkeys(ALL_SENSORS, "sensors")
_SECTION_OF |= dict.fromkeys(("order", "quaternion_order", "up", "inverse"), "orientation")
_SECTION_OF |= dict.fromkeys(("unit", "units", "frame", "frames", "gravity", "columns"), "acceleration")


@dataclass(frozen=True)
class Window:
    """When and how the subject stood still. Times are seconds from the start of the recording."""

    pose: str
    start: float
    end: float
    facing: str | dict[str, str] | None = None
    headings: str = "auto"  # or "keep": never correct the sensors' headings from the motion
    recording: Path | None = None  # the one that has the pose, if it is another


@dataclass(frozen=True)
class Rig:
    """Only what a rig file states. Defaults are filled in later, since they depend on the format."""

    sensors: dict[str, str] = field(default_factory=dict)
    calibration: Window | None = None
    rate: float | None = None
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by quantity
    options: dict[str, str] = field(default_factory=dict)  # by dotted key, such as "acceleration.unit"
    own_columns: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)  # by site and quantity

    def for_sensor(self, site: str) -> "Rig":
        """With the columns that are named for ``site`` alone in place of the common ones."""
        return replace(self, columns=self.columns | self.own_columns.get(site, {}))


def canonical(word: str) -> str:
    """The canonical spelling of a unit or a choice."""
    word = word.strip().lower().removeprefix("+")
    return _ALIASES.get(word, word)


def unit_size(quantity: str, unit: str) -> float:
    """A unit in SI, or NaN if it is none. It may have a sign and a factor, as in ``-1/4096 g``."""
    match = _SCALED_UNIT.fullmatch(canonical(unit))
    if match is None:
        return math.nan
    sign, factor, divisor, name = match.groups()
    size = 1.0 if factor and not name else UNITS[quantity].get(canonical(name), math.nan)
    try:
        return float(sign + (factor or "1")) / float(divisor or 1) * size
    except (ValueError, ZeroDivisionError):
        return math.nan


def read_rig(path: Path) -> Rig:
    """Read and check a rig file. Values stay text until their key is known, so an id like 0012 survives."""
    text, depth = read_text(path, MAX_BYTES).expandtabs(2).replace("\xa0", " "), 0
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise UserError(f"{path}: nested more than {MAX_DEPTH} deep, which no rig is.")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "save it as UTF-8")
        raise UserError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML ({problem})."
        ) from error
    if root is None:
        raise UserError(f"{path}: the rig is empty. Write one with imu-zoo inspect.")
    return _Value(path, "the rig", root).rig()


@dataclass(frozen=True)
class _Value:
    """A YAML node with its file and key, for error messages."""

    path: Path
    name: str
    node: yaml.Node

    def refuse(self, why: str) -> NoReturn:
        raise UserError(f"{self.path}, line {self.node.start_mark.line + 1}: {why}")

    def rig(self) -> Rig:
        if isinstance(self.node, yaml.MappingNode):  # check the version first: a newer file has unknown keys
            for name, node in self.node.value:
                version = _Value(self.path, "format_version", node)
                if name.value == "format_version" and version.number(1, 1e6) > FORMAT_VERSION:
                    version.refuse(f"format version {node.value} needs a newer imu-zoo. Upgrade it.")
        top = self.mapping(
            ("format_version", "sensors", "calibration", "rate", "checks", *_CHOICES), prefix=""
        )
        columns: dict[str, tuple[str, ...]] = {}
        own_columns: dict[str, dict[str, tuple[str, ...]]] = {}
        options = {"checks": top["checks"].choice(("refuse", "warn"))} if "checks" in top else {}
        for quantity in (name for name in _CHOICES if name in top):
            keys = ("column" if quantity == "time" else "columns", *_CHOICES[quantity])
            for name, value in top[quantity].mapping(keys).items():
                if name == keys[0] and isinstance(value.node, yaml.MappingNode):
                    for site, names in value.mapping(ALL_SENSORS).items():
                        own_columns.setdefault(site, {})[quantity] = names.columns(quantity)
                elif name == keys[0]:
                    columns[quantity] = value.columns(quantity)
                elif name == "unit":
                    options[value.name] = value.unit(quantity)
                else:
                    options[value.name] = value.choice(_CHOICES[quantity][name])
        sensors = top["sensors"].mapping(ALL_SENSORS) if "sensors" in top else {}
        return Rig(
            sensors={name: value.text() for name, value in sensors.items()},
            calibration=top["calibration"].window() if "calibration" in top else None,
            rate=top["rate"].number(MIN_FPS, MAX_FPS) if "rate" in top else None,
            columns=columns,
            options=options,
            own_columns=own_columns,
        )

    def window(self) -> Window:
        values = self.mapping(_WINDOW_KEYS)
        missing = [name for name in ("pose", "start", "end") if name not in values]
        if missing:
            self.refuse(
                f"calibration lacks {' and '.join(missing)}. Write it as {{pose: n, start: 0, end: 3}}."
            )
        start, end = values["start"].number(0, MAX_SECONDS), values["end"].number(0, MAX_SECONDS)
        if end - start < MIN_WINDOW:
            values["end"].refuse(f"calibration.end must be at least {MIN_WINDOW} s after calibration.start.")
        facing: str | dict[str, str] | None = None
        if "facing" in values and isinstance(values["facing"].node, yaml.MappingNode):
            facing = {name: axis.choice(AXES) for name, axis in values["facing"].mapping(ALL_SENSORS).items()}
        elif "facing" in values:
            facing = values["facing"].choice(AXES)
        headings = values["headings"].choice(("auto", "keep")) if "headings" in values else "auto"
        other = values["recording"].place() if "recording" in values else None
        return Window(values["pose"].choice(POSES), start, end, facing, headings, other)

    def place(self) -> Path:
        """A file or a folder. A relative path starts at the rig's folder."""
        path = self.path.parent / self.text().replace("\\", "/")
        if not path.exists():
            self.refuse(f"{self.name}: there is no {path}. Give its path from the rig's folder.")
        return path

    def unit(self, quantity: str) -> str:
        unit = canonical(self.text())
        size = unit_size(quantity, unit)
        if unit not in UNITS[quantity] and not 1e-15 < (size if quantity == "time" else abs(size)) < 1e15:
            self.refuse(
                f"{self.name} cannot be {self.text()[:40]}. Choose from: {', '.join(UNITS[quantity])}; "
                f"or give the size of one count, as in 1/4096 {next(iter(UNITS[quantity]))}."
            )
        return unit

    def mapping(self, keys: Collection[str], prefix: str | None = None) -> dict[str, "_Value"]:
        """The values by key. A key without a value counts as left out."""
        if not isinstance(self.node, yaml.MappingNode):
            self.refuse(f"{self.name} must hold `key: value` lines. Its keys are {', '.join(keys)}.")
        values: dict[str, _Value] = {}
        for name_node, node in self.node.value:
            label = _Value(self.path, "a key", name_node)
            name = label.text().lower().replace("-", "_").replace(" ", "_")
            if name not in keys:
                close = difflib.get_close_matches(name, keys, 1, 0.7)
                hint = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(keys)}."
                if prefix == "" and name in _SECTION_OF:
                    hint = f"Such a setting is indented under its section, such as {_SECTION_OF[name]}."
                label.refuse(f"{name[:40]} is not a key of {self.name}. {hint}")
            if name in values:
                label.refuse(f"{name} is given twice. Keep one.")
            values[name] = _Value(self.path, (f"{self.name}." if prefix is None else prefix) + name, node)
        return {name: value for name, value in values.items() if value.node.value not in ("", "~", "null")}

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            self.refuse(f"{self.name} must be a single value. Put quotes round one that has braces.")
        return str(self.node.value).strip()

    def choice(self, choices: Collection[str]) -> str:
        if canonical(self.text()) not in choices:
            self.refuse(f"{self.name} cannot be {self.text()[:40]}. Choose from: {', '.join(choices)}.")
        return canonical(self.text())

    def number(self, low: float, high: float) -> float:
        text = self.text()
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            self.refuse(f"{self.name} must be a plain number from {low:g} to {high:g}, not {text[:40]}.")
        return number

    def columns(self, quantity: str) -> tuple[str, ...]:
        if quantity == "time":
            return (self.text(),)
        widths = _WIDTHS[quantity]
        if not isinstance(self.node, yaml.SequenceNode) or len(self.node.value) not in widths:
            self.refuse(f"{self.name} must be a list of {' or '.join(map(str, widths))} column names.")
        names = tuple(_Value(self.path, self.name, node).text() for node in self.node.value)
        if len({name.removeprefix("-") for name in names}) < len(names):
            self.refuse(f"{self.name} names a column twice.")
        return names
