"""GAIP's spatial graph convolution (s-GC), whose kernels split a joint's neighbours by their depth."""

import torch
from torch import Tensor, nn

from zoo.body.skeleton import Skeleton


def partition(skeleton: Skeleton) -> Tensor:
    """Eq. 2, as (3, N, N): the row's joint itself, its neighbour towards the root, and those away from it."""
    linked = torch.eye(len(skeleton))
    linked[tuple(skeleton.graph().edge_index)] = 1
    depth = torch.tensor([len(chain) for chain in skeleton.chains])
    return linked * torch.stack([depth == depth[:, None], depth < depth[:, None], depth > depth[:, None]])


class SpatialGraphConv(nn.Module):
    """Eq. 3 and 4 on (..., N, channels), plus the input. Each of the (K, N, N) kernels has its linear map."""

    kernels: Tensor
    scale: Tensor

    def __init__(self, kernels: Tensor, channels: int) -> None:
        super().__init__()
        # A kernel is directed, so D differs on its two sides. The root receives nothing from above: D is 1.
        degrees = kernels.sum(2, keepdim=True).clamp(min=1) * kernels.sum(1, keepdim=True).clamp(min=1)
        self.register_buffer("kernels", kernels, persistent=False)
        self.register_buffer("scale", degrees.rsqrt(), persistent=False)
        self.linear = nn.Linear(channels, len(kernels) * channels)
        self.weight = nn.Parameter(torch.ones_like(kernels))
        self.offset = nn.Parameter(torch.zeros_like(kernels))

    def learnt(self) -> Tensor:
        """The (K, N, N) kernels as they are applied."""
        return self.scale * (self.weight * self.kernels + self.offset)

    def forward(self, values: Tensor) -> Tensor:
        learnt = self.learnt()
        mapped = self.linear(values).unflatten(-1, (len(learnt), -1))
        return values + torch.einsum("kij,...jkc->...ic", learnt, mapped)
