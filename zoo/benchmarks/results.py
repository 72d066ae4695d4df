"""The benchmark's results as a CSV file: a row for each entry, seed, test set and mode."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from zoo.compare.markup import as_csv
from zoo.errors import UserError
from zoo.files import read_text, write_text

FORMAT_VERSION = 1
MAX_BYTES = 8 << 20


@dataclass(frozen=True)
class Result:
    """The fields are the file's columns, after ``format_version``. A figure that does not apply is empty."""

    entry: str
    settings: str  # a hash of the entry's settings under the recipe
    seed: int
    trained_on: str
    data: str
    mode: str
    protocol: str
    data_fingerprint: str
    steps: int
    parameters: int
    train_core_seconds: float | None = None
    frames_per_core_second: float | None = None
    sip_deg: float | None = None
    angle_deg: float | None = None
    position_cm: float | None = None
    mesh_cm: float | None = None
    jerk_error_km_s3: float | None = None
    jitter_km_s3: float | None = None
    mpjpe_mm: float | None = None
    mpjpe_imu_related_mm: float | None = None
    mpjpe_others_mm: float | None = None
    bone_spread_mm: float | None = None

    @classmethod
    def of(cls, trained: Mapping[str, Any], scored: Mapping[str, Any], settings: str) -> "Result":
        """From the ``metrics.json`` of a training, and that of a test of its checkpoint."""
        known = {**scored, **scored["test"], "entry": scored["model"], "settings": settings}
        known |= {key: trained.get(key) for key in ("seed", "steps", "parameters", "train_core_seconds")}
        known["trained_on"] = trained["data"]
        known |= {key: round(value, 4) for key, value in known.items() if isinstance(value, float)}
        values: dict[str, Any] = {field.name: known.get(field.name) for field in fields(cls)}
        return cls(**values)

    @property
    def key(self) -> tuple[str, str, str, int]:
        return self.entry, self.data, self.mode, self.seed


def merged(earlier: Iterable[Result], new: Iterable[Result], entries: Collection[str]) -> list[Result]:
    """``new``, and the earlier rows that it does not replace. An entry's seeds never mix settings."""
    rows = {row.key: row for row in new}
    settings = {row.entry: row.settings for row in rows.values()}
    for row in earlier:
        if row.entry in entries and settings.get(row.entry, row.settings) == row.settings:
            rows.setdefault(row.key, row)
    return [rows[key] for key in sorted(rows)]


def write(path: Path, rows: Sequence[Result]) -> None:
    heading = ["format_version", *(field.name for field in fields(Result))]
    write_text(path, as_csv(heading, [(FORMAT_VERSION, *astuple(row)) for row in rows]))


def read(path: Path) -> list[Result]:
    remedy = "Restore the file, or delete it and run tools/leaderboard.py."
    lines = csv.DictReader(io.StringIO(read_text(path, MAX_BYTES, unicode_only=True)), restval="")
    rows: dict[object, Result] = {}
    try:
        for name in ("format_version", *(field.name for field in fields(Result))):
            if name not in (lines.fieldnames or ()):
                raise ValueError(f"there is no column {name} between commas")
        for line in lines:
            if None in line:
                raise ValueError("it has more cells than the heading")
            if not "".join(line.values()).strip():
                continue
            if line["format_version"].strip() != str(FORMAT_VERSION):
                raise ValueError(f"format_version is '{line['format_version']}', not {FORMAT_VERSION}")
            row = Result(**{f.name: _value(f.name, f.type, line[f.name].strip()) for f in fields(Result)})
            if rows.setdefault(row.key, row) is not row:
                raise ValueError("it repeats an entry, seed, test set and mode")
    except (ValueError, csv.Error) as error:
        raise UserError(f"{path}, line {lines.line_num}: {error}. {remedy}") from error
    return list(rows.values())


def _value(name: str, kind: object, text: str) -> Any:
    if kind is str:
        return text.removeprefix("'")
    if kind is not int and not text:
        return None
    try:
        value = int(text) if kind is int else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} is '{text}', not a number")
    return value
