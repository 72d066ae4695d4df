"""Step 1: find each sensor's files and columns."""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from zoo.errors import UserError
from zoo.formats.imu.archive import is_folder, list_folder
from zoo.formats.imu.columns import Schema, find_schema, needs_rate
from zoo.formats.imu.header import key
from zoo.formats.imu.rig import Rig
from zoo.formats.imu.sources import Source, joined, named_quantities, same_trial, sources_in, with_faults
from zoo.formats.imu.table import open_table
from zoo.recordings.readings import MissingSensorsError
from zoo.recordings.sites import guess_site
from zoo.sensors.imu.calibration import DEFAULT_FACING
from zoo.sensors.layout import ALL_SENSORS, SENSORS

log = logging.getLogger(__name__)

MAX_FILES = 1000
MAX_DEPTH = 3
SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".log")
DERIVED_SUFFIXES = (".sto",)
"""Read only where there are no others, since OpenSense writes them beside the sensors' own files."""

_DEVICE_ID = re.compile(r"(?i)(?<![0-9a-z])(?:[0-9a-f]{8}(?= \(\w+\)$|$)|[0-9a-f]{12}(?![0-9a-z]))")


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
    """The sensors in a file, a folder or an archive. A folder that has none of its own is searched deeper."""

    def __init__(self, path: Path, rig: Rig) -> None:
        self.path, self.rig = path, rig
        self.unreadable: dict[Path, UserError] = {}  # such as notes: an error only if the rig names one
        self._visited = 0
        self.found = self._in_folder(path, 0) if is_folder(path) else self._in_file(path)
        if not self.found and len(self.unreadable) == 1:
            raise next(iter(self.unreadable.values()))
        if not self.found:
            raise UserError(
                f"{path}: there is no table of readings ({', '.join(SUFFIXES + DERIVED_SUFFIXES)}) in this "
                "folder. Give the folder that holds them or, for an .mvnx or .npz, the file itself."
            )

    def _in_file(self, path: Path) -> list[Source]:
        found = self._in_files([path], "")
        if not found or not found[0].table.packed:
            return found
        beside = (file for file in list_folder(path.parent)[0] if file.suffix == path.suffix)
        return self._in_files([file for file in beside if same_trial(path, file)] or [path], "")

    def _in_folder(self, folder: Path, depth: int) -> list[Source]:
        files, folders = list_folder(folder)
        name = folder.resolve().name if depth == 0 else folder.relative_to(self.path).as_posix()
        name = re.sub(r"(?i)\.zip(?=/|$)", "", name)
        found: list[Source] = []
        for suffixes in (SUFFIXES, DERIVED_SUFFIXES):
            found += self._in_files([file for file in files if file.suffix.lower() in suffixes], name)
            sensors = [source for source in found if has_readings(source, self.rig)]
            if sensors and depth:
                return [_in_subfolder(source, name, len(sensors) == 1) for source in sensors]
            if sensors:
                return found
        self._count(len(folders))
        deeper = [self._in_folder(inner, depth + 1) for inner in folders if depth < MAX_DEPTH]
        inner = [source for sources in deeper for source in sources]
        if not any(has_readings(source, self.rig) for source in inner) and found:
            return [_in_subfolder(source, name, len(found) == 1) for source in found] if depth else found
        return inner

    def _in_files(self, files: Sequence[Path], folder: str) -> list[Source]:
        self._count(len(files))
        sources = []
        for file in files:
            try:
                table = open_table(file)
                if table is None:
                    raise UserError(
                        f"{file}: not a table of readings, which has a line of column names and then rows of "
                        "numbers. Give a device's text export, an IMU table, an .mvnx or an .npz."
                    )
                sources += sources_in(table, self.rig)
            except UserError as error:
                self.unreadable[file] = error
        faults = {file: self.unreadable[file] for file in files if file in self.unreadable}
        sources = [with_faults(source, faults) for source in joined(sources, folder)]
        if any(
            (source.others or source.unreadable) and source.device == folder for source in sources
        ):  # one device's folder
            whole = {"orientation", "acceleration"}
            return [s for s in sources if s.device == folder or whole <= set(named_quantities(s))]
        return sources

    def _count(self, more: int) -> None:
        self._visited += more
        if self._visited > MAX_FILES:
            raise UserError(
                f"{self.path}: over the limit of {MAX_FILES} files. Keep one recording in a folder."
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
            lambda source: word == key(source.tag),
            lambda source: word in map(key, _file_names(source)),
            lambda source: word in map(key, _device_ids(source)),
            lambda source: _in_name(word, source) and key(source.stem).endswith(word),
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
        if source.tag:
            return source.tag
        stable = re.findall(_DEVICE_ID, source.stem) + _device_ids(source)
        for name in stable:
            matches = [s for s in self.found if key(name) in key(s.stem) or name in _device_ids(s)]
            if matches == [source]:
                return name
        return source.device or source.table.path.name

    def listing(self) -> str:
        """The labels of what was found, for a message."""
        labels = [self.label(source) for source in self.found[:12]]
        return ", ".join(labels) + (", ..." if len(self.found) > 12 else "")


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


def _in_subfolder(source: Source, folder: str, alone: bool) -> Source:
    """With its folder in its name, or as its name if it is alone there."""
    if source.device == folder:
        return source
    return replace(
        source, device=folder if alone and not guess_site([source.stem]) else f"{folder}/{source.stem}"
    )


def _device_ids(source: Source) -> list[str]:
    stated = [*map(source.table.setting, ("Device Id", "Device Tag")), source.id_in_rows]
    return [value for value in stated if value]


def _file_names(source: Source) -> list[str]:
    paths = [file.table.path for file in source.files]
    return [source.device, *(name for path in paths for name in (path.name, path.stem))]


def names_of(source: Source) -> list[str]:
    """The names that may tell where a sensor was worn, the most specific first."""
    if not source.tag:
        return [*reversed(source.stem.split("/")), *_device_ids(source)]
    aliases = ((name, source.dialect.alias(name)) for name in source.table.names)
    own = (name for name, alias in aliases if alias != name and alias.startswith(f"{source.prefix} "))
    return [source.tag, next(own, "")]


def _is_named(word: str, source: Source) -> bool:
    return word in map(key, (source.tag, *_file_names(source), *_device_ids(source)))


def _in_name(word: str, source: Source) -> bool:
    """Whether a word is in a sensor's file name. It may match part of a number only in a device id."""
    stem = unicodedata.normalize("NFKC", source.stem).casefold()
    whole = r"(?<!\d)" * word[0].isdigit() + r"[\W_]*".join(word) + r"(?!\d)" * word[-1].isdigit()
    devices = re.findall(r"(?<![0-9a-z])(?!\d{8})[0-9a-f]{8}(?![0-9a-z])", stem)
    return not source.tag and (bool(re.search(whole, stem)) or any(word in device for device in devices))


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
        if source not in found.values() and has_readings(source, files.rig):
            label, free = files.label(source), [name for name in ALL_SENSORS if name not in found]
            close = [
                guess_site(names_of(source)),
                *get_close_matches(source.tag or source.stem, free, 1, 0.8),
            ]
            words.append(label + next((f" ({name}?)" for name in close if name in free), ""))
    if not words:
        return
    text = f"{files.path}: no site is known for {', '.join(words[:12])}{', ...' * (len(words) > 12)}"
    remedy = f"Name each one's site under sensors in {rig_path or 'a rig'}"
    if not files.rig.sensors and not found.keys() >= set(SENSORS):
        raise UserError(f"{text}. {remedy}, or go on without by sensors=[{','.join(found)}].")
    log.warning(f"{text}: not used. {remedy}.")


def has_readings(source: Source, rig: Rig) -> bool:
    """False for a table of something else, such as markers or events."""
    if source.prefix or source.others or source.dialect.raw or guess_site(names_of(source)):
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
    raw = any(source.dialect.raw for source in found.values() or files.found)
    if not rig.sensors and (not found or (raw and rig_path is None)):
        few = (
            f" Only {len(files.found)} of the {len(sensors)} sensors are here."
            if len(files.found) < len(sensors) and not partial
            else ""
        )
        remedy = f'Write one with `imu-zoo inspect "input={path}" output=rig.yaml`, and add rig=rig.yaml.'
        if rig_path is not None:
            remedy = f"Found: {files.listing()}. Name their sites under sensors in {rig_path}."
        raise (MissingSensorsError if few else UserError)(
            f"{path} needs a rig that says which sensor is worn where, and when the subject stood still."
            f"{few} {remedy}"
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
