"""Tables of numbers in delimited text, as loggers write them and as spreadsheets save them again."""

import csv
import logging
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from zoo.errors import UserError
from zoo.files import decode
from zoo.formats.imu.archive import read_bytes
from zoo.formats.imu.header import key, names_axes, stacked

log = logging.getLogger(__name__)

DAY = 86400.0

_HEAD_BYTES = 1 << 19  # in which the first row of numbers must lie
_BLOCK = 8192
_SPACES = ""  # as a separator: any run of spaces, where " " is exactly one
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_UNIT = re.compile(r"\s*[(\[\uff08]\s*([^\d\s()\[\]][^()\[\]]{0,20})[)\]\uff09]$")
_TIME_OF_DAY = re.compile(
    r"(?i)(?:[\d./-]{6,10}[ T_]+)?(?:(\d\d?):)?(\d\d?):(\d\d?(?:[.,]\d+)?)(?::(\d{1,3}))? ?([ap]m)?"
)
_END_HEADER = re.compile(r"(?i)\W*endheader\W*")
_COMMENT = re.compile(r"\s*(//|#(?!DIV/0|VALUE|REF|NUM|NAME|N/A))")  # not a spreadsheet's error value
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


@dataclass(frozen=True, eq=False)
class Table:
    """The structure of a file, as found from its first lines."""

    path: Path
    preamble: str  # the text above the column names
    names: tuple[str, ...]
    units: tuple[str, ...]  # from "name (unit)" or a row of units; mostly empty
    separator: str
    skip: int  # lines before the first row
    sample: tuple[list[str], ...]  # the first rows
    packed: bool = False  # the file has a vector in each cell, as OpenSim writes; each part is a column here
    _lines_by_value: dict[int, dict[str, list[int]]] = field(default_factory=dict, repr=False)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(key, self.names))

    def find(self, name: str) -> int | None:
        """The number of the column called ``name``."""
        found = [column for column, other in enumerate(self.keys) if other == key(name)]
        if len(found) > 1:
            raise UserError(f"{self.path}: {len(found)} columns are called {name}. Rename all but one.")
        return found[0] if found else None

    def filled(self, column: int) -> bool:
        """Whether a column has any value in the first rows."""
        return any(row[column].strip().casefold() not in _MISSING for row in self.sample if column < len(row))

    def first_values(self, name: str) -> list[float]:
        """The numbers in the first rows of a column."""
        values = []
        for row in self.sample if key(name) in self.keys else ():
            with suppress(ValueError, IndexError):
                values.append(_timestamp(row[self.keys.index(key(name))], self._decimal))
        return [value for value in values if math.isfinite(value)]

    def is_clock_time(self, column: int) -> bool:
        """Whether a column gives the time as text, such as 14:05:00.25, and so has no other unit."""
        return any(":" in row[column] for row in self.sample[:10] if column < len(row))

    def lines_by_value(self, column: int) -> dict[str, list[int]]:
        """For each text in a column, the numbers of the lines that have it."""
        if column not in self._lines_by_value:
            lines: dict[str, list[int]] = {}
            for line, row in self._rows(self._lines()[self.skip :], self.skip, column + 1, []):
                if value := row[column].translate(_INVISIBLE).strip():
                    lines.setdefault(value, []).append(line)
            self._lines_by_value[column] = lines
        return self._lines_by_value[column]

    def _lines(self) -> list[str]:
        text = decode(read_bytes(self.path)).rstrip("\n")
        return (_unpacked(text, self.separator) if self.packed else text).split("\n")

    def setting(self, name: str) -> str:
        """The value of a ``name: value`` line above the table, or an empty string."""
        spaced = r"\s?".join(name.split())
        match = re.search(rf'(?i)\b{spaced}[ "]*:[ \t",;|]*([^\n]*)', self.preamble)
        return match[1].strip(' \t",;|') if match else ""

    def read(self, columns: Sequence[int], clocks: Collection[int] = ()) -> tuple[np.ndarray, np.ndarray]:
        """(rows, columns) values, NaN where there is none, and each row's line number.

        The ``clocks`` columns may also hold dates, times of day, or grouped digits.
        """
        lines = self._lines()
        quoted = any('"' in line for line in lines)
        widths = Counter(min(len(row), len(self.names)) for row in self.sample)
        width = max(max(columns) + 1, widths.most_common(1)[0][0])
        if self.separator == _SPACES:  # an empty cell would shift the rest, so rows must be full
            width = len(self.names)
        size = len(lines) if quoted else _BLOCK  # a quoted cell may span lines
        blocks, numbers, incomplete = [], [], list[int]()
        for start in range(self.skip, len(lines), size):
            part = lines[start : start + size]
            values = None if quoted else self._read_fast(part, columns, width)
            if values is not None:
                blocks.append(values)
                numbers.append(np.arange(len(part)) + start + 1)
                continue
            rows = self._rows(part, start, width, incomplete)
            while block := list(islice(rows, _BLOCK)):
                at = [number for number, _ in block]
                cells = list(zip(*(row for _, row in block), strict=False))
                blocks.append(
                    np.stack([self._numbers(cells[c], at, c, c in clocks) for c in columns], axis=1)
                )
                numbers.append(np.array(at))
        if not blocks:
            raise UserError(f"{self.path}: no row has a value for each of its {len(self.names)} columns.")
        if incomplete:
            log.warning(
                f"{self.path}: left out {len(incomplete)} incomplete row(s), first at line {incomplete[0]}."
            )
        return np.concatenate(blocks), np.concatenate(numbers)

    @cached_property
    def _decimal(self) -> str:
        text = "\n".join("\n".join(row) for row in self.sample)
        return "," if len(re.findall(r"\d,\d", text)) > len(re.findall(r"\d\.\d", text)) else "."

    def _read_fast(self, lines: list[str], columns: Sequence[int], width: int) -> np.ndarray | None:
        """The fast path, for lines that are all complete rows of plain numbers. None for any others."""
        separator = self.separator or None
        if separator is None:
            counts = {len(line.split()) for line in lines}
        else:
            counts = {line.rstrip(f" \t{separator}").count(separator) + 1 for line in lines}
        if min(counts) < width or max(counts) > len(self.names) or any(map(_COMMENT.match, lines)):
            return None
        if self._decimal == ",":
            if any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            return np.loadtxt(lines, delimiter=separator, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None

    def _rows(
        self, lines: list[str], start: int, width: int, incomplete: list[int]
    ) -> Iterator[tuple[int, list[str]]]:
        """Complete rows with their line numbers. The numbers of rows that lack cells go to ``incomplete``."""
        reader = _reader(lines, self.separator)
        try:
            for row in reader:
                line = start + reader.line_num
                if not any(row) or _COMMENT.match(row[0]):
                    continue
                if row[0][:1].isalpha() and key(_UNIT.sub("", row[0])) == self.keys[0]:  # a repeated header
                    continue
                if any(map(str.strip, row[len(self.names) :])):
                    raise UserError(
                        f"{self.path}, line {line}: {len(row)} values under {len(self.names)} column names. "
                        "Mend the line; with decimal commas, separate the values by semicolons."
                    )
                if len(row) >= width:
                    yield line, row
                elif any(map(str.strip, row)):
                    incomplete.append(line)
        except csv.Error as error:
            raise UserError(
                f"{self.path}, line {start + reader.line_num}: {error}. Look for a stray quote above."
            ) from error

    def _numbers(self, cells: Sequence[str], lines: Sequence[int], column: int, clock: bool) -> np.ndarray:
        comma = self._decimal == ","
        try:
            if not comma:
                return np.array(cells, dtype=np.float64)
            if not clock or "." not in "".join(cells):
                return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
        except ValueError:
            pass
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = _timestamp(cell, self._decimal) if clock else _number(cell, self._decimal)
            except ValueError:
                raise UserError(
                    f"{self.path}, line {lines[row]}: {cell[:40]!r} in column {self.names[column]} is not a "
                    f"number{' or a time of day' if clock else ''}. Mend it, or leave the cell empty."
                ) from None
        return values


def open_table(path: Path) -> Table | None:
    """Find the column names and the separator of a file; None if it holds no table of numbers."""
    head = read_bytes(path, _HEAD_BYTES)
    whole = len(head) < _HEAD_BYTES
    lines = decode(head if whole or b"\0" in head else head[: head.rfind(b"\n") + 1] or head).split("\n")
    lines = lines if whole else lines[:-1]
    if table := _packed_table(path, lines):
        return table
    tried = 0
    for first in islice((number for number, line in enumerate(lines) if _is_numbers(line)), 10):
        if table := _table_above(path, lines, first):  # the preamble may have numbers too, such as a date
            return _with_row_names(table, lines[first])
        tried += 1
    if tried > 1:
        raise UserError(f"{path}: no line of distinct column names stands above the numbers. Add one.")
    return None


def _table_above(path: Path, lines: list[str], first: int) -> Table | None:
    """The table whose first full row is line ``first``. Its header is the nearest line of names above."""
    widths = {mark: len(_cells(lines[first], mark)) for mark in _SEPARATORS}
    units, skip = list[str](), None
    for number in reversed(range(first)):
        line = lines[number].translate(_INVISIBLE).removeprefix("#")
        separator = next((mark for mark, width in widths.items() if width >= 4 and mark in line), None)
        names = [] if separator is None else _cells(line, separator)
        words = [name for name in names if name.casefold() not in _MISSING and not _NUMBER.fullmatch(name)]
        if separator is None or len(words) < 3 or 2 * len(names) < widths[separator]:
            continue
        skip = skip or number + 1
        title = number
        if _repeats_itself(words):
            if not names_axes(_UNIT.sub("", word) for word in words):
                units = [name.strip("()[] ") for name in names]
                continue
            above = (_cells(line.translate(_INVISIBLE), separator) for line in reversed(lines[:number]))
            names, used = stacked(names, filter(any, above))
            title -= max(0, used - 1)  # the top row may also name the format
        if separator == _SPACES and widths[_SPACES] < len(names) <= len(_cells(lines[first], " ")):
            separator = " "  # MT Manager leaves columns empty between single spaces
        while skip < first and not any(map(_NUMBER.fullmatch, _cells(lines[skip], separator))):
            skip += 1
        stated = zip(map(_UNIT.search, names), units + [""] * len(names), strict=False)
        rows = (_cells(line, separator) for line in lines[first : first + 1000])
        return Table(
            path,
            preamble="\n".join(lines[:title]),
            names=tuple(_UNIT.sub("", name) for name in names),
            units=tuple(match[1].strip() if match else unit for match, unit in stated),
            separator=separator,
            skip=skip,
            sample=tuple(row for row in rows if any(row)),
        )
    return None


def _repeats_itself(words: Sequence[str]) -> bool:
    """As units do, and names under headings. A time column before each of the others does not count."""
    counts = Counter(words)
    one_repeats = len(counts) > 6 and counts.most_common(2)[1][1] == 1
    axes_repeat = {word.lower() for word, count in counts.items() if count > 1} >= set("xyz")
    return axes_repeat or (len(counts) < max(4, 0.6 * len(words)) and not one_repeats)


def _with_row_names(table: Table, first_line: str) -> Table:
    """R writes a quoted name before each row, and no column name above it."""
    if first_line.startswith('"') and all(
        len(row) == len(table.names) + 1 and row[-1] for row in table.sample[:5]
    ):
        return replace(table, names=("", *table.names), units=("", *table.units))
    return table


def _packed_table(path: Path, lines: list[str]) -> Table | None:
    """An OpenSim table of vectors or quaternions, whose parts commas separate within a cell."""
    end = next((number for number, line in enumerate(lines) if _END_HEADER.fullmatch(line)), len(lines))
    filled = [number for number in range(end + 1, len(lines)) if key(lines[number][:200])][:1001]
    if len(filled) < 2:
        return None
    header = lines[filled[0]].translate(_INVISIBLE)
    separator = next((mark for mark in _SEPARATORS if mark in header), _SPACES)
    time, *sensors = filter(None, _cells(header, separator))
    rows = tuple(_cells(_unpacked(lines[number], separator), separator) for number in filled[1:])
    width = (max(sum(map(bool, row)) for row in rows) - 1) / max(1, len(sensors))
    if width not in (3, 4):
        return None
    parts = ("qw", "qx", "qy", "qz") if width == 4 else ("x", "y", "z")
    names = (time, *(f"{sensor}_{part}" for sensor in sensors for part in parts))
    return Table(
        path, "\n".join(lines[:end]), names, ("",) * len(names), separator, filled[0] + 1, rows, True
    )


def _unpacked(text: str, separator: str) -> str:
    return text.replace('"', "").replace(",", separator or " ")


def _reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    trimmed = map(str.strip, lines) if separator == _SPACES else lines
    return csv.reader(trimmed, delimiter=separator or " ", skipinitialspace=separator != " ", strict=True)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return []


def _is_numbers(line: str) -> bool:
    if _COMMENT.match(line) or len(_NUMBER.findall(line)) < 3:
        return False
    for separator in _SEPARATORS:
        cells = [cell for cell in _cells(line, separator) if cell.casefold() not in _MISSING]
        cells = [cell for cell in cells if not _TIME_OF_DAY.fullmatch(cell)]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if numbers >= 3 and numbers * 3 >= len(cells) * 2:
            return True
    return False


def _number(cell: str, decimal: str) -> float:
    text = cell.translate(_INVISIBLE).strip().lstrip("'").replace("\u2212", "-")
    return math.nan if text.casefold() in _MISSING else float(text.replace(decimal, "."))


def _timestamp(cell: str, decimal: str) -> float:
    text, group = cell.strip(), rf"[{'.' if decimal == ',' else ','}\s'\u2019]"
    if re.fullmatch(rf"[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(decimal)}\d*)?", text):
        text = re.sub(group, "", text)
    try:
        return _number(text, decimal)
    except ValueError:
        return _clock_time(text.translate(_INVISIBLE).lstrip("'"))


def _clock_time(text: str) -> float:
    """Seconds since 1970 if there is an ISO date. Other dates are ambiguous: then since midnight."""
    match = _TIME_OF_DAY.fullmatch(text)
    iso = re.match(r"\d{4}-\d\d-\d\d", text)
    if match is None:
        return _since_1970(text)
    hours, minutes, seconds, milliseconds, half = match.groups()
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    time = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".")) + int(milliseconds or 0) / 1000
    if iso and not hours:  # a date, hours and minutes
        return _since_1970(text)
    return time + (_since_1970(iso[0]) if iso else 0.0)


def _since_1970(text: str) -> float:
    parsed = datetime.fromisoformat(text)
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
