"""From the files that a task of the leaderboard leaves, to rows of results."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from zoo.benchmarks import real_scores
from zoo.benchmarks.results import BASELINE, NEVER_MOVING, Result
from zoo.compare.clip_scores import CLIPS, by_subject, read_clips
from zoo.compare.statistics import Share
from zoo.errors import UserError
from zoo.training import real_sensors


def task_rows(folder: Path, known: Mapping[str, Any]) -> list[Result]:
    """``known`` has the columns that the files do not tell."""
    read = _recording_rows if (folder / real_scores.FILE).exists() else _run_rows
    try:
        return list(read(folder, known))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(
            f"{folder} is damaged ({error}). Delete {folder.parent} to have it run again."
        ) from error


def _run_rows(folder: Path, known: Mapping[str, Any]) -> Iterator[Result]:
    run = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
    clips = read_clips(folder / CLIPS) if (folder / CLIPS).exists() else {}
    for name, scores in run["sets"].items():
        mean = scores["mean"]
        key = "mpjpe_mm" if "mpjpe_mm" in mean else "sip_deg"
        subjects = by_subject(clips.get(name, []), key, mean[key]) if key in mean else {}
        yield Result.of({**run, **mean, **known, "data": name, "subjects": subjects})


def _recording_rows(folder: Path, known: Mapping[str, Any]) -> Iterator[Result]:
    """Each with its baseline, which every entry finds the same."""
    run = json.loads((folder / real_scores.FILE).read_text(encoding="utf-8"))
    still = {"model": NEVER_MOVING, "weights": BASELINE, "protocol": run["protocol"]}
    for test in run["tests"]:
        for about, mean in (({**run, **known}, test["mean"]), (still, test[real_sensors.BASELINE])):
            subjects = {test["data"]: Share(1, mean["sip_deg"])}
            yield Result.of({**about, **test, **mean, "subjects": subjects})
