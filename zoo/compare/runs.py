"""Reading runs back from MLflow. No text of a user's goes into a query: filters are applied afterwards."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zoo.config import suggestion
from zoo.errors import UserError
from zoo.tracking.tracker import RECORD_VERSION, TEST_SETS_TAG, VERSION_TAG, key_name

MAX_RUNS = 5000

_PAGE = 500
_OURS = f"tags.`{VERSION_TAG}` != ''"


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


@dataclass(frozen=True)
class Scored:
    """A run's result on one test set."""

    setting: Setting
    scores: Mapping[str, float]  # ``KEY``, ``spread/KEY`` and ``joint/KEY/NAME``
    about: str = ""  # what is real and what is synthetic
    seen_subjects: int = 0


@dataclass(frozen=True)
class Run:
    """A finished ``train`` or ``evaluate``."""

    id: str
    started: int
    tags: Mapping[str, str]
    parameters: Mapping[str, str]
    cost: Mapping[str, float]
    tests: tuple[Scored, ...]


def experiments(client: Any, name: str | None = None) -> list[str]:
    """The ids of all experiments that are not deleted, or of the named one."""
    found: dict[str, str] = {}
    token = None
    while True:
        page = client.search_experiments(page_token=token)
        found |= {experiment.name: experiment.experiment_id for experiment in page}
        if not (token := page.token):
            break
    if name is not None and name not in found:
        raise UserError(f"tracking.experiment={name} is not in MLflow. {suggestion(name, sorted(found))}")
    return list(found.values()) if name is None else [found[name]]


def latest_experiment(client: Any, among: list[str]) -> str | None:
    """The experiment that holds the newest run."""
    runs = client.search_runs(among, _OURS, max_results=1) if among else []
    return runs[0].info.experiment_id if runs else None


def read_runs(client: Any, among: list[str]) -> tuple[list[Run], list[str]]:
    """The finished runs, newest first, and sentences on those left out. Deleted runs are never seen."""
    runs, left_out, token = [], Counter[str](), None
    for _ in range(MAX_RUNS // _PAGE if among else 0):
        page = client.search_runs(among, _OURS, max_results=_PAGE, page_token=token)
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


def _run(run: Any) -> Run:
    tags, metrics, tests = run.data.tags, run.data.metrics, []
    for number, (name, known) in enumerate(json.loads(tags[TEST_SETS_TAG]).items()):
        shared = {key: tags[key] for key in ("split", "body", "protocol", "mode")}
        noise, step = float(tags["noise"]), int(known.get("frame_step", 1))
        shared |= {"noise": noise, "frame_step": step, "images": bool(known.get("images"))}
        setting = Setting(name, str(known["fingerprint"]), **shared)
        scores = _under(metrics, key_name(f"test_{name}/") if number else "test/")
        if any("/" not in key for key in scores):
            tests.append(
                Scored(setting, scores, str(known.get("about", "")), int(known.get("seen_subjects", 0)))
            )
    if not tests or not tags["model"] or not tags.get("parameters", "0").isdecimal():
        raise ValueError("no scores, or no entry")
    cost = _under(metrics, "cost/")
    return Run(run.info.run_id, run.info.start_time or 0, tags, run.data.params, cost, tuple(tests))


def _under(metrics: Mapping[str, float], prefix: str) -> dict[str, float]:
    # MLflow stores infinity as the largest float; NaN fails the comparison too.
    finite = ((key, value) for key, value in metrics.items() if abs(value) < 1e100)
    return {key.removeprefix(prefix): value for key, value in finite if key.startswith(prefix)}
