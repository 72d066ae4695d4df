"""Training with no Trainer, files or tracking: for checks, and as the benchmark's yardstick."""

from collections.abc import Iterable
from typing import Any

import torch

from zoo.core.entry import Entry
from zoo.data.batch import Batch


def step(model: Entry, optimizer: torch.optim.Optimizer, batch: Batch) -> None:
    """One update, by the hooks that Lightning would call."""
    optimizer.zero_grad()
    model.training_step(batch)["loss"].backward()
    model.on_before_optimizer_step(optimizer)
    optimizer.step()


def scores(model: Entry, batches: Iterable[Batch]) -> dict[str, float]:
    """The validation metrics on some batches."""
    metrics: Any = model.metrics(full=False)
    with model.evaluating():
        for batch in batches:
            metrics.update(model.infer(batch), batch)
    return metrics.compute()
