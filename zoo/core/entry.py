"""The base of every entry."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningModule
from lightning_utilities import apply_to_collection
from torch import Tensor, nn

from zoo.body.body import Body
from zoo.body.kinematics import from_core, positions, to_global, to_local
from zoo.body.rotations import rotate
from zoo.core import fitting, record
from zoo.core.recipe import Recipe
from zoo.core.schedule import RecipeSchedule
from zoo.data.augment import Augment
from zoo.data.batch import Batch, Needs
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Map, Pose
from zoo.errors import UserError, check_choice
from zoo.inference.readings import Inputs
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

    settings: dict[str, Any]
    """The constructor's arguments, which a checkpoint keeps."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        entry = super().__new__(cls)
        vars(entry)["settings"] = record.by_name(cls, args) | kwargs
        return entry

    def __init__(self) -> None:
        super().__init__()
        self.save_hyperparameters(record.plain_values(self.settings))
        self.body = Body()
        self.name = type(self).__name__.lower()
        self.about: dict[str, Any] = {}  # what it was trained on, and how
        self.recipe, self.default_augment = Recipe(), Augment()
        self.is_prepared, self._loads_prepared = False, True
        self.protocol, self.mode = self.protocols[0], "offline"
        self.scores: dict[str, float] = {}  # of the latest validation or test, on its first loader
        self._plain_steps, self._needs_budget = 0, False
        self._metrics: dict[int, Any] = {}  # by loader; in a dict, to stay out of the module tree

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
        if mode == "online":
            return online(self._in_window, batch, *self.needs.online_window)
        return in_blocks(self, batch)

    def maps(self, batch: Batch) -> Mapping[str, Map]:
        """What it has learnt or attends to on one short test sequence, to be drawn as ``PICTURE/PANEL``."""
        return {}

    # For entries to use.

    def pose(
        self, core: Tensor, batch: Batch, translation: Tensor | None = None, *, root: Tensor | None = None
    ) -> Pose:
        """The pose whose core joints have (B, T, 15, 3, 3) global rotations in the pelvis's frame.

        ``translation`` (B, T, 3) is the pelvis's path through the world, from an entry that estimates one.
        ``root`` (B, T, 3, 3) is the pelvis's orientation in the world; by default its sensor's.
        """
        if root is None:
            sensors = batch.sensors if self.needs.any_layout else self.needs.sensors
            root = batch.orientation[..., sensors.index("pelvis"), :, :]
        root = root.to(batch.orientation.dtype).unsqueeze(-3)
        with torch.autocast(root.device.type, enabled=False):
            world = from_core(core.to(root.dtype))
            rotations = torch.cat([root, to_local(world)[..., 1:, :, :]], dim=-3)
            pose = Pose(rotations=rotations, joints=rotate(root, positions(world, self.body.offsets)))
        return pose if translation is None else pose.moved_to(translation.to(root.dtype))

    def forward_kinematics(self, rotations: Tensor, offsets: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """From (B, T, 24, 3, 3) local rotations: the global ones, and the joints around the pelvis.

        ``offsets`` (B, 24, 3) are the subjects' bones, as in a batch; by default those of the entry's body.
        """
        offsets = self.body.offsets if offsets is None else offsets[:, None]
        with torch.autocast(rotations.device.type, enabled=False):
            world = to_global(rotations.to(offsets.dtype))
            return world, positions(world, offsets)

    @property
    def steps_done(self) -> int:
        """The optimiser's steps so far: the Trainer's ``global_step``, or else those of ``plain_loop``."""
        return self._plain_steps if self._trainer is None else self._trainer.global_step

    @steps_done.setter
    def steps_done(self, steps: int) -> None:
        self._plain_steps = steps

    # For users.

    def estimate(
        self,
        orientation: Any,
        acceleration: Any,
        mode: str = "offline",
        *,
        sensors: str | Sequence[str] | None = None,
        height: float | None = None,
    ) -> Pose:
        """The motion behind calibrated 60 Hz readings of shape (T, S, 3, 3) and (T, S, 3).

        ``sensors`` are the S sites in the readings' order, or a named layout; by default the entry's own.
        For an entry that takes any layout, NaN marks a silent sensor. ``height`` is the subject's, in metres.
        """
        check_choice("mode", mode, MODES)
        inputs = Inputs.of(self.name, self.needs, sensors, height)
        readings = inputs.for_entry(*inputs.checked(orientation, acceleration, timed=True))
        with self.evaluating():
            orientation, acceleration = (part.to(self.body.offsets)[None] for part in readings)
            return inputs.for_subject(self.infer(Batch.of(orientation, acceleration, inputs.taken), mode)[0])

    def stream(self, *, sensors: str | Sequence[str] | None = None, height: float | None = None) -> Stream:
        """A callable that takes one frame of readings at a time. It puts the model in evaluation mode.

        ``sensors`` and ``height`` are as in ``estimate``.
        """
        inputs = Inputs.of(self.name, self.needs, sensors, height)
        return WindowStream(self.eval()._in_window, inputs, self.body.offsets, *self.needs.online_window)

    # Lightning's hooks: training.

    def setup(self, stage: str) -> None:
        if stage == "fit":
            data = fitting.training_data(self.trainer)
            fitting.describe_training(self, data, self.trainer.world_size)
            fitting.prepare_once(self, data)
            if not self.training:  # as ``zoo.load`` returns it. Parts that a user froze stay as they are
                self.train()

    def configure_optimizers(self) -> Any:
        """AdamW, at the rates that ``rate`` gives. None for an entry without parameters."""
        groups = [{"params": group} for group in self.parameter_groups()]
        if not any(group["params"] for group in groups):
            return None
        trainer, recipe = self._trainer, self.recipe
        # A fused optimiser unscales 16-bit gradients itself, too late for clipping.
        fused = trainer is None or not (trainer.precision == "16-mixed" or trainer.gradient_clip_val)
        optimizer = torch.optim.AdamW(groups, recipe.lr, weight_decay=recipe.weight_decay, fused=fused)
        self._needs_budget = trainer is not None
        schedule = {"scheduler": RecipeSchedule(optimizer, self), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """The Trainer's clipping if it has any, or else the recipe's, of each parameter group apart."""
        if gradient_clip_val is not None:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        elif self.recipe.clip:
            for group in optimizer.param_groups:
                nn.utils.clip_grad_norm_(group["params"], self.recipe.clip, foreach=True)

    def on_train_start(self) -> None:
        self._needs_budget = False
        fitting.adopt_budget(self, self.trainer)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor | None:
        """Logs ``train/loss`` and each of its terms."""
        if self._needs_budget:  # a subclass has replaced on_train_start
            Entry.on_train_start(self)
        if self._trainer and not self.is_prepared and type(self).prepare is not Entry.prepare:
            raise UserError(f"{self.name}'s prepare has not run. Call super().setup(stage) in its setup.")
        if next(self.parameters(), None) is None:
            return None
        terms = loss_terms(self.loss(fitting.checked_batch(batch, self)))
        for name, term in terms.items() if self._trainer else ():
            self.log(f"train/{name}", term.detach(), prog_bar=name == "loss", batch_size=len(batch.lengths))
        return terms["loss"]

    # Lightning's hooks: scoring. Validation and test differ only in their metrics' names and number.

    def validation_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        """The pose, which callbacks receive."""
        return self._scored_pose(batch)

    def test_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        return self._scored_pose(batch)

    def predict_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        return self._scored_pose(batch)

    def on_validation_start(self) -> None:
        self._metrics = {}

    def on_validation_batch_end(
        self, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        """The metrics are updated here, so that the step's time is the entry's alone."""
        if dataloader_idx not in self._metrics:
            self._metrics[dataloader_idx] = self.metrics(full=self.trainer.testing).to(self.device)
        pose = outputs if isinstance(outputs, Pose) else self._scored_pose(batch)  # a subclass's own step
        if pose is not None:
            with self.evaluating():
                self._metrics[dataloader_idx].update(pose, batch)

    def on_validation_epoch_end(self) -> None:
        """Logs ``val/KEY`` or ``test/KEY``; further loaders as ``test_NAME/KEY``, by set or by number."""
        stage, metrics, self._metrics = "test" if self.trainer.testing else "val", self._metrics, {}
        sets = getattr(getattr(self.trainer, "datamodule", None), f"{stage}_sets", ())
        for loader, metric in metrics.items():
            scores = {key: float(value) for key, value in metric.compute().items()}
            prefix = f"{stage}_{sets[loader] if loader < len(sets) else loader}" if loader else stage
            self.scores = self.scores if loader else scores
            for key, value in scores.items():
                if "/" not in key or key == self.monitor:  # no spreads, and no values of single joints
                    self.log(f"{prefix}/{key}", value, prog_bar=key == self.monitor, sync_dist=True)

    def on_test_start(self) -> None:
        self._metrics = {}

    def on_test_batch_end(self, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        Entry.on_validation_batch_end(self, outputs, batch, batch_idx, dataloader_idx)

    def on_test_epoch_end(self) -> None:
        Entry.on_validation_epoch_end(self)

    # Lightning's hooks: checkpoints.

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what ``zoo.load`` needs. NumPy's scalars, as in a rate, would keep it from reading the file."""
        self.about["step"] = self.steps_done
        checkpoint |= record.describe(self)
        for key in {"optimizer_states", "lr_schedulers"} & checkpoint.keys():
            checkpoint[key] = apply_to_collection(checkpoint[key], np.generic, lambda value: value.item())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record.recall(self, checkpoint)
        self._loads_prepared = checkpoint.get("prepared", True)
        if self._trainer and self.trainer.state.fn == "fit":  # it may go on with other data than the file's
            fitting.describe_training(self, fitting.training_data(self.trainer), self.trainer.world_size)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Whole weights bring their statistics, which a later ``fit`` then keeps."""
        keys = super().load_state_dict(state_dict, *args, **kwargs)
        self.is_prepared |= self._loads_prepared and not keys.missing_keys
        self._loads_prepared = True
        return keys

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """No dropout, no gradients, and full precision, so that a score does not depend on the trainer."""
        training = [module for module in self.modules() if module.training]
        self.eval()
        try:
            with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
                yield
        finally:
            for module in training:
                module.training = True

    def _frames_counted(self) -> int:
        """How many frames of a training window count towards an epoch."""
        return self.recipe.frames

    def _scored_pose(self, batch: Any) -> Pose | None:
        if isinstance(batch, tuple) and not batch:  # this process has fewer clips than others
            return None
        with self.evaluating():
            return self.infer(fitting.checked_batch(batch, self), self.mode)

    def _in_window(self, windows: Batch) -> tuple[Pose, Tensor | None]:
        """The pose at the current frame of online windows, and their whole paths if there are any."""
        past = self.needs.online_window[0]
        if type(self).at is Entry.at:
            poses = self(windows)
            return poses[:, past], poses.translation
        pose = self.at(windows, past)
        return pose, None if pose.translation is None else self(windows).translation


def loss_terms(loss: Tensor | Mapping[str, Tensor]) -> dict[str, Any]:
    """What ``Entry.loss`` returned, by name, with the sum as ``loss``."""
    return {"loss": loss} if isinstance(loss, Tensor) else {**loss, "loss": sum(loss.values())}
