"""What an entry learns from its data and its Trainer before the first step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

from lightning import Trainer
from torch import Tensor

from zoo.core.schedule import RecipeSchedule
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError
from zoo.inference.readings import check_layout

if TYPE_CHECKING:
    from zoo.core.entry import Entry

_OF_ONE_TRAINING = ("seed", "step", "training_fingerprint", "train_seconds", "train_core_seconds")
_MOST_BATCHES = 1000  # that ``prepare`` reads from a user's loader
_TIMED = ("orientation", "acceleration", "rotations", "translation")


def describe_training(model: "Entry", data: Any, processes: int = 1) -> None:
    """Turn the recipe's epochs into steps, and note in ``model.about`` what the entry is trained on."""
    about = {key: value for key, value in model.about.items() if key not in _OF_ONE_TRAINING}
    if isinstance(data, PoseDataModule):
        people = data.trained_people() | set(about.get("people", ()))
        data.check_unseen(people)
        model.recipe = model.recipe.for_data(data.training_frames(), processes, model._frames_counted())
        about |= {
            "data": list(dict.fromkeys([*about.get("data", ()), *data.shares])),
            "people": sorted(people),
            "seed": data.seed,
            "training_fingerprint": data.training_fingerprint(),
        }
        if excerpts := list(dict.fromkeys([*about.get("excerpts", ()), *data.leaks.excerpts])):
            about["excerpts"] = excerpts
            data.warn_of_copies(about)
    model.about = about | {"body": model.body.name, "recipe": model.recipe.name, "steps": model.recipe.steps}


def prepare_once(model: "Entry", data: Any) -> None:
    """Call ``prepare`` on the CPU. Trained weights keep their statistics; closed-form fits are redone."""
    if not model.is_prepared or next(model.parameters(), None) is None:
        device = model.device
        model.cpu().prepare(data)
        model.to(device).is_prepared = True


def adopt_budget(model: "Entry", trainer: Trainer) -> None:
    """Let the recipe's schedule and phases span the Trainer's steps: 0 if it has no known end."""
    steps, recipe = trainer.estimated_stepping_batches, model.recipe
    recipe = replace(recipe, steps=int(steps) if 0 < steps < math.inf else 0)
    own_loader = not isinstance(getattr(trainer, "datamodule", None), PoseDataModule)
    if own_loader and trainer.num_training_batches < math.inf:
        recipe = replace(
            recipe, epoch_steps=math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        )
    model.recipe, model.about["steps"] = recipe, recipe.steps
    for config in trainer.lr_scheduler_configs:
        if isinstance(config.scheduler, RecipeSchedule):
            config.scheduler.step()


def training_data(trainer: Trainer) -> Any:
    """The zoo's datamodule, or else a stand-in for it over the loaders that ``fit`` was given."""
    data = getattr(trainer, "datamodule", None)
    return data if isinstance(data, PoseDataModule) else LoaderData(trainer)


def checked_batch(batch: object, model: "Entry") -> Batch:
    if not isinstance(batch, Batch):
        raise UserError(
            f"The loader gave a {type(batch).__name__}, but entries take a zoo.Batch. Make one in its "
            "collate_fn, or give it whole batches and batch_size=None."
        )
    needs = model.needs
    if needs.sensors and not needs.any_layout and tuple(batch.sensors) != tuple(needs.sensors):
        raise UserError(
            f"{model.name} reads the sensors {', '.join(needs.sensors)}, in that order, but the batch's "
            f"sensors are {', '.join(batch.sensors)}. Give it the entry's own, and name them as sensors=; "
            "for a datamodule's loader, call data.adapt_to(model) first."
        )
    if needs.layouts and not set(batch.sensors) >= set(needs.training_sensors):
        check_layout(model.name, needs, batch.sensors)
    return batch


class LoaderData:
    """Gives ``Entry.prepare`` a user's batches, through the methods that it calls on the zoo's datamodule."""

    def __init__(self, trainer: Trainer) -> None:
        # Lightning has no public way to the loaders before it starts to train.
        loop = trainer.fit_loop
        self._model: Any = trainer.lightning_module
        self._sources = {"train": loop._data_source, "val": loop.epoch_loop.val_loop._data_source}

    def training_sequences(self) -> Iterator[Batch]:
        """Batches without padding."""
        for batch in self._batches("train"):
            yield from _unpadded(batch) if batch.padded and batch.views is None else [batch]

    def training_windows(self, batches: int, count: int, frames: int) -> Iterator[Batch]:
        """The loader's first batches, whatever their shape."""
        return islice(cycle(self._batches("train")), batches)

    def training_frames(self) -> int:
        return sum(sum(batch.lengths) for batch in self._batches("train"))

    def sequences(self, split: str) -> Iterator[Batch]:
        """The validation batches, if there are any and they are asked for, or else the training batches."""
        return self._batches("val" if split == "val" and self._sources["val"].is_defined() else "train")

    def check_unseen(self, seen: set[str]) -> None:
        """A loader does not name its subjects, so there is nothing to compare."""

    def _batches(self, split: str) -> Iterator[Batch]:
        given = self._sources[split].dataloader()
        loader = given[0] if isinstance(given, Sequence) and split == "val" else given  # the first of several
        if isinstance(loader, Iterator):
            raise UserError(
                "This entry reads its data once for statistics before it trains, which would use up an "
                "iterator. Give a DataLoader."
            )
        batches = (batch for batch in loader if not (isinstance(batch, tuple) and not batch))
        return (checked_batch(batch, self._model).to("cpu") for batch in islice(batches, _MOST_BATCHES))


def _unpadded(batch: Batch) -> Iterator[Batch]:
    tensors = {
        item.name: value for item in fields(batch) if isinstance(value := getattr(batch, item.name), Tensor)
    }
    for row, length in enumerate(batch.lengths):
        own = {key: value[row : row + 1] for key, value in tensors.items()}
        own |= {key: own[key][:, :length] for key in _TIMED if key in own}
        yield replace(batch, lengths=(length,), names=batch.names[row : row + 1], **own)  # type: ignore[arg-type]
