"""The stored form of a run: its tags' names, its metrics' names, and its table of score details.

Version 1 logged spreads and per-joint errors as metrics. Version 2 has them in the table.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from zoo.files import read_text

RECORD_VERSION = 2
"""Of the names and meanings of a run's tags, parameters, metrics and table."""

VERSION_TAG, TEST_SETS_TAG = "zoo.record_version", "zoo.test_sets"
ZOO_RUNS = f"tags.`{VERSION_TAG}` != ''"
"""The search filter that leaves out other projects' runs."""

DETAILS = "score_details.json"

CLIPS_TAG, SUBJECTS_TAG = "zoo.clips_version", "zoo.subject_scores"
"""The format version of the run's ``clips.csv`` if it has one, and the first set's main score by subject."""

IMU_SCORES = ("sip_deg", "angle_deg", "position_cm")
CAMERA_SCORES = ("mpjpe_mm", "mpjpe_imu_related_mm")
"""The few test scores that the dashboard and a run's description show."""

_DETAIL = re.compile(
    r"(?P<set>val|test|test_.+)/(?:spread|(?P<per_joint>joint))/(?P<metric>[^/]+)(?(per_joint)/(?P<joint>[^/]+))"
)
_SPREAD = "(spread)"
_MAX_DETAILS_BYTES = 16 << 20


def key_name(key: str) -> str:
    """A name that MLflow allows for a metric or parameter: few characters, and a normalised relative path."""
    parts = re.sub(r"[^\w\-./ ]", "_", key)[:250].split("/")
    return "/".join(re.sub(r"^\.\.|^\.?$", "_", part) for part in parts)[:250].rstrip("/")


def flat_parameters(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as a run's parameters, such as ``("model.hidden", "8")``."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flat_parameters(value, f"{prefix}{key}.")
        else:
            yield key_name(f"{prefix}{key}"), str(value)[:6000]


def has_outside_predictions(tags: Mapping[str, str]) -> bool:
    """Whether the run scored files that other code wrote."""
    return tags.get("predictions") == "outside"


def is_detail(key: str) -> bool:
    """Whether a value belongs in the table: ``SET/spread/METRIC`` and ``SET/joint/METRIC/JOINT`` do."""
    return _DETAIL.fullmatch(key) is not None


def write_details(client: Any, run_id: str, details: Mapping[str, float]) -> None:
    """A row for each set and joint, and a column for each metric. ``log_table`` would append on resuming."""
    rows: dict[tuple[str, str], dict[str, float | None]] = {}
    for key, value in details.items():
        match = _DETAIL.fullmatch(key)
        assert match, key
        row = rows.setdefault((match["set"], match["joint"] or _SPREAD), {})
        row[match["metric"]] = value if math.isfinite(value) else None
    metrics = list(dict.fromkeys(metric for row in rows.values() for metric in row))
    metrics.sort(key=lambda metric: -sum(metric in row for row in rows.values()))  # the full columns first
    data = [[*names, *map(row.get, metrics)] for names, row in rows.items()]
    client.log_dict(run_id, {"columns": ["set", "joint", *metrics], "data": data}, DETAILS)
    client.set_tag(run_id, "mlflow.loggedArtifacts", json.dumps([{"path": DETAILS, "type": "table"}]))


def read_details(client: Any, run_id: str) -> dict[str, float]:
    """The table's values, under the names that they were logged with."""
    with TemporaryDirectory() as folder:
        path = Path(client.download_artifacts(run_id, DETAILS, folder))
        table = json.loads(read_text(path, _MAX_DETAILS_BYTES))
    details = {}
    for name, joint, *values in table["data"]:
        for metric, value in zip(table["columns"][2:], values, strict=True):
            if value is not None:
                key = f"spread/{metric}" if joint == _SPREAD else f"joint/{metric}/{joint}"
                details[f"{name}/{key}"] = float(value)
    return details


def training_data(parameters: Mapping[str, str]) -> str:
    """What a ``train`` run was trained on: one data set, or a mixture's list or shares."""
    prefix = "data.train."
    shares = {key.removeprefix(prefix): share for key, share in parameters.items() if key.startswith(prefix)}
    if shares:
        used = {name: share for name, share in sorted(shares.items()) if share not in ("0", "0.0")}
        return "+".join(name if len(used) == 1 else f"{name}:{share}" for name, share in used.items())
    listed = parameters.get("data.train") or parameters.get("data.name", "")
    return "+".join(sorted(name.strip(" '") for name in listed.strip("[]").split(",")))
