"""Means and spreads of per-frame errors."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torchmetrics import Metric


class Average(Metric):
    """The mean of each of ``columns`` (joints, say), and its standard deviation over time.

    Each sequence has the same weight, or each frame if ``pooled``. Sums are kept in float64, so the
    result does not depend on how sequences are batched or shared among processes.
    """

    full_state_update = False
    total: Tensor
    second: Tensor  # pooled: the sum of squares; otherwise the sum of the sequences' deviations
    count: Tensor

    def __init__(self, columns: int, pooled: bool = False) -> None:
        super().__init__(compute_with_cache=False)
        self.pooled = pooled
        for name, shape in (("total", (columns,)), ("second", (columns,)), ("count", ())):
            self.add_state(name, torch.zeros(shape, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, sequence: Tensor | Iterable[Tensor]) -> None:
        """Add one sequence of (T, columns) errors, whole or in pieces. An empty one does not count."""
        total, squares, frames = torch.zeros_like(self.total), torch.zeros_like(self.total), 0
        for piece in [sequence] if isinstance(sequence, Tensor) else sequence:
            values = piece.to(self.total)
            total, squares, frames = (
                total + values.sum(0),
                squares + values.square().sum(0),
                frames + len(values),
            )
        if self.pooled:
            self.total, self.second, self.count = (
                self.total + total,
                self.second + squares,
                self.count + frames,
            )
        elif frames:
            deviation = _deviation(total, squares, total.new_tensor(frames))
            self.total, self.second, self.count = (
                self.total + total / frames,
                self.second + deviation,
                self.count + 1,
            )

    def compute(self) -> tuple[Tensor, Tensor]:
        """The (columns,) means and spreads; NaN if nothing was added."""
        spread = _deviation(self.total, self.second, self.count) if self.pooled else self.second / self.count
        return self.total / self.count, spread


def _deviation(total: Tensor, squares: Tensor, count: Tensor) -> Tensor:
    return ((squares - total.square() / count) / (count - 1).clamp(min=1)).clamp(min=0).sqrt()
