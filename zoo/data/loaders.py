"""The datamodule's loaders. Each item is a whole batch, and each process has its own share of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import torch
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from zoo.data.batch import Batch
from zoo.data.windows import WindowSampler

Draw = tuple[int, tuple[int, int]]
"""A training batch's number, which seeds it, and its count and length of windows."""


def training_loader(
    sampler: WindowSampler,
    seed: int,
    draws: Callable[[], Iterable[Draw]],
    shape: tuple[int, int],
    count: int,
    workers: int,
) -> DataLoader[Any]:
    """``count`` batches an epoch. ``draws`` is called when an epoch starts, and says which."""
    return _loader(_Windows(sampler, (seed, processes()[0]), shape, count), draws, count, workers)


def scoring_loader(batches: Sequence[Callable[[], Batch]], workers: int) -> DataLoader[Any]:
    """This process's share of the batches. None comes twice: the shares are evened out with ``()``."""
    rank, world = processes()
    own: Any = [*batches, *[tuple] * (-len(batches) % world)][rank::world]
    return _loader(_Deferred(own), range(len(own)).__iter__, len(own), workers)


def _loader(dataset: Dataset[Any], keys: Callable[[], Any], count: int, workers: int) -> DataLoader[Any]:
    return DataLoader(
        dataset,
        sampler=_Keys(keys, count),
        batch_size=None,
        collate_fn=_as_is,
        num_workers=workers,
        generator=torch.Generator(),  # or starting an epoch would draw from the model's random numbers
    )


def processes() -> tuple[int, int]:
    """This one's rank, and how many there are."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return torch.distributed.get_rank(), torch.distributed.get_world_size()
    return 0, 1


class _Keys(DistributedSampler[Any]):
    """Its base class tells Lightning that the batches are shared out already."""

    def __init__(self, keys: Callable[[], Iterable[Any]], count: int) -> None:
        super().__init__(range(count), num_replicas=1, rank=0, shuffle=False)  # type: ignore[arg-type]
        self.keys = keys

    def __iter__(self) -> Iterator[Any]:
        yield from self.keys()


class _Windows(Dataset[Batch]):
    def __init__(
        self, sampler: WindowSampler, seed: tuple[int, int], shape: tuple[int, int], count: int
    ) -> None:
        self.sampler, self.seed, self.shape, self.count = sampler, seed, shape, count

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, key: Draw | int) -> Batch:
        number, shape = (key, self.shape) if isinstance(key, int) else key  # overfit_batches gives numbers
        return self.sampler.sample((*self.seed, number), *shape)


class _Deferred(Dataset[Any]):
    def __init__(self, batches: Sequence[Callable[[], Any]]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, index: int) -> Any:
        return self.batches[index]()


def _as_is(batch: Any) -> Any:
    return batch
