"""What training and scoring cost, and which training a checkpoint came from."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.tracking.tracker import Tracker

_ORIGIN = ("recipe", "seed", "steps", "training_fingerprint")
_TRAINING_COST = ("train_seconds", "train_core_seconds")


@dataclass
class Stopwatch:
    """Time on the wall, and on the processor's cores. Other programs lengthen only the first."""

    seconds: float = 0.0
    core_seconds: float = 0.0

    def start(self) -> None:
        self._since = time.monotonic(), time.process_time()

    def lap(self) -> None:
        """Add the time since ``start`` or the last lap."""
        wall, core = self._since
        self.start()
        self.seconds += self._since[0] - wall
        self.core_seconds += self._since[1] - core

    @contextmanager
    def running(self) -> Iterator[None]:
        self.start()
        yield
        self.lap()


class ScoringSpeed(Callback):
    """Times the entry's estimates in a test, without the metrics. It must be the first callback."""

    def __init__(self) -> None:
        self.watch, self.frames = Stopwatch(), 0

    def on_test_batch_start(
        self, trainer: Trainer, module: LightningModule, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        _wait(module)
        self.watch.start()

    def on_test_batch_end(
        self,
        trainer: Trainer,
        module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if isinstance(batch, Batch):
            _wait(module)
            self.watch.lap()
            self.frames += sum(batch.lengths)


def _wait(module: LightningModule) -> None:
    if module.device.type == "cuda":
        torch.cuda.synchronize(module.device)


def origin(model: Entry) -> dict[str, Any]:
    """A trained entry's size, and as much of its training as its checkpoint tells."""
    known = {key: model.about[key] for key in _ORIGIN if key in model.about}
    return {**known, "parameters": sum(parameter.numel() for parameter in model.parameters())}


def record_cost(tracker: Tracker, trainer: Trainer, model: Entry, speed: ScoringSpeed) -> dict[str, Any]:
    """Log the origin and the costs of an entry that has been scored, and return them."""
    identity = checkpoint.identity(model.name, model.settings, model.state_dict())
    device = trainer.strategy.root_device.type
    facts = {**origin(model), "device": device, "checkpoint_id": identity}
    cost = {key: model.about[key] for key in _TRAINING_COST if key in model.about}
    cost["frames_per_second"] = speed.frames / max(speed.watch.seconds, 1e-6)
    cost["frames_per_core_second"] = speed.frames / max(speed.watch.core_seconds, 1e-6)
    tracker.describe(facts, {})
    tracker.log({f"cost/{key}": value for key, value in cost.items()}, int(model.about.get("step", 0)))
    return facts | cost
