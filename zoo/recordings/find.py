"""Step 1: find each sensor's file and columns. If a rig is needed and none is given, draft one."""

import json
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import islice
from pathlib import Path

from zoo.errors import UserError
from zoo.formats.imu.columns import (
    PLAIN,
    Schema,
    Source,
    dialect_of,
    find_schema,
    needs_rate,
    sources_in,
    stated_rate,
)
from zoo.formats.imu.rig import FORMAT_VERSION, Rig
from zoo.formats.imu.table import key, open_table
from zoo.recordings.readings import MissingSensorsError
from zoo.sensors.imu.calibration import DEFAULT_FACING
from zoo.sensors.layout import ALL_SENSORS, SENSORS

log = logging.getLogger(__name__)

MAX_FILES = 1000
SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".log")

_SITE_WORDS = {
    "forearm": "forearm|lowerarm|lowarm|wrist|radius",
    "upper_arm": "upperarm|uparm|humerus",
    "shin": "shin|shank|tibia|lowerleg|lowleg|calf",
    "thigh": "thigh|femur|upperleg|upleg",
    "head": "head",
    "pelvis": "pelvis|sacrum|lumbar|hips|waist",
    "foot": "foot|calcn|calcaneus|instep",
    "hand": "hand",
    "sternum": "sternum|chest|thorax|torso|trunk",
}


def find_sensors(
    path: Path, rig: Rig, rig_path: Path | None, sensors: Sequence[str], partial: bool
) -> dict[str, Schema]:
    """The schema of each wanted sensor, and of the one that gives the heading, in a file or a folder."""
    files = Sources(path, rig)
    found = _look_up(files, sensors, partial)
    if len(files.found) == 1:
        find_schema(files.found[0], rig)  # report a fault in the file itself first
        if not found or _missing(found, rig, sensors, partial):
            raise MissingSensorsError(
                f"{path}: this holds the readings of one sensor. Give the folder with a file for each of "
                f"{', '.join(sensors)}, or one table with columns for each."
            )
    _check_found(files, found, rig_path, sensors, partial)
    return _schemas(found, rig)


def find_worn(
    path: Path, rig: Rig, rig_path: Path | None, sensors: Sequence[str] | None, report: bool = True
) -> dict[str, Schema]:
    """As ``find_sensors``, for one sensor or more; with None, for all that there are.

    In that case ``report`` names the sensors in the files that no site was found for.
    """
    files, wanted, partial = Sources(path, rig), sensors or ALL_SENSORS, sensors is None
    found = _look_up(files, wanted, partial)
    if len(files.found) == 1:
        find_schema(files.found[0], rig)
    _check_found(files, found, rig_path, wanted, partial)
    if partial and report:
        _report_unplaced(files, found, rig_path)
    return _schemas(found, rig)


def _schemas(sources: Mapping[str, Source], rig: Rig) -> dict[str, Schema]:
    schemas = {name: find_schema(source, rig.for_sensor(name)) for name, source in sources.items()}
    _check_compatible(schemas)
    return schemas


class Sources:
    """The sensors in a file, or in the text files directly inside a folder."""

    def __init__(self, path: Path, rig: Rig) -> None:
        self.path, self.rig = path, rig
        self.found: list[Source] = []
        self.unreadable: dict[Path, UserError] = {}  # such as notes: an error only if the rig names one
        for file in _files(path) if path.is_dir() else [path]:
            try:
                table = open_table(file)
                if table is None:
                    raise UserError(
                        f"{file}: not a table of readings, which has a line of column names and then rows of "
                        "numbers. Give an Xsens or DOT text export, an IMU table, an .mvnx or an .npz."
                    )
                self.found += sources_in(table, rig)
            except UserError as error:
                self.unreadable[file] = error
        if not self.found and len(self.unreadable) == 1:
            raise next(iter(self.unreadable.values()))
        if not self.found:
            raise UserError(
                f"{path}: no table of readings ({', '.join(SUFFIXES)}) lies directly in this folder. Give "
                "the folder that holds them or, for an .mvnx or .npz, the file itself."
            )

    def find(self, sensor: str, taken: Collection[Source] = ()) -> Source | None:
        """The source that the rig assigns to ``sensor``, or else the one that is named after it.

        It is none of ``taken``. A word that their files' names have too is part of the trial's name.
        """
        wanted = self.rig.sensors.get(sensor, sensor)
        word = key(wanted)
        for file, error in self.unreadable.items():  # otherwise a longer file name could match instead
            if word in (key(file.name), key(file.stem)) and not any(
                map(partial(_is_named, word), self.found)
            ):
                raise error
        tests: list[Callable[[Source], bool]] = [
            lambda source: word == key(source.prefix),
            lambda source: word in (key(source.table.path.name), key(source.table.path.stem)),
            lambda source: word in map(key, _device_ids(source)),
            lambda source: _in_name(word, source) and key(source.table.path.stem).endswith(word),
            lambda source: _in_name(word, source) and not any(map(partial(_in_name, word), taken)),
        ]
        for test in tests if word else []:
            matches = [source for source in self.found if source not in taken and test(source)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                first, second = (str(match).removeprefix(f"{self.path}/") for match in matches[:2])
                raise UserError(
                    f"{self.path}: {wanted}, for {sensor}, fits both {first} and {second}. "
                    "Give a whole file name or column prefix, and keep one recording in a folder."
                )
        for file, error in self.unreadable.items():
            if word and word in key(file.name):
                raise error
        return None

    def label(self, source: Source) -> str:
        """A name for ``source`` in a rig. A device id is preferred, as it fits the next recording too."""
        if source.prefix:
            return source.prefix
        path = source.table.path
        stable = re.findall(r"(?i)(?<![0-9a-z])[0-9a-f]{8}$", path.stem) + _device_ids(source)
        for name in stable:
            matches = [s for s in self.found if key(name) in key(s.table.path.stem) or name in _device_ids(s)]
            if matches == [source]:
                return name
        return path.name

    def listing(self) -> str:
        """The labels of what was found, for a message."""
        labels = [self.label(source) for source in self.found[:12]]
        return ", ".join(labels) + (", ..." if len(self.found) > 12 else "")

    def starter_rig(self, sensors: Sequence[str]) -> str:
        """A rig for these files, to be completed by the user."""
        guessed = {_guess_site(source): source for source in self.found}
        sensors = [*sensors, *(name for name in ALL_SENSORS if name in guessed and name not in sensors)]
        lines = [f"format_version: {FORMAT_VERSION}", "sensors:"]
        for name in sensors:
            lines.append(
                f"  {name}: {_quoted(self.label(guessed[name])) if name in guessed else ''}".rstrip()
            )
        unassigned = [
            source for source in self.found if source not in [guessed.get(name) for name in sensors]
        ]
        lines += ["  # Found, and not placed yet:"] if unassigned else []
        schemas = []
        for source in self.found[:40]:
            note = "" if self.label(source) == source.table.path.name else f" in {source.table.path.name}"
            try:
                schemas.append(find_schema(source, self.rig))
            except UserError as error:
                if dialect_of(source.table).raw:
                    note += f": {str(error).removeprefix(f'{source.table.path}: ')}"
            if source in unassigned:
                lines.append("  #   " + " ".join(f"{_quoted(self.label(source))}{note}".splitlines()))
        lines += [
            "calibration:  # seconds in which the subject stands still",
            "  pose: n  # n: arms hanging; t: arms out to the sides",
            "  start: 0",
            "  end: 2",
        ]
        if "pelvis" not in guessed:
            lines.append("  facing:  # without a pelvis: a sensor's axis that points forwards, as {head: z}")
        if any(needs_rate(schema) and not stated_rate(schema) for schema in schemas):
            lines.append("rate:  # in Hz; the files do not state it")
        if all(dialect_of(source.table) is PLAIN for source in self.found):
            lines += _PLAIN_STARTER
        return "\n".join(lines)


_PLAIN_STARTER = [
    "# Check the rest against your sensors' manual. Column names go without the sensor's prefix.",
    "time: {column: time, unit: s}",
    "orientation: {columns: [qw, qx, qy, qz], up: z}",
    "acceleration: {columns: [ax, ay, az], unit: m/s^2, frame: sensor, gravity: included}",
]


def _check_compatible(schemas: Mapping[str, Schema]) -> None:
    """Refuse files that have no clock or no world in common."""

    def kind(schema: Schema) -> str:
        world = schema.source.table.setting("Coordinate system").upper() or "ENU"
        clock = "counted" if needs_rate(schema) else "timed"
        origin = "its own" if "orientation" in schema.columns else "no"
        return (
            f"{schema.dialect.name}, {clock}, with {origin} orientation" + f" ({world})" * schema.dialect.raw
        )

    first, *others = schemas.values()
    for other in others:
        if kind(other) != kind(first):
            raise UserError(
                f"{first.source} ({kind(first)}) and {other.source} ({kind(other)}) do not go together. "
                "Export all sensors in the same way."
            )


def _files(folder: Path) -> list[Path]:
    try:
        tables = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES)
        files = sorted(
            islice((path for path in tables if not path.name.startswith((".", "~$"))), MAX_FILES + 1)
        )
    except OSError as error:
        raise UserError(f"{folder}: cannot be read ({error.strerror}).") from error
    if len(files) > MAX_FILES:
        raise UserError(f"{folder}: over the limit of {MAX_FILES} files. Keep one recording in a folder.")
    return files


def _device_ids(source: Source) -> list[str]:
    return [value for value in map(source.table.setting, ("Device Id", "Device Tag")) if value]


def _is_named(word: str, source: Source) -> bool:
    return word in map(
        key, (source.prefix, source.table.path.name, source.table.path.stem, *_device_ids(source))
    )


def _in_name(word: str, source: Source) -> bool:
    """Whether a word is in a sensor's file name. It may match part of a number only in a device id."""
    stem = unicodedata.normalize("NFKC", source.table.path.stem).casefold()
    whole = r"(?<!\d)" * word[0].isdigit() + r"[\W_]*".join(word) + r"(?!\d)" * word[-1].isdigit()
    devices = re.findall(r"(?<![0-9a-z])(?!\d{8})[0-9a-f]{8}(?![0-9a-z])", stem)
    return not source.prefix and (bool(re.search(whole, stem)) or any(word in device for device in devices))


def _guess_site(source: Source) -> str | None:
    """The sensor that a name such as LTibia or shank_r suggests."""
    for name in [source.prefix] if source.prefix else [source.table.path.stem, *_device_ids(source)]:
        for part, words in _SITE_WORDS.items():
            loose = "|".join("[ _-]?".join(word) for word in words.split("|"))
            if part in ALL_SENSORS and re.search(loose, name, re.IGNORECASE):
                return part
            for side in () if part in ALL_SENSORS else ("left", "right"):
                mark = f"(?:{side}|{side[0]})"
                pattern = rf"(?<![a-z]){mark}[ _-]?(?:{loose})|(?:{loose})[ _-]?{mark}(?![a-z])"
                if re.search(pattern, name, re.IGNORECASE):
                    return f"{side}_{part}"
    return None


def _quoted(label: str) -> str:
    return label if re.fullmatch(r"\w[\w.-]*", label) else json.dumps(label, ensure_ascii=False)


def _look_up(files: Sources, sensors: Sequence[str], partial: bool) -> dict[str, Source]:
    """The sources of the wanted sensors, followed by the sensor that is needed only for the heading."""
    rig = files.rig
    facing = (rig.calibration.facing or DEFAULT_FACING) if rig.calibration else {}
    names = list(dict.fromkeys([*sensors, *([] if isinstance(facing, str) else list(facing)[:1])]))
    found = {name: files.find(name) for name in names if name in rig.sensors or not partial}
    taken = [source for source in found.values() if source]
    found |= {name: files.find(name, taken) for name in names if name not in found}
    return {name: source for name in names if (source := found[name])}


def _missing(found: Collection[str], rig: Rig, sensors: Sequence[str], partial: bool) -> list[str]:
    return [name for name in sensors if name not in found and (not partial or name in rig.sensors)]


def _report_unplaced(files: Sources, found: Mapping[str, Source], rig_path: Path | None) -> None:
    """Warn of sensors that have no site. Refuse them where a misspelling is the likely cause."""
    words = []
    for source in files.found:
        if source not in found.values() and _has_readings(source, files.rig):
            label, free = files.label(source), [name for name in ALL_SENSORS if name not in found]
            close = [
                _guess_site(source),
                *get_close_matches(source.prefix or source.table.path.stem, free, 1, 0.8),
            ]
            words.append(label + next((f" ({name}?)" for name in close if name in free), ""))
    if not words:
        return
    text = f"{files.path}: no site is known for {', '.join(words[:12])}{', ...' * (len(words) > 12)}"
    remedy = f"Name each one's site under sensors in {rig_path or 'a rig'}"
    if not files.rig.sensors and not found.keys() >= set(SENSORS):
        raise UserError(f"{text}. {remedy}, or go on without by sensors=[{','.join(found)}].")
    log.warning(f"{text}: not used. {remedy}.")


def _has_readings(source: Source, rig: Rig) -> bool:
    """False for a table of something else, such as markers or events."""
    if source.prefix or _guess_site(source) or dialect_of(source.table).raw:
        return True
    try:
        find_schema(source, rig)
    except UserError:
        return False
    return True


def _check_found(
    files: Sources, found: Mapping[str, Source], rig_path: Path | None, sensors: Sequence[str], partial: bool
) -> None:
    """Refuse what ``_look_up`` found, if it lacks sensors, a rig or a calibration."""
    path, rig = files.path, files.rig
    missing = _missing(found, rig, sensors, partial)
    raw = any(dialect_of(source.table).raw for source in found.values() or files.found)
    if not rig.sensors and (not found or (raw and rig_path is None)):
        few = (
            f" Only {len(files.found)} of the {len(sensors)} sensors are here."
            if len(files.found) < len(sensors) and not partial
            else ""
        )
        raise (MissingSensorsError if few else UserError)(
            f"{path} needs a rig that says which sensor is worn where, and when the subject stood still."
            f"{few} Complete this one, save it as rig.yaml and add rig=rig.yaml:\n\n"
            f"{files.starter_rig(sensors)}"
        )
    if missing or not found.keys() & set(sensors):
        named = [
            f"{name} ({rig.sensors[name]})" if name in rig.sensors else name for name in missing or sensors
        ]
        raise MissingSensorsError(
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
