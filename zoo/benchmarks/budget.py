"""How many training steps of an entry fit the leaderboard's budget on this machine."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from zoo.benchmarks.processes import Job
from zoo.compare.table import figure, table
from zoo.config import CONF
from zoo.core.entry import Entry
from zoo.core.fitting import describe_training, prepare_once
from zoo.core.layouts import with_layout
from zoo.core.registry import create_model, give_recipe
from zoo.data.create import create_datamodule
from zoo.data.datamodule import PoseDataModule
from zoo.files import write_text
from zoo.training.callbacks import SeedEachStep, TrainingProgress
from zoo.training.cost import Stopwatch
from zoo.training.logger import RunLogger
from zoo.training.setup import make_trainer

BUDGET = 180
"""Core-seconds, for an entry's closed-form fits and training steps together."""

TASK, _FILE = "timing", "timing.json"
_FEWEST_STEPS = 10


@dataclass(frozen=True)
class Timing:
    """Times the fits, and then a whole training in small, so that each of its phases has its share."""

    entry: str
    recipe: str
    data: Mapping[str, Any]  # the arguments of ``create_datamodule``
    sensors: str | None
    seconds: float  # that the timed training should take

    def __call__(self, out: Path) -> None:
        model = with_layout(create_model(self.entry, self.recipe), self.sensors, trained=False)
        give_recipe(model, self.recipe)
        data, fits = create_datamodule(**self.data).adapt_to(model), Stopwatch()
        describe_training(model, data)
        present = model.recipe.steps
        with fits.running():
            prepare_once(model, data)
        _step_seconds(model, data, 2)  # the first steps are slow
        steps = round(self.seconds / max(_step_seconds(model, data, _FEWEST_STEPS), 1e-4))
        step = _step_seconds(model, data, max(steps, _FEWEST_STEPS))
        write_text(out / _FILE, json.dumps({"fits": fits.core_seconds, "step": step, "steps": present}))


def steps_for_budget(fits: float, step: float) -> int:
    """Rounded, since the timing is good to a few per cent at best."""
    steps = max(0.0, BUDGET - fits) / max(step, 1e-6)
    return int(round(steps, -1 if steps < 2000 else -2))


def budget_table(jobs: Iterable[Job]) -> str:
    """Of those ``Timing`` jobs that have finished."""
    rows = []
    for job in jobs:
        if job.finished():
            timed = json.loads((job.folder / TASK / _FILE).read_text(encoding="utf-8"))
            fits, step, steps = timed["fits"], timed["step"], timed["steps"]
            figures = f"{fits:.1f}", figure(1000 * step), str(steps), figure(fits + steps * step)
            rows.append([job.label, *figures, str(steps_for_budget(fits, step))])
    heading = ["entry", "fits (s)", "step (ms)", "steps now", "they take (s)", f"steps for {BUDGET} s"]
    return table(heading, rows, "<>>>>>")


def _step_seconds(model: Entry, data: PoseDataModule, steps: int) -> float:
    """The processor time of a step, with its batch, as ``train`` counts it."""
    settings = yaml.safe_load((CONF / "trainer" / "default.yaml").read_text(encoding="utf-8"))
    settings |= {"accelerator": "cpu", "threads": 1}
    model.recipe, progress = replace(model.recipe, steps=steps), TrainingProgress()
    trainer = make_trainer(settings, model, [progress, SeedEachStep(0)], RunLogger(model))
    trainer.limit_val_batches, trainer.fit_loop.epoch_loop.max_steps = 0, steps
    data.epoch_length = lambda step: steps - step
    trainer.fit(model.train(), datamodule=data)
    return progress.watch.core_seconds / trainer.global_step
