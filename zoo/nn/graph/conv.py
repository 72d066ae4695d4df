"""The adjacency-adaptive graph convolution, and where its adjacency starts."""

import torch
from torch import Tensor, nn

from zoo.body.skeleton import Skeleton
from zoo.errors import check_choice

ADJACENCIES = ("released", "mixed", "printed")


def path_lengths(skeleton: Skeleton) -> Tensor:
    """(N, N): the metres between any two joints, along the bones."""
    graph = skeleton.graph()
    lengths = torch.full((len(skeleton), len(skeleton)), torch.inf).fill_diagonal_(0)
    lengths[tuple(graph.edge_index)] = graph.edge_attr
    for via in range(len(skeleton)):
        lengths = lengths.minimum(lengths[:, via, None] + lengths[via])
    return lengths


def initial_adjacency(skeleton: Skeleton, kind: str) -> Tensor:
    """The papers' A; a learnt adjacency starts at its transpose.

    ``released``: nearness, in rows that sum to one. ``mixed``: the mean of that and the identity, which
    learns faster. ``printed``: Eq. 2 to the letter, whose rows sum to N - 1, and which does not train.
    """
    check_choice("model.adjacency", kind, ADJACENCIES)
    lengths = path_lengths(skeleton)
    if kind == "printed":
        return 1 - lengths / lengths.sum(1, keepdim=True)
    nearness = 1 - lengths / lengths.max()
    released = nearness / nearness.sum(1, keepdim=True)
    return released if kind == "released" else (released + torch.eye(len(skeleton))) / 2


def xavier_(weight: Tensor) -> Tensor:
    """Fill a stack of (out, in) matrices, each Xavier-uniform. torch's would take it for one kernel."""
    bound = (6 / (weight.shape[-2] + weight.shape[-1])) ** 0.5
    return nn.init.uniform_(weight, -bound, bound)


def xavier(*shape: int) -> nn.Parameter:
    """A new parameter, filled by ``xavier_``."""
    return nn.Parameter(xavier_(torch.empty(shape)))


class GraphConv(nn.Module):
    """(M X) W^T + b on (..., N, inputs), with a free M whose row is the receiving node."""

    def __init__(self, inputs: int, outputs: int, adjacency: Tensor) -> None:
        super().__init__()
        self.kernel = xavier(outputs, inputs)
        self.adjacency = nn.Parameter(adjacency.T.contiguous().clone())
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        outputs, inputs = self.kernel.shape
        if inputs <= outputs:  # mix the nodes on the narrower side
            return nn.functional.linear(self.adjacency @ values, self.kernel, self.bias)
        return self.adjacency @ nn.functional.linear(values, self.kernel) + self.bias
