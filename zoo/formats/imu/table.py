"""Tables of numbers in delimited text, as loggers write them and as spreadsheets save them again."""

import csv
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from zoo.errors import UserError
from zoo.files import check_file, decode, read_text

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 30
MAX_PREAMBLE = 200
"""Lines above the first row of numbers."""

_HEAD_BYTES = 1 << 19
_BLOCK = 8192
_SPACES = ""  # as a separator: any run of spaces, where " " is exactly one
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_UNIT = re.compile(r"\s*[(\[]\s*([^\d\s()\[\]][^()\[\]]{0,20})[)\]]$")
_COMMENT = re.compile(r"\s*(//|#(?!DIV/0|VALUE|REF|NUM|NAME|N/A))")  # not a spreadsheet's error value
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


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

    def setting(self, name: str) -> str:
        """The value of a ``name: value`` line above the table, or an empty string."""
        spaced = r"\s?".join(name.split())
        match = re.search(rf'(?i)\b{spaced}[ "]*:[ \t",;|]*([^\n]*)', self.preamble)
        return match[1].strip(' \t",;|') if match else ""

    def read(self, columns: Sequence[int], clocks: Collection[int] = ()) -> tuple[np.ndarray, np.ndarray]:
        """(rows, columns) values, NaN where there is none, and each row's line number.

        The ``clocks`` columns may also hold ISO dates and times, or grouped digits.
        """
        text = read_text(self.path, MAX_BYTES)
        lines, quoted = text.rstrip("\n").split("\n"), '"' in text
        del text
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
                if row[0][:1].isalpha() and key(row[0]) == self.keys[0]:  # a repeated header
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
                    f"number{' or an ISO date and time' if clock else ''}. Mend it, or leave the cell empty."
                ) from None
        return values


def open_table(path: Path) -> Table | None:
    """Find the column names and the separator of a file; None if it holds no table of numbers."""
    check_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}).") from error
    whole = len(head) < _HEAD_BYTES
    lines = decode(head if whole or b"\0" in head else head[: head.rfind(b"\n") + 1] or head).split("\n")
    lines = lines if whole else lines[:-1]
    starts = [number for number, line in enumerate(lines[:MAX_PREAMBLE]) if _is_numbers(line)]
    for first in starts[:10]:  # the preamble may have lines of numbers too, such as a date
        table = _table_above(path, lines, first)
        if table is not None:
            return table
    if len(starts) > 1:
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
        if len(set(words)) < max(4, 0.6 * len(words)):  # units repeat; names do not
            units = [name.strip("()[] ") for name in names]
            continue
        if separator == _SPACES and widths[_SPACES] < len(names) <= len(_cells(lines[first], " ")):
            separator = " "  # MT Manager leaves columns empty between single spaces
        while skip < first and not any(map(_NUMBER.fullmatch, _cells(lines[skip], separator))):
            skip += 1
        stated = zip(map(_UNIT.search, names), units + [""] * len(names), strict=False)
        rows = (_cells(line, separator) for line in lines[first : first + 1000])
        return Table(
            path,
            preamble="\n".join(lines[:number]),
            names=tuple(_UNIT.sub("", name) for name in names),
            units=tuple(match[1].strip() if match else unit for match, unit in stated),
            separator=separator,
            skip=skip,
            sample=tuple(row for row in rows if any(row)),
        )
    return None


def _reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    trimmed = map(str.strip, lines) if separator == _SPACES else lines
    return csv.reader(trimmed, delimiter=separator or " ", skipinitialspace=separator != " ", strict=True)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return []


def _is_numbers(line: str) -> bool:
    if _COMMENT.match(line):
        return False
    for separator in _SEPARATORS:
        cells = [cell for cell in _cells(line, separator) if cell.casefold() not in _MISSING]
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
        parsed = datetime.fromisoformat(text)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
