"""The sensors that tables hold: by the names of columns, by rows, or in a file for each quantity."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from zoo.formats.imu.header import key
from zoo.formats.imu.rig import Rig, canonical
from zoo.formats.imu.table import Table
from zoo.formats.imu.vendors import OPENSENSE, PLAIN, Dialect, Names, dialect_of

MAX_SENSORS_BY_ROW = 64

_ID_COLUMN = re.compile(
    r"(mac|sensor|device)?address|mac|(sensor|device|imu|node|tracker)(id|name|index|number|tag)?"
    r"|segment|location|placement|site|id|name"
)
_FILE_WORDS = {
    "acceleration": r"(linear[ _-]?)?acc(el(erometers?|erations?)?)?",
    "gyroscope": r"gyr(os?|oscopes?)?|angular[ _-]?velocit(y|ies)",
    "magnetometer": r"mag(netometers?)?|magnetic[ _-]?(field|heading)",
    "orientation": r"quat(ernions?)?|orientations?|euler([ _-]?angles)?|rotation[ _-]?matrix",
    "several": r"inertial|sensors",
    "other": r"gravity|battery|pressure|temperature",
}
_FILE_WORD = re.compile(
    rf"(?i)(?<![a-z])(?:{'|'.join(f'(?P<{name}>{words})' for name, words in _FILE_WORDS.items())})(?![a-z])"
)
_BY_UNIT = {"g": "acceleration", "m/s^2": "acceleration", "deg/s": "gyroscope", "rad/s": "gyroscope"}
_BY_UNIT |= dict.fromkeys(("t", "ut", "µt", "μt"), "magnetometer")


@dataclass(frozen=True)
class Source:
    """Where one sensor's readings are."""

    table: Table
    prefix: str = ""  # of its columns, if the table has columns for several sensors
    rows: tuple[int, str] | None = None  # a column and its value, if the table has rows for several
    others: tuple["Source", ...] = ()  # the files of its further quantities
    device: str = ""  # the name of its folder, or what its files' names have in common

    unreadable: tuple[tuple[str, str], ...] = ()  # a quantity whose file cannot be read, and why

    def __str__(self) -> str:
        if self.rows:
            return f"{self.table.path}, rows of {self.rows[1]}"
        return f"{self.table.path}, columns {self.prefix}" if self.prefix else str(self.table.path)

    @cached_property
    def dialect(self) -> Dialect:
        return dialect_of(self.table)

    @property
    def files(self) -> tuple["Source", ...]:
        return (self, *self.others)

    @property
    def tag(self) -> str:
        """What tells it from the other sensors in its table."""
        return self.rows[1] if self.rows else self.prefix

    @property
    def id_in_rows(self) -> str:
        """The device that a column such as ``Address`` names, if all of the table's first rows agree."""
        for column, name in enumerate(self.table.keys):
            values = (
                {row[column] for row in self.table.sample[:-1] if column < len(row)}
                if _ID_COLUMN.fullmatch(name)
                else ()
            )
            if len(values) == 1 and not self.rows:
                return next(iter(values))
        return ""

    @property
    def stem(self) -> str:
        return self.device or self.table.path.stem

    @property
    def holds(self) -> str | None:
        """The quantity that the file is named for, or else the one whose unit its bare x column has."""
        if word := _file_word(self.table.path)[0]:
            return word
        units = (
            u for name, u in zip(self.table.keys, self.table.units, strict=True) if name in ("x", "xaxis")
        )
        return _BY_UNIT.get(canonical(next(units, "")))

    def column_name(self, name: str) -> str:
        """The full name of one of this sensor's columns."""
        if "{sensor}" in name:
            return name.replace("{sensor}", self.prefix)
        return f"{self.prefix}_{name}" if self.prefix else name

    def find(self, name: str) -> int | None:
        """The number of one of its columns. A prefix of several words may stand on both sides of ``name``."""
        words = [] if "{sensor}" in name else self.prefix.split()
        split = [" ".join([*words[:cut], name, *words[cut:]]) for cut in range(1, len(words))]
        for full in (self.column_name(name), *split):
            if (column := self.table.find(full)) is not None:
                return column
        return self._aliases.get(key(self.column_name(name)))

    @cached_property
    def _aliases(self) -> dict[str, int]:
        aliases = enumerate(map(self.dialect.alias, self.table.names))
        return {key(alias): column for column, alias in aliases if alias != self.table.names[column]}


def is_bare(names: Names) -> bool:
    """Whether columns are called only x, y and z, so that their names do not tell the quantity."""
    return {key(name).removesuffix("axis") for name in names} == set("xyz")


def sources_in(table: Table, rig: Rig) -> list[Source]:
    """The sensors that a table has columns or rows for. Any other table counts as one sensor."""
    dialect = dialect_of(table)
    labels = _prefixes(table, dialect, rig) if dialect.prefixed else {}
    for site, own in rig.own_columns.items():
        names = [name for quantity in own.keys() - {"time"} for name in own[quantity]]
        if any(key(name) in table.keys for name in names) and "" not in labels:
            labels.setdefault(key(rig.sensors.get(site, site)), rig.sensors.get(site, site))
    if any(labels):
        return [Source(table, label) for label in labels.values()]
    return _by_rows(table) or [Source(table)]


def _prefixes(table: Table, dialect: Dialect, rig: Rig) -> dict[str, str]:
    """The sensors' names in those of the columns, by their keys."""
    found: dict[str, list[str]] = {}
    named = [rig.columns[quantity] for quantity in ("orientation", "acceleration") if quantity in rig.columns]
    usual = [
        names
        for quantity in ("orientation", "acceleration")
        if quantity not in rig.columns
        for names in list(dialect.columns.get(quantity, ()))[: 1 if dialect is PLAIN else None]
    ]
    if dialect is OPENSENSE and any(name.endswith("_qw") for name in table.names):
        usual = usual[:1]
    for sets, columns in ((named, table.names), (usual, [*map(dialect.alias, table.names)])):
        for pattern in (_pattern(name) for names in sets for name in names):
            for match in filter(None, (pattern.fullmatch(column[:200]) for column in columns)):
                found.setdefault(key(match[1]), []).append(match[1])
    least = 6 if len(found.get("", ())) >= 6 else 3  # beside a bare X, "Gyroscope X" is no further sensor
    return {word: spellings[0] for word, spellings in found.items() if len(spellings) >= least}


def _pattern(name: str) -> re.Pattern[str]:
    """Matches a column's name with any sensor's in front, or in the place of ``{sensor}``."""
    parts = name.split("{sensor}") if "{sensor}" in name else ["", name]
    first, *rest = (r"[\W_]*".join(map(re.escape, key(part))) for part in parts)
    again = r"[\W_]*\1[\W_]*".join(rest)
    return re.compile(rf"{first}[\W_]*(.*?)[\W_]*{again}[\W_]*", re.IGNORECASE)


def _by_rows(table: Table) -> list[Source]:
    """A source for each value of a column such as ``Address``, if it has several."""
    for column, name in enumerate(table.keys):
        if not _ID_COLUMN.fullmatch(name):
            continue
        rows = table.lines_by_value(column)
        counts_packets = name == "id" and all(map(str.isdigit, rows)) and not _times_repeat(table, column)
        sensors = [value for value, lines in rows.items() if len(lines) > 1]  # not a garbled row
        if 1 < len(sensors) <= MAX_SENSORS_BY_ROW and not counts_packets:
            return [Source(table, rows=(column, value)) for value in sensors]
    return []


def _times_repeat(table: Table, id_column: int) -> bool:
    times = [row[int(id_column == 0)] for row in table.sample if len(row) > 1]
    return len(set(times)) < 0.6 * len(times)


def joined(sources: Iterable[Source], folder: str = "") -> list[Source]:
    """The sources of one folder, with the files that each hold a part of one sensor's readings as one.

    ``folder`` names the sensor whose files are called only after their quantities.
    """
    groups: dict[object, list[Source]] = {}
    for source in sources:
        word, device = _file_word(source.table.path)
        whole = not word or {"orientation", "acceleration"} <= set(named_quantities(source))
        groups.setdefault(source if whole else (key(device), key(source.tag)), []).append(source)
    result = []
    for group in groups.values():
        first, *others = sorted(group, key=_rank)
        word, device = _file_word(first.table.path)
        device = folder if word and not device else device if others else ""
        result.append(replace(first, others=tuple(others), device=device))
    return result


def _rank(source: Source) -> tuple[bool, bool, bool]:
    """A vendor's files come first, then quaternions, then any orientation."""
    quaternion = "quat" in source.table.path.stem.lower()
    return source.dialect is PLAIN, not quaternion, source.holds != "orientation"


def named_quantities(source: Source) -> Iterator[str]:
    """The quantities that a source has under the names of its format."""
    for quantity, sets in source.dialect.columns.items():
        for file in source.files:
            usable = (names for names in sets if not is_bare(names) or file.holds == quantity)
            if any(_has_all(file, names) for names in usable):
                yield quantity
                break


def _has_all(source: Source, names: Sequence[str]) -> bool:
    keys = {*source.table.keys, *source._aliases}
    return all(key(source.column_name(name)) in keys for name in names)


def with_faults(source: Source, unreadable: Mapping[Path, Exception]) -> Source:
    """With those of the ``unreadable`` files that are named as its own."""
    own = (path for path in unreadable if same_trial(source.table.path, path))
    return replace(
        source, unreadable=tuple((_file_word(path)[0] or "", str(unreadable[path])) for path in own)
    )


def same_trial(path: Path, other: Path) -> bool:
    """Whether two files' names differ only in the quantity."""
    (word, device), (other_word, other_device) = _file_word(path), _file_word(other)
    return bool(word and other_word) and key(device) == key(other_device)


def _file_word(path: Path) -> tuple[str | None, str]:
    """The quantity in a file's name, and the name without it and without a rate."""
    stem = path.stem
    for text in (stem, re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stem)):
        if matches := list(_FILE_WORD.finditer(text)):
            rest = text[: matches[-1].start()] + text[matches[-1].end() :].lstrip(" _-")
            return matches[-1].lastgroup, re.sub(r"(?i)[\d.]+ ?Hz[ _-]?", "", rest).strip(" _-")
    return None, stem
