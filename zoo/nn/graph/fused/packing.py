"""The order in which the time loop visits a padded batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_ROWS = 2048  # enough for a matrix product to reach full speed, few enough to stay in the cache


class Chunk(NamedTuple):
    """Consecutive steps whose inputs are projected together."""

    rows: Tensor  # (2 R,): the rows of the flattened (B, T, N) input; forward direction, then backward
    slots: Tensor  # (2 R,): the same in the flattened (B, T, N, 2) output
    active: list[int]  # the sequences still running at each step


class Plan:
    """Sequences run longest first, so the batch shrinks as they end and padding is never computed.

    The backward direction starts at each sequence's own last frame. Within a step, rows go node by node.
    """

    def __init__(self, lengths: Sequence[int], frames: int, nodes: int, device: torch.device) -> None:
        order = np.argsort([-length for length in lengths], kind="stable")
        ordered = np.asarray(lengths)[order]
        running = np.arange(ordered[0])[:, None] < ordered
        step, node, place = np.broadcast_to(running[:, None], (len(running), nodes, len(order))).nonzero()
        frame = np.stack([step, ordered[place] - 1 - step])
        rows = torch.from_numpy((order[place] * frames + frame) * nodes + node).to(device)
        slots = 2 * rows + torch.arange(2, device=device)[:, None]

        self.nodes, self.count, self.padded = nodes, len(order), bool(ordered[-1] < frames)
        self.chunks: list[Chunk] = []
        start, stop, active = 0, 0, []
        for number, count in enumerate(running.sum(1).tolist(), start=1):
            stop += count * nodes
            active.append(count)
            if stop - start >= _ROWS or number == len(running):
                self.chunks.append(
                    Chunk(rows[:, start:stop].flatten(), slots[:, start:stop].flatten(), active)
                )
                start, active = stop, []
