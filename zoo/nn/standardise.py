"""Feature scaling whose statistics travel in the checkpoint."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn


class Standardise(nn.Module):
    """Zero mean and unit variance over the training set for each of the trailing ``shape`` features."""

    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("std", torch.ones(shape))

    def fit(self, pieces: Iterable[Tensor]) -> None:
        """Take the statistics from (..., *shape) tensors, in constant memory."""
        total, squares = torch.zeros(2, *self.mean.shape, dtype=torch.float64)
        count = 0
        for piece in pieces:
            values = piece.reshape(-1, *self.mean.shape).cpu().double()
            total, squares, count = (
                total + values.sum(0),
                squares + values.square().sum(0),
                count + len(values),
            )
        std = (squares / count - (total / count).square()).clamp(min=0).sqrt()
        self.mean.copy_(total / count)
        self.std.copy_(std.where(std > 1e-4, 1.0))  # a constant feature is only centred

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.std
