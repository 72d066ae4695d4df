"""The network that A3GC, AAGC and G-GRU share."""

import copy
from collections.abc import Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn

from zoo.errors import check_choice
from zoo.nn.dropout import Dropout
from zoo.nn.graph.conv import GraphConv
from zoo.nn.graph.fused.cells import FUSED
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.scan import scan
from zoo.nn.graph.layer import CellFactory, make_layer, run_layer

M = TypeVar("M", bound=nn.Module)


class GraphNetwork(nn.Module):
    """Dropout, graph convolution, ReLU, two bidirectional layers of ``cell``, graph convolution.

    With ``fused``, a paper's cell takes its fast path. Any other cell, their subclasses too, has none.
    """

    def __init__(
        self,
        inputs: int,
        hidden: int,
        outputs: int,
        adjacency: Tensor,
        cell: CellFactory,
        dropout: float = 0.2,
        fused: bool = True,
    ) -> None:
        super().__init__()
        check_choice("model.fused", fused, (True, False))
        self.dropout = Dropout(dropout)
        self.first = GraphConv(inputs, hidden, adjacency)
        self.lower = make_layer(cell, hidden, hidden, adjacency)
        self.upper = make_layer(cell, 2 * hidden, hidden, adjacency)
        self.last = GraphConv(2 * hidden, outputs, adjacency)
        self.fused = fused and type(self.lower) in FUSED

    def forward(self, values: Tensor, lengths: Sequence[int]) -> Tensor:
        """(B, T, N, inputs) to (B, T, N, outputs). As released, layer 2 starts from layer 1's final state."""
        values = self._convolve(self.first, self.dropout(values)).relu_()
        if self.fused:
            fuse = FUSED[type(self.lower)]
            plan = Plan(lengths, values.shape[1], values.shape[2], values.device)
            values, state = scan(fuse(self.lower), values, plan)
            values, _ = scan(fuse(self.upper), values, plan, state)
        else:
            # Under autocast too, the state starts in the weights' precision.
            values, states = run_layer(self.lower, values.to(self.first.kernel.dtype), lengths)
            values, _ = run_layer(self.upper, values, lengths, states)
        return self._convolve(self.last, values)

    def _convolve(self, layer: GraphConv, values: Tensor) -> Tensor:
        if not (values.is_cpu and torch.is_autocast_enabled("cpu")):
            return layer(values)
        with torch.autocast("cpu", enabled=False):  # a product this narrow costs less than its conversions
            return layer(values.to(layer.kernel.dtype))


def unfused(model: M) -> M:
    """A copy of ``model`` in which every graph network runs its cells' equations."""
    model = copy.deepcopy(model)
    for module in model.modules():
        if isinstance(module, GraphNetwork):
            module.fused = False
    return model
