"""The order in which the time loop visits a padded batch."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_ROWS = 2048  # enough for a matrix product to reach full speed, few enough to stay in the cache


class Chunk(NamedTuple):
    """Consecutive steps whose inputs are projected together."""

    first_step: int
    active: list[int]  # the sequences still running at each step


class Plan:
    """Sequences run longest first, so the batch shrinks as they end and padding is never computed.

    The backward direction starts at each sequence's own last frame.
    """

    def __init__(self, lengths: Sequence[int], frames: int, nodes: int, device: torch.device) -> None:
        if not 0 <= min(lengths) <= max(lengths) <= frames:  # the kernels would read outside the batch
            raise ValueError(
                f"Sequences of {min(lengths)} to {max(lengths)} frames do not fit into {frames}."
            )
        self.order = np.argsort([-length for length in lengths], kind="stable").astype(np.int64)
        self.lengths = np.asarray(lengths, dtype=np.int64)[self.order]
        self.frames, self.nodes, self.device = frames, nodes, device
        self.count, self.padded = len(lengths), min(lengths) < frames
        self._running = np.arange(self.lengths[0])[:, None] < self.lengths

        self.chunks: list[Chunk] = []
        rows = _ROWS
        for step, count in enumerate(self._running.sum(1).tolist()):
            if rows >= _ROWS:
                self.chunks.append(Chunk(step, []))
                rows = 0
            self.chunks[-1].active.append(count)
            rows += count * nodes

    @cached_property
    def indices(self) -> list[tuple[Tensor, Tensor]]:
        """Each chunk's (2 R,) rows of the flattened (B, T, N) input, and of the (B, T, N, 2) output.

        The forward direction comes first. Within a step, rows go node by node.
        """
        shape = len(self._running), self.nodes, self.count
        step, node, place = np.broadcast_to(self._running[:, None], shape).nonzero()
        frame = np.stack([step, self.lengths[place] - 1 - step])
        rows = torch.from_numpy((self.order[place] * self.frames + frame) * self.nodes + node).to(self.device)
        slots = 2 * rows + torch.arange(2, device=self.device)[:, None]
        sizes = [sum(chunk.active) * self.nodes for chunk in self.chunks]
        return [
            (a.flatten(), b.flatten())
            for a, b in zip(rows.split(sizes, 1), slots.split(sizes, 1), strict=True)
        ]
