"""Training with no Trainer, files or tracking: for checks, and as the benchmark's yardstick."""

from collections.abc import Iterable
from typing import Any

import torch
from omegaconf import OmegaConf

from zoo.config import CONF
from zoo.data.batch import Batch
from zoo.models.base import Entry
from zoo.models.recipe import Recipe
from zoo.models.registry import model_config
from zoo.training.setup import make_recipe


def recipe_of(name: str, recipe: str) -> Recipe:
    """The recipe that ``train model=name recipe=recipe`` would use."""
    keys: Any = OmegaConf.to_container(OmegaConf.load(CONF / "train.yaml").recipe)
    general: Any = OmegaConf.to_container(OmegaConf.load(CONF / "recipe" / f"{recipe}.yaml"))
    return make_recipe({"model": model_config(name, recipe), "recipe": {**keys, **general}})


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
