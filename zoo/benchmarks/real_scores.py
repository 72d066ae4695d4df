"""The leaderboard's tests on the four public recordings."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.layouts import with_layout
from zoo.files import write_text
from zoo.formats.imu.rig import read_rig
from zoo.metrics.reference import mean_scores
from zoo.recordings.trials import RIG, Trial, Trials
from zoo.training.cost import ScoringSpeed, origin
from zoo.training.real_sensors import BASELINE, PROTOCOL, errors_and_baseline, estimate

FILE = "real_scores.json"
FORMAT_VERSION = 1
SEATED = "full_body_6axis_seated"

RECORDINGS: dict[str, dict[str, dict[str, Any]]] = {
    "xsens_walk": {"xsens_walk": {"seconds": (5.67, 16.67)}},  # it ends in standing
    "ximu3": {"ximu3": {}},
    "opensense": {"opensense": {}},
    "full_body_6axis": {
        "full_body_6axis": {},
        SEATED: {"seconds": (12, 39), "reference": ("left_thigh", "right_thigh")},
    },
}
"""Each recording's tests, with their options of ``data=recordings``."""


@dataclass(frozen=True)
class RealScores:
    """What ``evaluate data=recordings`` gives for one recording's tests, from one estimate for all."""

    ckpt: str
    recording: Path
    layouts: Sequence[str]
    modes: Sequence[str]

    def __call__(self, out: Path) -> None:
        loaded = checkpoint.load(self.ckpt)
        tests: list[dict[str, Any]] = []
        worn = set(read_rig(self.recording / RIG).sensors)
        for layout in self.layouts:
            model = with_layout(loaded, layout, trained=True)
            for mode in self.modes if set(model.needs.sensors) < worn else ():
                model.mode = mode
                tests += self._tests(model)
        about = {"format_version": FORMAT_VERSION, "model": loaded.name, **origin(loaded)}
        write_text(out / FILE, json.dumps({**about, "protocol": PROTOCOL, "tests": tests}, indent=1))

    def _tests(self, model: Entry) -> Iterator[dict[str, Any]]:
        trials = _trials(self.recording, model.needs.sensors)
        estimated = estimate(model, next(iter(trials.values())), ScoringSpeed())
        for name, trial in trials.items():
            errors, baseline = errors_and_baseline(model, trial, estimated)
            yield {
                "data": name,
                "data_fingerprint": trial.digest[:16],
                "sensors": ",".join(model.needs.sensors),
                "mode": model.mode,
                "mean": mean_scores(errors.values()),
                "bones": errors,
                BASELINE: mean_scores(baseline.values()),
            }


@cache
def _trials(recording: Path, given: tuple[str, ...]) -> dict[str, Trial]:
    """Reading and calibrating take longer than most entries' estimates, so a process does it once."""
    tests = RECORDINGS[recording.name].items()
    return {name: next(Trials(str(recording), **options).read(given)) for name, options in tests}
