"""Means and spreads of per-frame errors."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torchmetrics import Metric


class Averages(Metric):
    """The base of a suite of metrics, each the mean of some errors and their standard deviation over time.

    Its states are sums in float64, so a result does not depend on how sequences are batched or shared
    among processes.
    """

    full_state_update = False
    higher_is_better = False
    is_differentiable = False

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._pooled: dict[str, bool] = {}

    def _declare(self, key: str, columns: int, pooled: bool = False) -> None:
        """``columns`` are joints, say. Each sequence has the same weight, or each frame if ``pooled``."""
        self._pooled[key] = pooled
        # Rows if pooled: frames, sum, sum of squares. Otherwise: sequences, sums of means and of deviations.
        self.add_state(key, torch.zeros(3, columns, dtype=torch.float64), dist_reduce_fx="sum")

    def _add(self, key: str, errors: Tensor | Iterable[Tensor]) -> None:
        """Add one sequence of (T, columns) errors, whole or in pieces. An empty one does not count."""
        state = getattr(self, key)
        sums = torch.zeros_like(state)
        for piece in [errors] if isinstance(errors, Tensor) else errors:
            values = piece.to(state)
            sums += torch.stack(
                [torch.full_like(state[0], len(values)), values.sum(0), values.square().sum(0)]
            )
        if not self._pooled[key] and sums[0, 0]:
            sums = torch.stack([torch.ones_like(state[0]), *_mean_and_deviation(*sums)])
        setattr(self, key, state + sums)

    def _mean_and_spread(self, key: str) -> tuple[Tensor, Tensor]:
        """Each (columns,); NaN if nothing was added."""
        count, first, second = getattr(self, key)
        if self._pooled[key]:
            return _mean_and_deviation(count, first, second)
        return first / count, second / count

    def _apply(self, fn: Callable[[Tensor], Tensor], exclude_state: Sequence[str] = "") -> nn.Module:
        """Follow a module to its device, but not to its precision: half-precision sums would be wrong."""
        device = fn(torch.zeros(1, device=self.device)).device
        return super()._apply(lambda tensor: tensor.to(device), exclude_state)


def _mean_and_deviation(count: Tensor, total: Tensor, squares: Tensor) -> tuple[Tensor, Tensor]:
    variance = (squares - total.square() / count) / (count - 1).clamp(min=1)
    return total / count, variance.clamp(min=0).sqrt()
