"""The network that A3GC, AAGC and G-GRU share."""

from collections.abc import Callable, Sequence

from torch import Tensor, nn

from zoo.nn.dropout import Dropout
from zoo.nn.graph.conv import GraphConv
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.scan import Cell, scan


class GraphNetwork(nn.Module):
    """Dropout, graph convolution, ReLU, two bidirectional layers of ``cell``, graph convolution."""

    def __init__(
        self,
        inputs: int,
        hidden: int,
        outputs: int,
        adjacency: Tensor,
        cell: Callable[[int, int, Tensor], Cell],
        dropout: float = 0.2,
    ) -> None:
        super().__init__()
        self.dropout = Dropout(dropout)
        self.first = GraphConv(inputs, hidden, adjacency)
        self.lower, self.upper = cell(hidden, hidden, adjacency), cell(2 * hidden, hidden, adjacency)
        self.last = GraphConv(2 * hidden, outputs, adjacency)

    def forward(self, values: Tensor, lengths: Sequence[int]) -> Tensor:
        """(B, T, N, inputs) to (B, T, N, outputs)."""
        plan = Plan(lengths, values.shape[1], values.shape[2], values.device)
        values, state = scan(self.lower, self.first(self.dropout(values)).relu_(), plan)
        values, _ = scan(self.upper, values, plan, state)  # as released: from the lower layer's final state
        return self.last(values)
