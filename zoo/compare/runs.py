"""Reading runs back from MLflow. No text of a user's goes into a query: filters are applied afterwards."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from zoo.compare.clip_scores import CLIPS, by_subject, read_clips
from zoo.compare.markup import one_line
from zoo.compare.statistics import BySubject
from zoo.sensors.layout import ALL_SENSORS, SENSORS
from zoo.tracking.record import (
    CLIPS_TAG,
    RECORD_VERSION,
    TEST_SETS_TAG,
    VERSION_TAG,
    ZOO_RUNS,
    key_name,
    read_details,
)

MAX_RUNS = 5000
STANDARD_LAYOUT = ",".join(SENSORS)

_PAGE = 500


@dataclass(frozen=True)
class Setting:
    """What must be equal before two scores can be ranked together."""

    data: str
    fingerprint: str
    split: str
    body: str
    protocol: str
    mode: str
    noise: float
    frame_step: int
    images: bool = False  # a camera entry was given images, and not detections
    sensors: str = STANDARD_LAYOUT  # empty for camera entries, which are ranked together whatever they wear
    simulator: str = "basic"  # of a camera entry's detections


@dataclass(frozen=True)
class Result:
    """A run's result on one test set."""

    setting: Setting
    scores: Mapping[str, float]  # ``KEY``; after ``with_details`` also ``spread/KEY`` and ``joint/KEY/NAME``
    about: str = ""  # what is real and what is synthetic
    seen_subjects: int = 0
    prefix: str = "test/"  # of the scores' names in MLflow
    subjects: Mapping[str, BySubject] = field(default_factory=dict)  # by metric, after ``with_subjects``


@dataclass(frozen=True)
class Run:
    """A finished ``train`` or ``evaluate``."""

    id: str
    started: int
    tags: Mapping[str, str]
    parameters: Mapping[str, str]
    cost: Mapping[str, float]
    tests: tuple[Result, ...]

    @property
    def is_from_first_release(self) -> bool:
        return self.tags.get(VERSION_TAG) == "1"


def read_runs(client: Any, experiments: list[str]) -> tuple[list[Run], list[str]]:
    """The finished runs, newest first, and sentences on those left out. Deleted runs are never seen."""
    runs, left_out, token = [], Counter[str](), None
    for _ in range(MAX_RUNS // _PAGE if experiments else 0):
        page = client.search_runs(experiments, ZOO_RUNS, max_results=_PAGE, page_token=token)
        for run in page:
            if run.info.status != "FINISHED":
                left_out[run.info.status.lower()] += 1
                continue
            try:
                if int(run.data.tags[VERSION_TAG]) > RECORD_VERSION:
                    left_out["from a newer imu-zoo"] += 1
                else:
                    runs.append(_run(run))
            except (KeyError, ValueError, TypeError, AttributeError):
                left_out["with an incomplete record"] += 1
        if not (token := page.token):
            break
    notes = [f"Runs left out: {', '.join(f'{n} {why}' for why, n in left_out.items())}."] if left_out else []
    if token:
        notes.append(f"Only the newest {MAX_RUNS:,} runs were read. Narrow them with tracking.experiment=.")
    return runs, notes


def with_details(client: Any, run: Run) -> Run:
    """The run with its spreads and per-joint errors, which take a download of their own."""
    if run.is_from_first_release:  # they are among its metrics
        return run
    details = read_details(client, run.id)
    tests = (replace(test, scores={**test.scores, **_under(details, test.prefix)}) for test in run.tests)
    return replace(run, tests=tuple(tests))


def with_subjects(client: Any, run: Run) -> Run:
    """The run with its scores by subject, if it has stored those of its clips. They take a download too."""
    if CLIPS_TAG not in run.tags:
        return run
    with TemporaryDirectory() as folder:
        sets = read_clips(Path(client.download_artifacts(run.id, CLIPS, folder)))
    tests = []
    for test in run.tests:
        clips = sets.get(one_line(test.setting.data), [])
        subjects = {
            key: by_subject(clips, key, score) for key, score in test.scores.items() if "/" not in key
        }
        tests.append(replace(test, subjects=subjects))
    return replace(run, tests=tuple(tests))


def layout(sites: Iterable[str]) -> str:
    """The sites' names in the standard order, with commas."""
    names = {site.strip() for site in sites}
    return ",".join([*(site for site in ALL_SENSORS if site in names), *sorted(names - set(ALL_SENSORS))])


def _run(run: Any) -> Run:
    tags, metrics, tests = run.data.tags, run.data.metrics, []
    for number, (name, known) in enumerate(json.loads(tags[TEST_SETS_TAG]).items()):
        shared = {key: tags[key] for key in ("split", "body", "protocol", "mode")}
        noise, step = float(tags["noise"]), int(known.get("frame_step", 1))
        shared |= {"noise": noise, "frame_step": step, "images": bool(known.get("images"))}
        shared["simulator"] = str(known.get("simulator", "basic"))
        prefix = key_name(f"test_{name}") + "/" if number else "test/"
        scores = _under(metrics, prefix)
        sites = known.get("sensors") or (tags.get("sensors") or STANDARD_LAYOUT).split(",")
        shared["sensors"] = "" if "mpjpe_mm" in scores else layout(sites)
        setting = Setting(name, str(known["fingerprint"]), **shared)
        if any("/" not in key for key in scores):
            about, seen = str(known.get("about", "")), int(known.get("seen_subjects", 0))
            tests.append(Result(setting, scores, about, seen, prefix))
    if not tests or not tags["model"] or not tags.get("parameters", "0").isdecimal():
        raise ValueError("no scores, or no entry")
    cost = _under(metrics, "cost/")
    return Run(run.info.run_id, run.info.start_time or 0, tags, run.data.params, cost, tuple(tests))


def _under(metrics: Mapping[str, float], prefix: str) -> dict[str, float]:
    # MLflow stores infinity as the largest float; NaN fails the comparison too.
    finite = ((key, value) for key, value in metrics.items() if abs(value) < 1e100)
    return {key.removeprefix(prefix): value for key, value in finite if key.startswith(prefix)}
