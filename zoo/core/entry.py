"""The base of every entry."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn

from zoo.body.body import Body
from zoo.body.kinematics import from_core, positions, to_local
from zoo.body.rotations import rotate
from zoo.core.recipe import Recipe
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Map, Pose
from zoo.errors import check_choice
from zoo.inference.readings import checked
from zoo.inference.stream import Stream, WindowStream
from zoo.inference.windows import in_blocks, online
from zoo.metrics.pose import BatchMetrics
from zoo.metrics.protocols import PROTOCOLS

MODES = ("offline", "online")


class Entry(LightningModule):
    """A method for estimating pose. A plain entry writes ``forward`` and ``loss``, and nothing else."""

    needs = Needs()
    monitor = "sip_deg"
    """The validation metric whose lowest value picks the best checkpoint."""
    protocols: tuple[str, ...] = tuple(PROTOCOLS)
    """Those that ``metrics`` knows; the first is the default."""

    def __init__(self) -> None:
        super().__init__()
        self.body = Body()
        self.name = type(self).__name__.lower()
        self.settings: dict[str, Any] = {}  # the constructor's arguments, as the checkpoint keeps them
        self.about: dict[str, Any] = {}  # what it was trained on, and how
        self.recipe = Recipe()
        self.steps_done = 0
        self.protocol, self.mode = self.protocols[0], "offline"
        self.scores: dict[str, float] = {}  # of the latest validation or test
        self._metrics: list[Any] = []  # in a list, to stay out of the module tree

    # What an entry writes.

    def forward(self, batch: Batch) -> Pose:
        """The pose of every frame, from the measurements alone. Padding must change nothing."""
        raise NotImplementedError

    def loss(self, batch: Batch) -> Tensor | Mapping[str, Tensor]:
        """What to minimise: one number, or named terms, which are summed and each logged."""
        raise NotImplementedError

    # What an entry may replace.

    def prepare(self, data: PoseDataModule) -> None:
        """Learn what needs no gradient (statistics, exact fits) into buffers, once, before training."""

    def parameter_groups(self) -> list[list[nn.Parameter]]:
        """Sets of parameters whose gradients are clipped apart, such as a GAN's two networks."""
        return [list(self.parameters())]

    def batch_shape(self, step: int) -> tuple[int, int]:
        """The number and length of the training windows at a step."""
        return self.recipe.batch, self.recipe.frames

    def rate(self, step: int, group: int) -> float:
        """The learning rate of one of the ``parameter_groups`` at a step."""
        return self.recipe.rate(step)

    def metrics(self, full: bool) -> nn.Module:
        """Has ``update(pose, batch)`` and ``compute()``. ``full`` is false in validation: skip slow ones."""
        return BatchMetrics(self.body, self.protocol, mesh=full)

    def at(self, batch: Batch, index: int) -> Pose:
        """Each sequence's pose at one frame. Replace it where that is cheaper than all frames."""
        return self(batch)[:, index]

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        """``forward`` on sequences of any length, or its real-time form."""
        return online(self.at, batch) if mode == "online" else in_blocks(self, batch)

    def maps(self, batch: Batch) -> Mapping[str, Map]:
        """What it has learnt or attends to on one short test sequence, to be drawn as ``PICTURE/PANEL``."""
        return {}

    # For entries to use.

    def pose(self, core: Tensor, batch: Batch) -> Pose:
        """The pose whose core joints have (B, T, 15, 3, 3) global rotations in the pelvis sensor's frame."""
        root = batch.orientation[..., self.needs.sensors.index("pelvis"), None, :, :]
        with torch.autocast(root.device.type, enabled=False):
            world = from_core(core.to(root.dtype))
            rotations = torch.cat([root, to_local(world)[..., 1:, :, :]], dim=-3)
            return Pose(rotations=rotations, joints=rotate(root, positions(world, self.body.offsets)))

    # For users.

    def estimate(self, orientation: Any, acceleration: Any, mode: str = "offline") -> Pose:
        """The motion behind calibrated 60 Hz readings of shape (T, 6, 3, 3) and (T, 6, 3)."""
        check_choice("mode", mode, MODES)
        readings = checked(orientation, acceleration, len(self.needs.sensors), timed=True)
        with self.evaluating():
            return self.infer(Batch.of(*(part.to(self.body.offsets)[None] for part in readings)), mode)[0]

    def stream(self) -> Stream:
        """A callable that takes one frame of readings at a time. It puts the model in evaluation mode."""
        return WindowStream(self.eval().at, len(self.needs.sensors), self.body.offsets)

    # Lightning's hooks.

    def configure_optimizers(self) -> torch.optim.Optimizer:
        groups = [{"params": group} for group in self.parameter_groups()]
        # A fused optimiser unscales 16-bit gradients itself, too late for clipping.
        fused = self._trainer is None or self.trainer.precision != "16-mixed"
        return torch.optim.AdamW(groups, self.recipe.lr, weight_decay=self.recipe.weight_decay, fused=fused)

    def next_round(self) -> list[tuple[int, tuple[int, int]]]:
        """The steps up to the next validation, with their batch shapes: one Lightning epoch."""
        steps = range(self.steps_done, self.recipe.next_validation(self.steps_done))
        return [(step, self.batch_shape(step)) for step in steps]

    def training_step(self, batch: Batch) -> dict[str, Tensor]:
        terms = self.loss(batch)
        if isinstance(terms, Tensor):
            return {"loss": terms}
        return {**{name: term.detach() for name, term in terms.items()}, "loss": sum(terms.values())}  # type: ignore[dict-item]

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for number, group in enumerate(optimizer.param_groups):
            group["lr"] = self.rate(self.steps_done, number)
            if self.recipe.clip:
                nn.utils.clip_grad_norm_(group["params"], self.recipe.clip, foreach=True)
        self.steps_done += 1

    def on_validation_epoch_start(self) -> None:
        self._metrics = [self.metrics(full=self.trainer.testing).to(self.device)]

    def validation_step(self, batch: Batch) -> Any:
        """The pose, which callbacks receive. Processes with fewer clips than others get empty turns."""
        with self.evaluating():
            return self.infer(batch, self.mode) if isinstance(batch, Batch) else None

    def on_validation_batch_end(
        self, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if outputs is not None:
            with self.evaluating():
                self._metrics[0].update(outputs, batch)

    def on_validation_epoch_end(self) -> None:
        self.scores = {key: float(value) for key, value in self._metrics.pop().compute().items()}

    def on_test_epoch_start(self) -> None:
        self.on_validation_epoch_start()

    def test_step(self, batch: Batch) -> Any:
        return self.validation_step(batch)

    def on_test_batch_end(self, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self.on_validation_batch_end(outputs, batch, batch_idx)

    def on_test_epoch_end(self) -> None:
        self.on_validation_epoch_end()

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """No dropout, no gradients, and full precision, so that a score does not depend on the trainer."""
        training = self.training
        self.eval()
        try:
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                yield
        finally:
            self.train(training)
