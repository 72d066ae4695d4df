"""The search for the screening threshold of NaiveFuse and KineFuse, on validation data."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.utilities import CombinedLoader
from torch import Tensor

from zoo.core.cameras.entry import CameraEntry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.errors import check_number
from zoo.nn.vision.detector import detect

PAPER_THRESHOLD = 0.25
THRESHOLDS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.5, 0.75, 1.0)
"""The candidates, in radians."""

log = logging.getLogger(__name__)


class ThresholdSearch:
    """The threshold in radians: the ``given`` one, or else the candidate with the lowest validation MPJPE.

    The entry has the layer ``align`` and the method ``fuse(vision, imu, threshold)``. It keeps the result in
    its buffer ``fitted``, so that checkpoints hold it.
    """

    def __init__(self, given: float | None) -> None:
        if given is not None:
            check_number("model.threshold", given, 0, math.pi)
        self.given = given

    def value(self, entry: CameraEntry) -> float | Tensor:
        return entry.get_buffer("fitted") if self.given is None else self.given

    def fit_before_training(self, entry: CameraEntry, data: PoseDataModule) -> None:
        """Search and report the sweep, unless a detector is about to be trained."""
        if self.given is None and (entry.detector is None or not entry.recipe.steps):
            errors = _errors(entry, data.sequences("val")).mean(0)
            pairs = zip(THRESHOLDS, errors.tolist(), strict=True)
            sweep = ", ".join(f"{threshold:g}: {1000 * error:.1f}" for threshold, error in pairs)
            log.info(f"Threshold {_keep_best(entry, errors):g} rad. Validation MPJPE in mm at {sweep}")

    def fit_before_validation(self, entry: CameraEntry) -> None:
        """Search again during ``fit``, since the detector has changed. ``validate`` alone learns nothing."""
        trainer = entry.trainer
        if self.given is None and trainer.state.fn == "fit" and not trainer.sanity_checking:
            errors = _errors(entry, _validation_batches(trainer)).sum(0).to(entry.device)
            errors = trainer.strategy.reduce(errors, reduce_op="sum")  # each process has a part of the clips
            if errors.any():
                _keep_best(entry, errors)


def _keep_best(entry: CameraEntry, errors: Tensor) -> float:
    best = THRESHOLDS[int(errors.argmin())]
    entry.get_buffer("fitted").fill_(best)
    return best


def _errors(entry: Any, batches: Iterable[Batch]) -> Tensor:
    """(batches, candidates): the MPJPE in metres."""
    errors = []
    with entry.evaluating():
        for batch in batches:
            batch = batch.to(entry.device)
            assert batch.world_joints is not None, "this batch has no truth"
            vision = entry.triangulate(detect(entry.detector, batch), batch)
            imu = entry.align(batch.orientation, vision)
            for threshold in THRESHOLDS:
                distance = (entry.fuse(vision, imu, threshold).joints - batch.world_joints).norm(dim=-1)
                errors.append(batch.mean(distance).item())
    return torch.tensor(errors).view(-1, len(THRESHOLDS))


def _validation_batches(trainer: Trainer) -> Iterator[Batch]:
    """An extra pass over the batches that the trainer is about to validate on."""
    loaders = CombinedLoader(trainer.val_dataloaders).flattened
    for loader, count in zip(loaders, trainer.num_val_batches, strict=True):
        if isinstance(loader, Iterator):
            log.warning("The threshold is not fitted on a validation iterator, which can be read only once.")
            continue
        items = islice(loader, None if math.isinf(count) else int(count))
        yield from (item for item in items if isinstance(item, Batch))
        if getattr(loader, "persistent_workers", False):
            iter(loader)  # such a loader has one iterator, which the trainer already holds: rewind it
