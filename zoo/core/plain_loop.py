"""Training with no Trainer, files or tracking: for checks, and as the benchmark's yardstick."""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import torch

from zoo.core.entry import Entry, loss_terms
from zoo.core.schedule import RecipeSchedule
from zoo.data.batch import Batch


def default_schedule(model: Entry) -> RecipeSchedule:
    """The base class's scheduler and its ``optimizer``. An entry's own may need a Trainer."""
    return Entry.configure_optimizers(model)["lr_scheduler"]["scheduler"]


def loss(model: Entry, batch: Batch) -> torch.Tensor:
    return loss_terms(model.loss(batch))["loss"]


def step(model: Entry, schedule: RecipeSchedule, batch: Batch, precision: torch.dtype | None = None) -> None:
    """One update, as a Trainer would make it. ``precision`` is autocast's."""
    schedule.optimizer.zero_grad()
    with torch.autocast(model.device.type, precision) if precision else nullcontext():
        total = loss(model, batch)
    total.backward()
    Entry.configure_gradient_clipping(model, schedule.optimizer)
    schedule.optimizer.step()
    model.steps_done += 1
    schedule.step()


def scores(model: Entry, batches: Iterable[Batch]) -> dict[str, float]:
    """The validation metrics on some batches."""
    metrics: Any = model.metrics(full=False)
    with model.evaluating():
        for batch in batches:
            metrics.update(model.infer(batch), batch)
    return metrics.compute()
