"""The one datamodule: any mixture of sources, split by subject."""

import hashlib
import itertools
import logging
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from zoo.body.body import Body
from zoo.config import call
from zoo.data import loaders
from zoo.data.augment import Augment, can_mirror, mirrored
from zoo.data.batch import Batch, Needs
from zoo.data.cache import ClipInfo, Store, default_folder, open_store
from zoo.data.camera_views import SIMULATORS, ViewBuilder, check_simulator, describe_views
from zoo.data.copies.leaks import Leaks
from zoo.data.part import Part
from zoo.data.sources.base import Source
from zoo.data.sources.multiview import MultiViewSource
from zoo.data.windows import Window, WindowSampler, gather
from zoo.errors import UserError, check_choice, check_number
from zoo.sensors.imu import FPS
from zoo.sensors.imu.noise import add_noise

SPLITS = ("train", "val", "test")
FRAMES_PER_BATCH = 14_400
"""Whole sequences are scored together up to this many frames, padding included."""

WINDOWS = (16, 16)
"""The count and length of a training batch's windows, where no entry says otherwise."""

log = logging.getLogger(__name__)


class PoseDataModule(LightningDataModule):
    """Training windows from the sets in ``train``, validation on their ``val`` splits, tests on ``test``.

    ``train`` maps a set to its share of the windows; with all shares None, every frame is equally likely.
    ``noise`` is the level of sensor noise on validation and test clips. For entries that need cameras, it
    comes on top of the realistic noise that their synthetic IMUs always have. ``simulator`` makes their
    detections and that noise.

    It takes ``needs``, ``body`` and ``augment`` from the Trainer's entry; a mapping as ``augment`` changes
    only the keys that it names. With ``seed`` None, the windows follow torch's seed.
    """

    def __init__(
        self,
        sources: Mapping[str, Source],
        *,
        train: Mapping[str, float | None],
        test: Sequence[str],
        needs: Needs | None = None,
        body: Body | None = None,
        augment: Augment | Mapping[str, Any] | None = None,
        noise: float = 0.0,
        seed: int | None = 0,
        cache: Path | None = None,
        workers: int = 0,
        simulator: str = "basic",
    ) -> None:
        super().__init__()
        check_number("noise", noise, 0, 10)
        check_number("workers", workers, 0, 256, whole=True)
        check_choice("simulator", simulator, SIMULATORS)
        self.simulator = simulator
        for name in (*train, *test):
            check_choice("data set", name, list(sources))
        if any(share is not None for share in train.values()):
            for name, share in train.items():
                check_number(f"data.train.{name}", share, 0)
        self.shares = {name: share for name, share in train.items() if share != 0}
        self.sources = {name: sources[name] for name in (*self.shares, *test)}
        self.test_sets, self.noise, self.cache, self.workers = (
            list(test),
            noise,
            cache or default_folder(),
            workers,
        )
        self.epoch_length: Callable[[int], int] | None = None
        """The batches of the epoch that starts at a step. By default it holds as many frames as the data."""
        self._seed, self._given_augment = seed, augment or {}
        self._model: Any = None
        self._warned: set[str] = set()
        self.multiview = {
            name: source for name, source in self.sources.items() if isinstance(source, MultiViewSource)
        }
        self.needs, self.augment = Needs(), Augment()
        self.body = Body() if body is None else deepcopy(body).cpu()  # an entry may take its own to a GPU
        self._configure(needs or Needs(), self.body, Augment())
        if needs is not None:
            self._check_sensors()

    def adapt_to(self, model: Any) -> "PoseDataModule":
        """Serve an entry's sensors, cameras, body, augmentation and batch shapes. ``setup`` calls it."""
        check_simulator(self.simulator, model.needs)
        self._model = model
        self._configure(model.needs, model.body, model.default_augment)
        self._check_sensors()
        return self

    def setup(self, stage: str | None = None) -> None:
        model: Any = None if self.trainer is None else self.trainer.lightning_module
        if hasattr(model, "default_augment"):  # any other module gets the six sensors
            self.adapt_to(model)
            if stage == "test":
                self.warn_of_copies(model.about)

    def _configure(self, needs: Needs, body: Body, augment: Augment) -> None:
        given = self._given_augment
        augment = (
            given if isinstance(given, Augment) else call(Augment, asdict(augment) | dict(given), "augment")
        )
        if needs.cameras and self.multiview.keys() & self.shares.keys():
            augment = replace(
                augment, mirror=False, speed=1.0, slow=1.0
            )  # real videos are played as they are
        elif not can_mirror(needs.training_sensors):
            augment = replace(augment, mirror=False)
        stale = [] if (needs, augment) == (self.needs, self.augment) else ["sampler", "add_views"]
        if (needs.cameras, body.fingerprint) != (self.needs.cameras, self.body.fingerprint):
            stale = ["sampler", "add_views", "parts", "leaks"]
            self.body = deepcopy(body).cpu()
        for name in stale:
            vars(self).pop(name, None)
        self.needs, self.augment = needs, augment

    def _check_sensors(self) -> None:
        for name, multiview in self.multiview.items():
            if missing := [sensor for sensor in self.needs.sensors if sensor not in multiview.sensors]:
                raise UserError(
                    f"Data set '{name}' cannot serve the sensors {', '.join(missing)}. "
                    "Use it with a camera entry, such as model=kinefuse."
                )

    @property
    def seed(self) -> int:
        return torch.initial_seed() if self._seed is None else self._seed

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The sets in use, converted on first access."""
        self._check_sensors()
        parts = {}
        for name, source in self.sources.items():
            store = open_store(name, source, self.body, self.cache)
            takes = list(dict.fromkeys((clip.take, clip.subject) for clip in store.clips))
            split = self.multiview[name].camera_split if self._has_cameras(name) else source.split
            split_of = dict(zip(takes, split(takes), strict=True))
            parts[name] = Part(source, store, [split_of[clip.take, clip.subject] for clip in store.clips])
        return parts

    @cached_property
    def leaks(self) -> Leaks:
        """The recordings that these sets hold under two names."""
        return Leaks(self.parts, self.shares, self.test_sets)

    @cached_property
    def add_views(self) -> ViewBuilder | None:
        """What gives batches their views, if the entry needs any."""
        multiview = {self.parts[name].store.folder.name: source for name, source in self.multiview.items()}
        return ViewBuilder(self.needs, self.body, multiview, self.simulator) if self.needs.cameras else None

    def _has_cameras(self, name: str) -> bool:
        return self.needs.cameras and name in self.multiview

    def clips(self, split: str, sets: Sequence[str] | None = None) -> list[tuple[Store, ClipInfo]]:
        """The clips of a split in the named sets, by default those trained on. There is at least one."""
        check_choice("split", split, (*SPLITS, "all"))
        sets = list(self.shares) if sets is None else sets
        if not sets:
            raise UserError("This mixture has no data to train or validate on. Name some with train=.")
        found = [(self.parts[name].store, clip) for name in sets for clip in self.leaks.kept(name, split)]
        if not found:
            have = [other for other in SPLITS if any(self.parts[name].clips(other) for name in sets)]
            raise UserError(
                f"Data set '{'+'.join(sets)}' has no clips in its {split} split, only in: {', '.join(have)}. "
                "Add that split's files, choose other data, or score what is there with evaluate split=all."
            )
        return found

    def trained_people(self) -> set[str]:
        """Everyone whose motion shapes the weights or the choice of checkpoint."""
        return {person for name in self.shares for person in self.parts[name].people("train", "val")}

    def check_unseen(self, seen: set[str]) -> None:
        """Refuse test sets that hold any of the ``seen`` people, unless a set's protocol exempts them."""
        for name in self.test_sets:
            known = seen & self.parts[name].people("test")
            shared = sorted(known - self._exempt_people(name))
            if known and not shared and name not in self._warned:
                self._warned.add(name)
                log.warning(
                    f"{name}: as its published protocol has it, the test split holds other takes of subjects "
                    f"seen in training ({', '.join(sorted(known))})."
                )
            if shared:
                raise UserError(
                    f"This run would train on subjects of its test set '{name}': {', '.join(shared[:5])}. "
                    "Take them out of the training data, or test on other subjects."
                )

    def warn_of_copies(self, about: Mapping[str, Any], split: str = "test") -> None:
        """Name the scored clips that an entry with this ``about`` has learned from."""
        for name in self.test_sets:
            self.known_people(about, name, split)

    def known_people(self, about: Mapping[str, Any], name: str, split: str) -> set[str]:
        """Those in a split whom an entry has learned from, going by their names and by their motion."""
        people = set(about.get("people", ()))
        recognised = self.leaks.recognised(about.get("excerpts", ()), people, name, split)
        return self.parts[name].people(split) & people | recognised

    def _exempt_people(self, name: str) -> set[str]:
        # Only camera entries are exempt, and only for what they learn from that same set: another may hold
        # the very takes that are tested.
        if not self._has_cameras(name):
            return set()
        others = [self.parts[other].people("train", "val") for other in self.shares if other != name]
        return set(map(self.multiview[name].person, self.multiview[name].seen_subjects)).difference(*others)

    def fingerprint(self, sets: Sequence[str] | None = None) -> str:
        """Equal for equal files, conversion settings, body, splits and simulator."""
        parts = [self.parts[name] for name in sorted(self.parts if sets is None else sets)]
        content = repr([(part.store.folder.name.rpartition("-")[2], part.splits) for part in parts])
        content += "" if self.simulator == "basic" else self.simulator
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def training_fingerprint(self) -> str:
        """As ``fingerprint`` of the sets trained on, but it also tells which copies are left out."""
        whole, left_out = self.fingerprint(list(self.shares)), sorted(self.leaks.left_out)
        return hashlib.sha256(repr((whole, left_out)).encode()).hexdigest()[:16] if left_out else whole

    def summary(self) -> list[str]:
        """A line for each set: sizes, what is synthetic, and what was skipped or left out."""
        lines = []
        for name, part in self.parts.items():
            sizes = ", ".join(
                f"{split} {len(clips)} clips ({sum(clip.length for clip in clips) / FPS / 60:.1f} min)"
                for split in SPLITS
                if (clips := self.leaks.kept(name, split))
            )
            skipped = f"; {len(part.store.skipped)} file(s) skipped" if part.store.skipped else ""
            copies = sum(own == name for own, _ in self.leaks.left_out)
            left_out = f"; {copies} clip(s) left out as copies" if copies else ""
            lines.append(f"{name} ({self.describe(name)}): {sizes}{skipped}{left_out}")
        return lines

    def describe(self, name: str) -> str:
        """What in a set is real and what is not."""
        part = self.parts[name]
        real = {set(self.needs.sensors) <= set(clip.measured) for clip in part.store.clips}
        sensors = "real and synthetic" if len(real) > 1 else "real" if real.pop() else "synthetic"
        if not part.source.real_imus:
            sensors = "synthetic"
        words = [f"{'synthetic' if part.source.synthetic else 'recorded'} motion"]
        words += [f"{sensors} IMUs"] if self.needs.sensors else []
        if self.needs.cameras:
            words.append(describe_views(self.needs, self.multiview.get(name), self.simulator))
        return ", ".join(words)

    @cached_property
    def sampler(self) -> WindowSampler:
        self.clips("train")  # says so if there are none
        clips, weights = [], []
        for name, share in self.shares.items():
            own = self.clips("train", [name])
            total = sum(clip.length for _, clip in own)
            clips += own
            weights += [clip.length * (1.0 if share is None else share / total) for _, clip in own]
        return WindowSampler(clips, weights, self.needs.training_sensors, self.augment, self.add_views)

    def training_frames(self) -> int:
        """The frames of one epoch, mirror images included."""
        return sum(clip.length for _, clip in self.sampler.clips) * (2 if self.augment.mirror else 1)

    def training_sequences(self) -> Iterator[Batch]:
        """Every training clip once, and its mirror image if mirroring is on: for statistics and fits."""
        for store, clip in self.sampler.clips:
            windows = [Window(store, clip, 0, clip.length)]
            batch = self._read(windows, self.needs.training_sensors, self.augment.noise)
            yield self._with_views(batch, windows)
            if self.augment.mirror:
                yield self._with_views(mirrored(batch, batch.sensors), windows)

    def training_windows(self, batches: int, count: int, frames: int) -> Iterator[Batch]:
        """Some batches of augmented windows, for statistics that whole clips would make too slow."""
        return (self.sampler.sample((self.seed, number), count, frames) for number in range(batches))

    def sequences(self, split: str, sets: Sequence[str] | None = None) -> Iterator[Batch]:
        """Whole clips in batches of like length, without augmentation."""
        return (self.whole(group) for group in self.groups(split, sets))

    def train_dataloader(self) -> DataLoader[Any]:
        """Random windows. A batch follows from the seed, the process and the step, so a run can resume."""
        trainer = None if self.trainer is None or self.trainer.state.stopped else self.trainer
        model = self._model
        shape = WINDOWS if model is None else (model.recipe.batch, model.recipe.frames)
        if trainer is not None and self.epoch_length is not None:
            count = self.epoch_length(trainer.global_step)
        else:
            count = max(1, round(self.training_frames() / (shape[0] * shape[1] * loaders.processes()[1])))
        epochs = itertools.count()

        def draws() -> Iterator[loaders.Draw]:
            each = 1 if trainer is None else trainer.accumulate_grad_batches
            first = next(epochs) * count if trainer is None else trainer.global_step * each
            for number in range(first, first + count):
                yield number, shape if model is None else model.batch_shape(number // each)

        return loaders.training_loader(self.sampler, self.seed, draws, shape, count, self.workers)

    def val_dataloader(self) -> DataLoader[Any]:
        return self.scoring_loader("val")

    def test_dataloader(self) -> DataLoader[Any] | list[DataLoader[Any]]:
        """A loader, or one for each of several test sets."""
        each = [self.scoring_loader("test", [name]) for name in self.test_sets]
        return each if len(each) > 1 else each[0]

    def predict_dataloader(self) -> DataLoader[Any] | list[DataLoader[Any]]:
        return self.test_dataloader()

    def scoring_loader(self, split: str, sets: Sequence[str] | None = None) -> DataLoader[Any]:
        """This process's share of ``sequences``."""
        batches = [partial(self.whole, group) for group in self.groups(split, sets)]
        return loaders.scoring_loader(batches, self.workers)

    def groups(self, split: str, sets: Sequence[str] | None) -> list[list[Window]]:
        """The clips of each batch in ``sequences``."""
        steps = {
            id(self.parts[name].store): source.test_step
            for name, source in self.multiview.items()
            if self.needs.cameras and split == "test"
        }
        # With cameras each clip is a batch, so that its views do not depend on other clips.
        room = 0 if self.needs.cameras else FRAMES_PER_BATCH
        groups: list[list[Window]] = []
        for store, clip in sorted(self.clips(split, sets), key=lambda item: -item[1].length):
            if not groups or (len(groups[-1]) + 1) * groups[-1][0].length > room:
                groups.append([])
            step = max(self.needs.frame_step, steps.get(id(store), 1))
            groups[-1].append(Window(store, clip, 0, -(-clip.length // step), step=step))
        return groups

    def whole(self, windows: Sequence[Window]) -> Batch:
        """Windows as they are scored."""
        return self._with_views(self._read(windows, self.needs.sensors, self.noise), windows)

    def _read(self, windows: Sequence[Window], sensors: tuple[str, ...], noise: float) -> Batch:
        batch = gather(windows, sensors)
        for row, window in enumerate(windows if noise and sensors else ()):
            generator = torch.Generator().manual_seed(_seed(window.clip))
            own = (slice(row, row + 1), slice(window.length))
            noisy = add_noise(batch.orientation[own], batch.acceleration[own], generator, noise)
            batch.orientation[own], batch.acceleration[own] = noisy
        return batch

    def _with_views(self, batch: Batch, windows: Sequence[Window]) -> Batch:
        return self.add_views(batch, windows, _seed(windows[0].clip) + 1) if self.add_views else batch

    def __getstate__(self) -> dict[str, Any]:
        """A loader's workers need neither the Trainer nor the entry."""
        return {**vars(self), "trainer": None, "_model": None, "epoch_length": None}

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch.to(device) if isinstance(batch, Batch) and device.type != "cpu" else batch


def _seed(clip: ClipInfo) -> int:
    """From the clip alone, so that every entry and every seed is scored on the same noise."""
    return zlib.crc32(clip.name.encode(errors="replace"))
