"""The one datamodule: any mixture of sources, split by subject."""

import hashlib
import logging
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from zoo.body.body import Body
from zoo.data.augment import Augment, can_mirror, mirrored
from zoo.data.batch import Batch, Needs
from zoo.data.cache import ClipInfo, Store, default_folder, open_store
from zoo.data.camera_views import ViewBuilder, describe_views
from zoo.data.sources.base import Source
from zoo.data.sources.multiview import MultiViewSource
from zoo.data.windows import Window, WindowSampler, gather
from zoo.errors import UserError, check_choice, check_number
from zoo.sensors.imu import FPS
from zoo.sensors.imu.noise import add_noise

SPLITS = ("train", "val", "test")
FRAMES_PER_BATCH = 14_400
"""Whole sequences are scored together up to this many frames, padding included."""

log = logging.getLogger(__name__)


@dataclass
class Part:
    """A converted source, with the split of each clip."""

    source: Source
    store: Store
    splits: list[str]

    def clips(self, split: str) -> list[ClipInfo]:
        return [
            clip for clip, own in zip(self.store.clips, self.splits, strict=True) if split in (own, "all")
        ]

    def people(self, *splits: str) -> set[str]:
        subjects = {clip.subject for split in splits for clip in self.clips(split)}
        return {person for subject in subjects for person in self.source.people(subject)}


class PoseDataModule(LightningDataModule):
    """Training windows from the sets in ``train``, validation on their ``val`` splits, tests on ``test``.

    ``train`` maps a set to its share of the windows; with all shares None, every frame is equally likely.
    ``noise`` is the level of sensor noise on validation and test clips. For entries that need cameras, it
    comes on top of the realistic noise that their synthetic IMUs always have.
    """

    def __init__(
        self,
        sources: Mapping[str, Source],
        *,
        train: Mapping[str, float | None],
        test: Sequence[str],
        needs: Needs,
        body: Body,
        augment: Augment,
        noise: float = 0.0,
        seed: int = 0,
        cache: Path | None = None,
        workers: int = 0,
    ) -> None:
        super().__init__()
        check_number("noise", noise, 0, 10)
        check_number("workers", workers, 0, 256, whole=True)
        for name in (*train, *test):
            check_choice("data set", name, list(sources))
        if any(share is not None for share in train.values()):
            for name, share in train.items():
                check_number(f"data.train.{name}", share, 0)
        self.shares = {name: share for name, share in train.items() if share != 0}
        self.sources = {name: sources[name] for name in (*self.shares, *test)}
        self.test_sets, self.needs, self.body, self.augment = list(test), needs, body, augment
        self._cpu_body = deepcopy(body).cpu() if needs.cameras else body  # the entry may take its to a GPU
        self.noise, self.seed, self.cache, self.workers = noise, seed, cache or default_folder(), workers
        self.multiview = {
            name: source for name, source in self.sources.items() if isinstance(source, MultiViewSource)
        }
        for name, source in self.multiview.items():
            if missing := [sensor for sensor in needs.sensors if sensor not in source.sensors]:
                raise UserError(
                    f"Data set '{name}' cannot serve the sensors {', '.join(missing)}. "
                    "Use it with a camera entry, such as model=kinefuse."
                )
        if needs.cameras and self.multiview.keys() & self.shares.keys():
            self.augment = replace(augment, mirror=False, speed=1.0)  # real videos are played as they are
        elif not can_mirror(needs.sensors):
            self.augment = replace(augment, mirror=False)

    @cached_property
    def parts(self) -> dict[str, Part]:
        """The sets in use, converted on first access."""
        parts = {}
        for name, source in self.sources.items():
            store = open_store(name, source, self.body, self.cache)
            takes = list(dict.fromkeys((clip.take, clip.subject) for clip in store.clips))
            split = self.multiview[name].camera_split if self._has_cameras(name) else source.split
            split_of = dict(zip(takes, split(takes), strict=True))
            parts[name] = Part(source, store, [split_of[clip.take, clip.subject] for clip in store.clips])
        return parts

    @cached_property
    def add_views(self) -> ViewBuilder | None:
        """What gives batches their views, if the entry needs any."""
        multiview = {self.parts[name].store.folder.name: source for name, source in self.multiview.items()}
        return ViewBuilder(self.needs, self._cpu_body, multiview) if self.needs.cameras else None

    def _has_cameras(self, name: str) -> bool:
        return self.needs.cameras and name in self.multiview

    def clips(self, split: str, sets: Sequence[str] | None = None) -> list[tuple[Store, ClipInfo]]:
        """The clips of a split in the named sets, by default those trained on. There is at least one."""
        check_choice("split", split, (*SPLITS, "all"))
        sets = list(self.shares) if sets is None else sets
        found = [(self.parts[name].store, clip) for name in sets for clip in self.parts[name].clips(split)]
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
            if known and not shared:
                log.warning(
                    f"{name}: as its published protocol has it, the test split holds other takes of subjects "
                    f"seen in training ({', '.join(sorted(known))})."
                )
            if shared:
                raise UserError(
                    f"This run would train on subjects of its test set '{name}': {', '.join(shared[:5])}. "
                    "Take them out of the training data, or test on other subjects."
                )

    def _exempt_people(self, name: str) -> set[str]:
        # Only camera entries are exempt, and only for what they learn from that same set: another may hold
        # the very takes that are tested.
        if not self._has_cameras(name):
            return set()
        others = [self.parts[other].people("train", "val") for other in self.shares if other != name]
        return set(map(self.multiview[name].person, self.multiview[name].seen_subjects)).difference(*others)

    def fingerprint(self, sets: Sequence[str] | None = None) -> str:
        """Equal for equal files, conversion settings, body and splits."""
        parts = [self.parts[name] for name in sorted(self.parts if sets is None else sets)]
        content = repr([(part.store.folder.name.rpartition("-")[2], part.splits) for part in parts])
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    def summary(self) -> list[str]:
        """A line for each set: sizes, what is synthetic, and how many files were skipped."""
        lines = []
        for name, part in self.parts.items():
            sizes = ", ".join(
                f"{split} {len(clips)} clips ({sum(clip.length for clip in clips) / FPS / 60:.1f} min)"
                for split in SPLITS
                if (clips := part.clips(split))
            )
            skipped = f"; {len(part.store.skipped)} file(s) skipped" if part.store.skipped else ""
            lines.append(f"{name} ({self.describe(name)}): {sizes}{skipped}")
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
            words.append(describe_views(self.needs, self.multiview.get(name)))
        return ", ".join(words)

    @cached_property
    def sampler(self) -> WindowSampler:
        clips, weights = [], []
        for name, share in self.shares.items():
            own = self.clips("train", [name])
            total = sum(clip.length for _, clip in own)
            clips += own
            weights += [clip.length * (1.0 if share is None else share / total) for _, clip in own]
        return WindowSampler(clips, weights, self.needs.sensors, self.augment, self.add_views)

    def training_frames(self) -> int:
        """The frames of one epoch, mirror images included."""
        return sum(clip.length for _, clip in self.sampler.clips) * (2 if self.augment.mirror else 1)

    def training_sequences(self) -> Iterator[Batch]:
        """Every training clip once, and its mirror image if mirroring is on: for statistics and fits."""
        for store, clip in self.sampler.clips:
            windows = [Window(store, clip, 0, clip.length)]
            batch = self._read(windows, self.augment.noise)
            yield self._with_views(batch, windows)
            if self.augment.mirror:
                yield self._with_views(mirrored(batch, self.needs.sensors), windows)

    def sequences(self, split: str, sets: Sequence[str] | None = None) -> Iterator[Batch]:
        """Whole clips in batches of like length, without augmentation."""
        return (self.whole(group) for group in self.groups(split, sets))

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        rank, model = self.trainer.global_rank, self.trainer.lightning_module
        steps = model.next_round()  # type: ignore[operator]
        jobs = [partial(self.sampler.sample, (self.seed, rank, step), *shape) for step, shape in steps]
        return self._loader(jobs)

    def val_dataloader(self) -> DataLoader[Any]:
        return self.scoring_loader("val")

    def scoring_loader(self, split: str, sets: Sequence[str] | None = None) -> DataLoader[Any]:
        """This process's share of ``sequences``. No clip comes twice: shares are evened out with ``()``."""
        jobs: list[Callable[[], Any]] = [partial(self.whole, group) for group in self.groups(split, sets)]
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            rank, world = torch.distributed.get_rank(), torch.distributed.get_world_size()
            jobs = (jobs + [tuple] * (-len(jobs) % world))[rank::world]
        return self._loader(jobs)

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
        return self._with_views(self._read(windows, self.noise), windows)

    def _read(self, windows: Sequence[Window], noise: float) -> Batch:
        batch = gather(windows, self.needs.sensors)
        for row, window in enumerate(windows if noise and self.needs.sensors else ()):
            generator = torch.Generator().manual_seed(_seed(window.clip))
            own = (slice(row, row + 1), slice(window.length))
            noisy = add_noise(batch.orientation[own], batch.acceleration[own], generator, noise)
            batch.orientation[own], batch.acceleration[own] = noisy
        return batch

    def _with_views(self, batch: Batch, windows: Sequence[Window]) -> Batch:
        return self.add_views(batch, windows, _seed(windows[0].clip) + 1) if self.add_views else batch

    def _loader(self, jobs: Sequence[Callable[[], Any]]) -> DataLoader[Any]:
        # Its own generator, or starting an epoch would draw from the model's.
        return DataLoader(
            _Jobs(jobs),
            batch_size=None,
            collate_fn=_as_is,
            num_workers=self.workers,
            generator=torch.Generator(),
        )

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch.to(device) if isinstance(batch, Batch) and device.type != "cpu" else batch


class _Jobs(Dataset[Any]):
    def __init__(self, jobs: Sequence[Callable[[], Any]]) -> None:
        self.jobs = jobs

    def __len__(self) -> int:
        return len(self.jobs)

    def __getitem__(self, index: int) -> Any:
        return self.jobs[index]()


def _seed(clip: ClipInfo) -> int:
    """From the clip alone, so that every entry and every seed is scored on the same noise."""
    return zlib.crc32(clip.name.encode(errors="replace"))


def _as_is(batch: Any) -> Any:
    return batch
