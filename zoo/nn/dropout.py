"""Dropout masks of one random byte a value: on a CPU, ten times as fast as ``bernoulli_``."""

import math

import torch
from torch import Tensor, nn


def keep_mask(shape: tuple[int, ...], rate: float, device: torch.device) -> Tensor:
    """uint8 ones and zeros. The rate is rounded to a multiple of 1/256."""
    count = math.prod(shape)
    words = torch.empty((count + 7) // 8, dtype=torch.int64, device=device).random_(-(2**63), None)
    return words.view(torch.uint8)[:count].view(shape).ge_(_threshold(rate))


def keep_scale(rate: float) -> float:
    """The factor that gives masked values their mean back."""
    return 256 / (256 - _threshold(rate))


def _threshold(rate: float) -> int:
    return min(255, round(rate * 256))


class Dropout(nn.Module):
    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = rate

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and self.rate):
            return values
        return (values * keep_mask(values.shape, self.rate, values.device)).mul_(keep_scale(self.rate))
