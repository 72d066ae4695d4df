"""What happens around the training steps: seeds, curves, checkpoints, and when to stop."""

import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor
from tqdm import tqdm

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.errors import UserError
from zoo.tracking.tracker import Tracker
from zoo.training.cost import Stopwatch
from zoo.training.distributed import from_first

_POINTS = 200  # on a training curve, or more in a run of over 100,000 steps

log = logging.getLogger(__name__)


class Supervisor(Callback):
    """``folder`` is None on processes other than the first, which write nothing."""

    def __init__(self, model: Entry, seed: int, save_minutes: float) -> None:
        self.model, self.seed, self.save_seconds = model, seed, save_minutes * 60
        self.folder: Path | None = None
        self.tracker = Tracker()
        self.best, self.stale, self.finished = math.inf, 0, False
        self.watch = Stopwatch()  # fitting and training steps, over all attempts
        self._sums: dict[str, tuple[float, int]] = {}
        self._resumed: Mapping[str, Any] = {}
        self._bar: Any = None

    def resume(self, state: Mapping[str, Any]) -> None:
        """Go on from the ``training`` part of a checkpoint."""
        self._resumed, self.model.steps_done = state, state["step"]
        self.best, self.stale, self.finished = state["best"], state["stale"], state["finished"]
        self.watch, self._sums = (
            Stopwatch(state["seconds"], state.get("core_seconds", 0.0)),
            dict(state["sums"]),
        )

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if self._resumed:
            trainer.optimizers[0].load_state_dict(self._resumed["optimizer"])
            if self._resumed["scaler"]:
                trainer.precision_plugin.load_state_dict(self._resumed["scaler"])
        self._saved = time.monotonic()
        steps = self.model.recipe.steps
        self._every = min(500, max(1, steps // _POINTS))
        hidden = None if self.folder else True  # None: shown on a terminal only
        self._bar = tqdm(total=steps, initial=self.model.steps_done, unit="step", leave=False, disable=hidden)

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.watch.start()

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: Any, index: int) -> None:
        # Randomness follows from the step, so a resumed run needs no generator state.
        seed = hash((self.seed, trainer.global_rank, self.model.steps_done)) % 2**63
        torch.default_generator.manual_seed(seed)
        if self.model.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        step = self.model.steps_done
        for name, term in outputs.items():
            total, count = self._sums.get(name, (0.0, 0))
            self._sums[name] = (total + term.item(), count + 1)
        if not math.isfinite(self._sums["loss"][0]):
            raise _diverged("The loss is", step)
        self._bar.update()
        if step % self._every == 0:
            means = {f"train/{name}": total / count for name, (total, count) in self._sums.items()}
            self._bar.set_postfix_str(f"loss {means['train/loss']:.4g}", refresh=False)
            self.tracker.log({**means, "train/lr": self.model.rate(step - 1, 0)}, step)
            self._sums = {}
        self.watch.lap()
        if time.monotonic() - self._saved > self.save_seconds and not trainer.is_last_batch:
            self._save(trainer, best=False)

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.world_size > 1:  # each has batch statistics of its own, and the first one's are saved
            module.load_state_dict(from_first({k: v.cpu() for k, v in module.state_dict().items()}))

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        model, recipe = self.model, self.model.recipe
        score = from_first(model.scores[model.monitor])
        if not math.isfinite(score):
            raise _diverged(f"The validation {model.monitor} is", model.steps_done)
        better = score < self.best
        self.best, self.stale = (score, 0) if better else (self.best, self.stale + 1)
        self.finished = model.steps_done >= recipe.steps or 0 < recipe.patience <= self.stale
        trainer.should_stop = self.finished
        self.tracker.log({f"val/{k}": v for k, v in model.scores.items() if "/" not in k}, model.steps_done)
        self._save(trainer, best=better)
        shown = ", ".join(f"{k} {v:.2f}" for k, v in list(model.scores.items()) if k in _headline(model))
        log.info(
            f"step {model.steps_done:,}/{recipe.steps:,} ({self.watch.seconds:.0f} s): validation {shown}"
        )
        if self.finished and model.steps_done < recipe.steps:
            log.info(f"Stopping early: no gain in {self.stale} validations.")

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        if self._bar is not None:
            self._bar.close()

    def _save(self, trainer: Trainer, best: bool) -> None:
        self._saved = time.monotonic()
        weights: list[Tensor] = list(self.model.parameters())
        if not all(weight.isfinite().all() for weight in weights):
            raise _diverged("A weight is", self.model.steps_done)
        if self.folder is None:
            return
        self.tracker.flush()  # a resumed run does not repeat the steps before its checkpoint
        self.model.about["step"] = self.model.steps_done
        if best:  # first: last.ckpt must never speak of a best.ckpt that was not written
            checkpoint.save(self.model, self.folder / "best.ckpt")
        state = {
            "step": self.model.steps_done,
            "best": self.best,
            "stale": self.stale,
            "finished": self.finished,
            "seconds": self.watch.seconds,
            "core_seconds": self.watch.core_seconds,
            "sums": self._sums,
            "optimizer": trainer.optimizers[0].state_dict(),
            "scaler": trainer.precision_plugin.state_dict(),
        }
        checkpoint.save(self.model, self.folder / "last.ckpt", state)


def _headline(model: Entry) -> set[str]:
    return {model.monitor, *[key for key in model.scores if "/" not in key][:3]}


def _diverged(subject: str, step: int) -> UserError:
    return UserError(
        f"{subject} not finite at step {step}, so the run was stopped. Its checkpoints are sound. "
        "Lower recipe.lr, or look for extreme values in the data."
    )
