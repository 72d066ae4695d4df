"""How many of the processor's threads a training step is worth."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from zoo.core.entry import Entry
from zoo.nn.graph.network import GraphNetwork

_WORK_PER_THREAD = 500_000_000
"""Multiplications in a forward pass. With fewer, a thread saves little, and on a busy machine costs much."""


def useful_threads(model: Entry, available: int) -> int:
    """It follows from sizes, and not from a timing, so that a seed repeats its result."""
    if model.needs.image_size:  # a convolution uses each weight thousands of times
        return available
    uses = dict.fromkeys(model.parameters(), 1)
    for network in (module for module in model.modules() if isinstance(module, GraphNetwork)):
        uses |= dict.fromkeys(network.parameters(), len(network.first.adjacency))
    per_frame = sum(weight.numel() * count for weight, count in uses.items())
    return max(1, min(available, per_frame * model.recipe.batch * model.recipe.frames // _WORK_PER_THREAD))


@contextmanager
def training_threads(model: Entry, given: int | None) -> Iterator[None]:
    """Use ``useful_threads`` in the block, unless the user has ``given`` a number, here or to OpenMP."""
    available = torch.get_num_threads()
    if given is None and not {"OMP_NUM_THREADS", "MKL_NUM_THREADS"} & set(os.environ):
        torch.set_num_threads(useful_threads(model, available))
    try:
        yield
    finally:
        torch.set_num_threads(available)
