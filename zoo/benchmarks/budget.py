"""How many training steps of an entry fit the leaderboard's budget on this machine."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from statistics import median
from typing import Any

import yaml

from zoo.compare.table import figure, table
from zoo.config import CONF
from zoo.core.entry import Entry
from zoo.core.fitting import describe_training, prepare_once
from zoo.core.layouts import with_layout
from zoo.core.registry import create_model, give_recipe
from zoo.data.create import create_datamodule
from zoo.data.datamodule import PoseDataModule
from zoo.training.callbacks import SeedEachStep, TrainingProgress
from zoo.training.cost import Stopwatch
from zoo.training.logger import RunLogger
from zoo.training.setup import make_trainer

BUDGET = 150
"""Core-seconds, for an entry's closed-form fits and training steps together."""

_ROUNDS, _FEWEST_STEPS = 7, 10

log = logging.getLogger(__name__)


class Timing:
    """One training: its fits are timed once, and then its steps in turns.

    A turn is a whole training in small, so that each of the entry's phases has its share.
    """

    def __init__(self, entry: str, recipe: str, data: Mapping[str, Any], sensors: str | None) -> None:
        self.model = with_layout(create_model(entry, recipe), sensors, trained=False)
        give_recipe(self.model, recipe)
        self.data, watch = create_datamodule(**data).adapt_to(self.model), Stopwatch()
        describe_training(self.model, self.data)
        with watch.running():
            prepare_once(self.model, self.data)
        self.fits, self.present_steps = watch.core_seconds, self.model.recipe.steps
        self.turns = [_step_seconds(self.model, self.data, 2)]  # too slow, as first steps are

    def take_turn(self, seconds: float) -> None:
        steps = max(_FEWEST_STEPS, round(seconds / max(self.turns[-1], 1e-4)))
        self.turns.append(_step_seconds(self.model, self.data, steps))

    @property
    def step(self) -> float:
        return median(self.turns[1:])


def steps_for_budget(fits: float, step: float) -> int:
    """Rounded, since the timing is good to a few per cent at best."""
    steps = max(0.0, BUDGET - fits) / max(step, 1e-6)
    return int(round(steps, -1 if steps < 2000 else -2))


def budget_table(timings: Mapping[str, Timing], turn_seconds: float) -> str:
    """The trainings take turns, so that a change in the machine's speed affects all alike."""
    for number in range(_ROUNDS):
        log.info(f"Timing, round {number + 1} of {_ROUNDS}")
        for timing in timings.values():
            timing.take_turn(turn_seconds)
    rows = []
    for label, timing in timings.items():
        fits, step, steps = timing.fits, timing.step, timing.present_steps
        figures = f"{fits:.1f}", figure(1000 * step), str(steps), figure(fits + steps * step)
        rows.append([label, *figures, str(steps_for_budget(fits, step))])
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
