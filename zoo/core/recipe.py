"""How long and how an entry is trained."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from zoo.config import call
from zoo.errors import UserError, check_choice, check_number


@dataclass(frozen=True)
class Recipe:
    """The keys of ``recipe`` in ``conf/train.yaml``, which explains them."""

    name: str = "custom"
    steps: int = 0
    epochs: float = 0
    batch: int = 16
    frames: int = 16
    lr: float = 1e-3
    warmup: float = 0.0
    schedule: str = "cosine"
    decay: float = 1.0
    decay_every: int = 0
    weight_decay: float = 0.0
    clip: float = 0.0
    validations: int = 0
    patience: int = 0
    epoch_steps: int = 1  # follows from the data

    def __post_init__(self) -> None:
        for key in ("steps", "decay_every", "validations", "patience"):
            check_number(f"recipe.{key}", getattr(self, key), 0, whole=True)
        for key in ("epochs", "lr", "weight_decay", "clip"):
            check_number(f"recipe.{key}", getattr(self, key), 0)
        for key in ("warmup", "decay"):
            check_number(f"recipe.{key}", getattr(self, key), 0, 1)
        check_number("recipe.batch", self.batch, 1, 65_536, whole=True)
        check_number("recipe.frames", self.frames, 1, 65_536, whole=True)
        check_choice("recipe.schedule", self.schedule, ("cosine", "exponential"))
        if self.batch * self.frames > 1 << 22:
            raise UserError("recipe.batch times recipe.frames is over the limit of 4,194,304 frames a step.")

    def for_data(self, frames: int, processes: int = 1, counted: int | None = None) -> "Recipe":
        """With epochs turned into steps, for a training set of that many frames.

        ``counted`` is how many of a window's frames count towards an epoch; by default all.
        """
        epoch_steps = max(1, round(frames / (self.batch * (counted or self.frames) * processes)))
        return replace(
            self, epoch_steps=epoch_steps, steps=self.steps or math.ceil(self.epochs * epoch_steps)
        )

    def rate(self, step: int) -> float:
        """The learning rate. Without ``steps`` a cosine has no end, and the rate stays at ``lr``."""
        warm = min(1.0, (step + 1) / (self.warmup * self.steps + 1))
        if self.schedule == "cosine":
            angle = math.pi * step / self.steps if self.steps else 0.0
            return self.lr * warm * (1 + math.cos(angle)) / 2
        return self.lr * warm * self.decay ** (step // (self.decay_every or self.epoch_steps))

    def next_validation(self, step: int) -> int:
        """The first step after ``step`` at which to validate. The last step is always one."""
        return min(self.steps, (step // self.validation_interval + 1) * self.validation_interval)

    @property
    def validation_interval(self) -> int:
        return max(1, math.ceil(self.steps / self.validations)) if self.validations else self.epoch_steps


def make_recipe(config: Mapping[str, Any]) -> Recipe:
    """Each key from the command line, or else the entry's file, or else the recipe's."""
    given = {key: value for key, value in config["recipe"].items() if value is not None}
    general = given.pop("otherwise", {})
    own = (config["model"].get("recipes") or {}).get(given["name"], {})
    values: dict[str, Any] = {}
    for layer in (general, {key: own[key] for key in own if key in config["recipe"]}, given):
        if layer.get("epochs") and "steps" not in layer:
            values["steps"] = 0
        values |= layer
    return call(Recipe, values, "recipe")
