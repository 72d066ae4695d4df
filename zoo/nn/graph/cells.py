"""Recurrent graph cells as their equations, under autograd. ``fused`` has the papers' cells' fast path."""

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, linear

from zoo.nn.graph.conv import xavier_

State = tuple[Tensor, ...]


class GraphCell(nn.Module):
    """One time step of a recurrent layer on a graph of N nodes.

    The network makes a cell for each layer and direction, and owns the time loop and the padding.
    ``adjacency`` is (N, N), its row being the receiving node. It is the cell's own copy, to keep or to learn.
    """

    def __init__(self, inputs: int, hidden: int, adjacency: Tensor) -> None:
        super().__init__()
        self.inputs, self.hidden = inputs, hidden

    def initial_state(self, x: Tensor) -> State:
        """The state before the first frame ``x``: tensors whose first axis is the batch."""
        return (x.new_zeros(*x.shape[:2], self.hidden),)

    def forward(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        """From a (B, N, inputs) frame and the state: the (B, N, hidden) output, and the next state."""
        raise NotImplementedError


class GraphLSTM(GraphCell):
    """AAGC's and A3GC's Eq. 4: an LSTM whose gates are graph convolutions, each with its own adjacency."""

    adjacency: Tensor

    def __init__(
        self,
        inputs: int,
        hidden: int,
        adjacency: Tensor,
        *,
        attention: bool = False,
        adaptive: bool = True,
        dropout: float = 0.0,
    ) -> None:
        super().__init__(inputs, hidden, adjacency)
        self.input_dropout = self.dropout = dropout  # an entry may give the input another rate
        self.kernel = nn.Parameter(torch.empty(4, hidden, inputs + hidden))
        self.bias = nn.Parameter(torch.zeros(4, hidden))
        if adaptive:
            self.adjacency = nn.Parameter(adjacency.T.repeat(4, 1, 1))
        else:
            self.register_buffer("adjacency", adjacency.repeat(4, 1, 1))
        self.attention = Attention(hidden, len(adjacency)) if attention else None
        self._draw_weights()

    def _draw_weights(self) -> None:
        xavier_(self.kernel)
        if self.attention is not None:
            self.attention.reset_parameters()

    def initial_state(self, x: Tensor) -> State:
        return super().initial_state(x) * 2

    def forward(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        h, c = state
        if self.training:
            x, h = dropout(x, self.input_dropout), dropout(h, self.dropout)
        projected = linear(torch.cat([x, h], dim=-1), self.kernel.flatten(0, 1))
        by_gate = projected.view(*h.shape[:2], 4, -1).transpose(1, 2)  # (B, 4, N, hidden)
        i, f, g, o = (self.adjacency @ by_gate + self.bias[:, None]).unbind(1)
        c = f.sigmoid() * c + i.sigmoid() * g.tanh()
        h = o.sigmoid() * c.tanh()
        if self.attention is not None:
            h = h + h * self.attention(h)
        return h.tanh(), (h, c)


class Attention(nn.Module):
    """A3GC's Eq. 5: a score for each node, (B, N, 1), from its own hidden state and the whole graph's."""

    def __init__(self, hidden: int, nodes: int) -> None:
        super().__init__()
        self.pool, self.query, self.key = (nn.Parameter(torch.empty(hidden, hidden)) for _ in range(3))
        self.score = nn.Parameter(torch.empty(1, hidden))
        self.key_bias = nn.Parameter(torch.zeros(hidden))
        self.score_bias = nn.Parameter(torch.zeros(nodes))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for weight in (self.pool, self.query, self.key, self.score):
            xavier_(weight)

    def forward(self, h: Tensor) -> Tensor:
        q = linear(h.sum(1, keepdim=True), self.pool).relu()
        key = (linear(h, self.key, self.key_bias) + linear(q, self.query)).tanh()
        return (linear(key, self.score) + self.score_bias[:, None]).sigmoid()


class GraphGRU(GraphCell):
    """Li et al.'s G-GRU: a GRU with a graph convolution on its state, whose adjacency starts at random."""

    _per_gate = ("of_input", "bias", "of_hidden")

    def __init__(self, inputs: int, hidden: int, adjacency: Tensor) -> None:
        super().__init__(inputs, hidden, adjacency)
        self.adjacency = nn.Parameter(torch.empty_like(adjacency))
        self.kernel = nn.Parameter(torch.empty(hidden, hidden))
        self.of_input = nn.Parameter(torch.empty(3, hidden, inputs))
        self.bias = nn.Parameter(torch.empty(3, hidden))
        self.of_hidden = nn.Parameter(torch.empty(3, hidden, hidden))
        self._draw_weights()

    @torch.no_grad()
    def _draw_weights(self) -> None:
        xavier_(self.adjacency)
        xavier_(self.kernel)
        self.of_input.uniform_(-1, 1).div_(self.inputs**0.5)
        self.bias.uniform_(-1, 1).div_(self.inputs**0.5)
        self.of_hidden.uniform_(-1, 1).div_(self.hidden**0.5)

    def forward(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        (h,) = state
        m = self.adjacency.T @ linear(h, self.kernel)
        x_r, x_u, x_c = (linear(x, *gate) for gate in zip(self.of_input, self.bias, strict=True))
        m_r, m_u, m_c = (linear(m, weight) for weight in self.of_hidden)
        r = (x_r + m_r).sigmoid()
        u = (x_u + m_u).sigmoid()
        c = (x_c + r * m_c).tanh()
        h = u * h + (1 - u) * c
        return h, (h,)
