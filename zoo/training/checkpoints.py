"""A run's ``best.ckpt`` and ``last.ckpt``, which Lightning writes, and resuming from the latter."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins.io import CheckpointIO

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.training.callbacks import diverged
from zoo.training.cost import Stopwatch
from zoo.training.logger import RunLogger


class RunFiles(CheckpointIO):
    """Writes checkpoints into the run's folder, atomically. Processes other than the first have no folder.

    It reads nothing: the first process hands ``resumed`` to the others, so machines need not share a disk.
    """

    def __init__(self, folder: Path | None) -> None:
        super().__init__()
        self.folder = folder
        self.resumed: dict[str, Any] = {}

    def save_checkpoint(self, content: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if self.folder is not None:
            checkpoint.write(content, self.folder / Path(path).name)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return self.resumed

    def remove_checkpoint(self, path: Any) -> None:
        """A checkpoint is only ever replaced by the next of its name."""


class _Best(ModelCheckpoint):
    """A class of its own, since Lightning would let an entry's ``ModelCheckpoint`` replace a plain one."""


class _Stopping(EarlyStopping):
    """As ``_Best``. It holds the best score, without which a resumed run would replace ``best.ckpt``."""


class RunCheckpoints(Callback):
    """Saves ``last.ckpt`` after each validation and every few minutes; Lightning's callbacks do the rest.

    It saves before a step, when the validation, the schedulers and the logger are all done with the previous
    one. So ``last.ckpt`` also never speaks of a ``best.ckpt`` that was not written.
    """

    def __init__(
        self, model: Entry, folder: Path | None, logger: RunLogger, watch: Stopwatch, minutes: float
    ) -> None:
        self.model, self.logger, self.watch, self.seconds = model, logger, watch, 60 * minutes
        self.files, self.finished = RunFiles(folder), False
        watched: dict[str, Any] = {"monitor": f"val/{model.monitor}"}
        self.best = _Best(
            **watched,
            filename="best",
            save_weights_only=True,
            save_on_train_epoch_end=False,
            enable_version_counter=False,
        )
        self.stopping = _Stopping(**watched, check_on_train_epoch_end=False)

    def callbacks(self) -> list[Callback]:
        return [self, self.stopping, self.best]

    def resume(self, trainer: Trainer, content: Mapping[str, Any]) -> None:
        """Make the next ``trainer.fit(ckpt_path=...)`` go on from the content of ``last.ckpt``."""
        content = _migrated(content, trainer, self.model.recipe.validation_interval)
        state, best = content["training"], torch.tensor(content["training"]["best"])
        self.finished, self.logger.sums = state["finished"], dict(state["sums"])
        self.watch.seconds, self.watch.core_seconds = state["seconds"], state.get("core_seconds", 0.0)
        self.stopping.best_score, self.stopping.wait_count = best, state["stale"]
        if (
            best.isfinite()
        ):  # ModelCheckpoint's own state holds paths, and is dropped once the folder has moved
            self.best.best_k_models, self.best.kth_best_model_path = {"best.ckpt": best}, "best.ckpt"
        # Only the counters are restored, and the rest of an interrupted epoch becomes an epoch of its own.
        # Lightning's state of its loops would take a shorter loader for a finished one.
        self.files.resumed = {key: value for key, value in content.items() if key != "loops"}
        loop, epochs = trainer.fit_loop.epoch_loop, trainer.fit_loop.epoch_progress
        loop.automatic_optimization.optim_progress.optimizer.step.total.completed = state["step"]
        loop.manual_optimization.optim_step_progress.total.completed = state["step"]
        for counts in (epochs.total, epochs.current):
            counts.ready = counts.started = counts.processed = counts.completed = content["epoch"]  # type: ignore[attr-defined]

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        self.stopping.patience = model.recipe.patience or model.recipe.steps + 1
        self._saved_at, self._saved_step = time.monotonic(), trainer.global_step

    def on_train_batch_start(self, trainer: Trainer, model: Any, batch: Any, index: int) -> None:
        due = trainer.strategy.reduce_boolean_decision(time.monotonic() - self._saved_at > self.seconds)
        if (due or index == 0) and trainer.global_step > self._saved_step:
            self._save(trainer)
            self.watch.start()

    def on_train_batch_end(self, trainer: Trainer, model: Any, outputs: Any, batch: Any, index: int) -> None:
        # Several optimisers use up the steps inside an epoch. Lightning validates there only if told to stop.
        if not model.automatic_optimization and trainer.global_step >= model.recipe.steps:
            trainer.should_stop = True

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        self._check_weights()

    def on_train_end(self, trainer: Trainer, model: Any) -> None:
        self.finished = True
        self._save(trainer)

    def on_save_checkpoint(self, trainer: Trainer, model: Any, content: dict[str, Any]) -> None:
        for callback in (self.best, self.stopping):
            content["callbacks"].pop(callback.state_key, None)
        content["training"] = {
            "step": trainer.global_step,
            "best": float(self.stopping.best_score),
            "stale": self.stopping.wait_count,
            "finished": self.finished,
            "seconds": self.watch.seconds,
            "core_seconds": self.watch.core_seconds,
            "sums": self.logger.sums,
        }

    def _save(self, trainer: Trainer) -> None:
        self._check_weights()
        self.logger.tracker.flush()  # a resumed run does not repeat the steps before its checkpoint
        trainer.save_checkpoint("last.ckpt", weights_only=False)
        self._saved_at, self._saved_step = time.monotonic(), trainer.global_step

    def _check_weights(self) -> None:
        if not all(weight.isfinite().all() for weight in self.model.parameters()):
            raise diverged("A weight is", self.model.steps_done)


def _migrated(content: Mapping[str, Any], trainer: Trainer, interval: int) -> Mapping[str, Any]:
    """A ``last.ckpt`` of the first layout of a run's folder, as Lightning would have written it."""
    if "optimizer_states" in content:
        return content
    state = content["training"]
    scaler = {type(trainer.precision_plugin).__qualname__: state["scaler"]} if state["scaler"] else {}
    return {
        **content,
        **scaler,
        "pytorch-lightning_version": lightning.__version__,
        "epoch": state["step"] // interval,
        "optimizer_states": [state["optimizer"]],
        "lr_schedulers": [],
        "training": {**state, "sums": {f"train/{name}": pair for name, pair in state["sums"].items()}},
    }
