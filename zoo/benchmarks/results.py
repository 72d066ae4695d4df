"""The benchmark's results as a CSV file: a row for each entry, seed, layout or simulator, test and mode."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from zoo.compare.markup import as_csv
from zoo.compare.statistics import BySubject, Share
from zoo.errors import UserError
from zoo.files import read_text, write_text
from zoo.sensors.layout import layout_name

FORMAT_VERSION = 2
"""Version 1 lacks the columns from ``weights`` on. It had only the six sensors and the basic simulator."""

MAX_BYTES = 8 << 20

LAYOUTS = {
    "six": "Six sensors",
    "phone_watch_earbuds": "Phone, watch and earbuds",
    "pelvis_shins": "Pelvis and shins",
}
"""Those that the leaderboard ranks in, with their titles."""

TRAINED, SHIPPED, BASELINE = "trained", "shipped", "baseline"
"""The values of ``weights``. Only rows that the benchmark has trained are ranked."""

NEVER_MOVING = "never moving"


@dataclass(frozen=True)
class Result:
    """The fields are the file's columns, after ``format_version``. A figure that does not apply is empty."""

    entry: str
    settings: str  # a hash of the entry's settings under the recipe, or of its shipped weights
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
    weights: str = TRAINED
    sensors: str = "six"  # empty for a camera entry
    simulator: str = ""  # only for a camera entry
    training_fingerprint: str = ""
    limb_direction_deg: float | None = None
    limb_elevation_deg: float | None = None
    inclination_deg: float | None = None
    drift_cm_per_m: float | None = None
    drift_7m_percent: float | None = None
    foot_slide_cm_s: float | None = None
    subjects: BySubject = field(default_factory=dict)  # SIP or MPJPE, as SUBJECT:CLIPS:SCORE with spaces

    @classmethod
    def of(cls, known: Mapping[str, Any]) -> "Result":
        """From the keys of a ``metrics.json``, beside one test's scores and ``subjects``."""
        values: dict[str, Any] = {f.name: {str: "", int: 0}.get(f.type) for f in fields(cls)}  # type: ignore[arg-type]
        values |= {key: _rounded(value) for key, value in known.items() if key in values}
        values["subjects"] = {name: Share(*map(_rounded, own)) for name, own in known["subjects"].items()}
        values["sensors"] = values["sensors"] and layout_name(values["sensors"].split(","))
        return cls(**values | {"entry": known["model"]})

    @property
    def key(self) -> tuple[str, str, str, str, str, str, int]:
        return self.entry, self.weights, self.sensors, self.simulator, self.data, self.mode, self.seed


_COLUMNS = {column.name: column.type for column in fields(Result)}
_COLUMNS_BY_VERSION = {"1": [*_COLUMNS][: [*_COLUMNS].index("weights")], "2": [*_COLUMNS]}


def merged(earlier: Iterable[Result], new: Iterable[Result], entries: Collection[str]) -> list[Result]:
    """``new``, and the earlier rows that it does not replace. An entry's seeds never mix settings."""
    rows = {row.key: row for row in new}
    settings = {(row.entry, row.weights): row.settings for row in rows.values()}
    for row in earlier:
        is_known = row.entry in entries or row.weights == BASELINE
        if is_known and settings.get((row.entry, row.weights), row.settings) == row.settings:
            rows.setdefault(row.key, row)
    return [rows[key] for key in sorted(rows)]


def write(path: Path, rows: Sequence[Result]) -> None:
    lines = [(FORMAT_VERSION, *(_cell(getattr(row, name)) for name in _COLUMNS)) for row in rows]
    write_text(path, as_csv(["format_version", *_COLUMNS], lines))


def read(path: Path) -> list[Result]:
    remedy = "Restore the file, or delete it and run tools/leaderboard.py."
    lines = csv.DictReader(io.StringIO(read_text(path, MAX_BYTES, unicode_only=True)), restval="")
    rows: dict[object, Result] = {}
    try:
        _require(lines.fieldnames or (), ["format_version", *_COLUMNS_BY_VERSION["1"]])
        for line in lines:
            if None in line:
                raise ValueError("it has more cells than the heading")
            if not "".join(line.values()).strip():
                continue
            row = _row(line)
            if rows.setdefault(row.key, row) is not row:
                raise ValueError("it repeats an entry, seed, layout, test set and mode")
    except (ValueError, csv.Error) as error:
        raise UserError(f"{path}, line {lines.line_num}: {error}. {remedy}") from error
    return list(rows.values())


def _row(line: Mapping[str, str]) -> Result:
    version = line["format_version"].strip()
    if version not in _COLUMNS_BY_VERSION:
        raise ValueError(f"format_version is '{version}', not {' or '.join(_COLUMNS_BY_VERSION)}")
    _require(line, _COLUMNS_BY_VERSION[version])
    values = {name: _value(name, _COLUMNS[name], line[name].strip()) for name in _COLUMNS_BY_VERSION[version]}
    if version == "1" and values["mpjpe_mm"] is not None:
        values |= {"sensors": "", "simulator": "basic"}
    row = Result(**values)
    if row.weights not in (TRAINED, SHIPPED, BASELINE):
        raise ValueError(f"weights is '{row.weights}', not {TRAINED}, {SHIPPED} or {BASELINE}")
    return row


def _require(heading: Collection[str], names: Iterable[str]) -> None:
    for name in names:
        if name not in heading:
            raise ValueError(f"there is no column {name} between commas")


def _rounded(value: Any) -> Any:
    return round(value, 4) if isinstance(value, float) else value


def _cell(value: object) -> object:
    if isinstance(value, Mapping):
        return " ".join(f"{name}:{weight}:{score}" for name, (weight, score) in value.items())
    return value


def _value(name: str, kind: object, text: str) -> Any:
    if kind is str:
        return text.removeprefix("'")
    if kind is BySubject:
        return dict(map(_subject, text.removeprefix("'").split()))
    if kind is not int and not text:
        return None
    try:
        value = int(text) if kind is int else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} is '{text}', not a number")
    return value


def _subject(text: str) -> tuple[str, Share]:
    name, *numbers = text.rsplit(":", 2)
    if len(numbers) < 2 or not numbers[1] or _value("a subject's clips", int, numbers[0]) < 1:
        raise ValueError(f"subjects has '{text}', not SUBJECT:CLIPS:SCORE")
    return name, Share(int(numbers[0]), _value("a subject's score", float, numbers[1]))
