"""What ``train`` does around the steps, where Lightning has no callback for it."""

import logging
import math
from typing import Any

import torch
from lightning import Callback, Trainer
from tqdm import tqdm

from zoo.errors import UserError
from zoo.training.cost import Stopwatch
from zoo.training.distributed import from_first

log = logging.getLogger(__name__)


class SeedEachStep(Callback):
    """Randomness follows from the step, so a resumed run needs no generator's state."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: Trainer, model: Any, batch: Any, index: int) -> None:
        seed = hash((self.seed, trainer.global_rank, trainer.global_step)) % 2**63
        torch.default_generator.manual_seed(seed)
        if model.device.type == "cuda":
            torch.cuda.manual_seed(seed)


class StopIfNotFinite(Callback):
    """Ends the run with a message, before a checkpoint can be written."""

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        if "loss" in (outputs or {}) and not math.isfinite(outputs["loss"].item()):
            raise diverged("The loss is", trainer.global_step)

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        if not math.isfinite(model.scores[model.monitor]):
            raise diverged(f"The validation {model.monitor} is", trainer.global_step)


class ValidateSavedWeights(Callback):
    """Each process has batch statistics of its own. The first one's are saved, so all validate with those."""

    def on_validation_start(self, trainer: Trainer, model: Any) -> None:
        if trainer.world_size > 1:
            model.load_state_dict(from_first({key: value.cpu() for key, value in model.state_dict().items()}))


class TrainingProgress(Callback):
    """One bar for the whole budget, a line for each validation, the learning rate, and the steps' time."""

    def __init__(self) -> None:
        self.watch = Stopwatch()  # fitting and training steps, over all attempts
        self._bar: Any = None

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        hidden = None if trainer.is_global_zero else True  # None: shown on a terminal only
        self._bar = tqdm(
            total=model.recipe.steps, initial=trainer.global_step, unit="step", leave=False, disable=hidden
        )

    def on_train_epoch_start(self, trainer: Trainer, model: Any) -> None:
        self.watch.start()

    def on_before_optimizer_step(self, trainer: Trainer, model: Any, optimizer: Any) -> None:
        model.log("train/lr", optimizer.param_groups[0]["lr"])

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        if self._bar.update(trainer.global_step - self._bar.n) and "loss" in (outputs or {}):
            self._bar.set_postfix_str(f"loss {outputs['loss'].item():.4g}", refresh=False)
        self.watch.lap()

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        headline = {model.monitor, *[key for key in model.scores if "/" not in key][:4]}
        shown = ", ".join(f"{key} {value:.2f}" for key, value in model.scores.items() if key in headline)
        steps = f"{trainer.global_step:,}/{model.recipe.steps:,}"
        log.info(f"step {steps} ({self.watch.seconds:.0f} s): validation {shown}")

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        self._bar.close()
        if trainer.global_step < model.recipe.steps:
            log.info("Stopping early: the validation score no longer improves.")

    def on_exception(self, trainer: Trainer, model: Any, error: BaseException) -> None:
        if self._bar is not None:
            self._bar.close()


def diverged(subject: str, step: int) -> UserError:
    return UserError(
        f"{subject} not finite at step {step}, so the run was stopped. Its checkpoints are sound. "
        "Lower recipe.lr, or look for extreme values in the data."
    )
