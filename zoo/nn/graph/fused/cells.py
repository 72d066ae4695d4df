"""The graph recurrent cells, for the loop in ``scan``. ``reference`` has the same equations written plainly.

``d_x`` is the gradient of the loss with respect to ``x``.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from zoo.nn.graph.conv import xavier
from zoo.nn.graph.fused.product import product
from zoo.nn.graph.fused.scan import Cell, Tensors

_through_sigmoid = torch.ops.aten.sigmoid_backward  # (d_y, y) -> d_x, in one pass
_through_tanh = torch.ops.aten.tanh_backward


def _tanh(values: Tensor) -> Tensor:
    """On a CPU, 2 sigmoid(2 x) - 1 is several times as fast as torch's tanh, once a tensor is large."""
    if values.is_cpu and values.numel() > 2048:
        result = (values + values).sigmoid_()
        return result.add_(result).sub_(1)
    return values.tanh()


class Attention(nn.Module):
    """A3GC's Eq. 5 and 6: each node's hidden state grows by a score that depends on the whole graph."""

    def __init__(self, hidden: int, nodes: int) -> None:
        super().__init__()
        self.pool, self.query, self.key = (xavier(2, hidden, hidden) for _ in range(3))
        self.score = xavier(2, 1, hidden)
        self.key_bias = nn.Parameter(torch.zeros(2, hidden))
        self.score_bias = nn.Parameter(torch.zeros(2, nodes))

    def weights(self) -> Tensors:
        matrices = (weight.mT.contiguous() for weight in (self.pool, self.query, self.key))
        score = self.score.view(2, -1, 1)  # the gradient of a transpose has strides that DDP warns of
        return *matrices, score, self.key_bias[:, None], self.score_bias[:, :, None, None]

    @staticmethod
    def step(hidden: Tensor, own: Tensors) -> tuple[Tensor, Tensors]:
        of_pool, of_query, of_key, of_score, key_bias, score_bias = own
        pooled = hidden.sum(1)
        query = torch.bmm(pooled, of_pool).relu_()
        key = product(hidden.flatten(1, 2), of_key)
        key.view_as(hidden).add_(torch.baddbmm(key_bias, query, of_query).unsqueeze(1))
        key = _tanh(key)
        score = torch.bmm(key, of_score).view(*hidden.shape[:3], 1).add_(score_bias).sigmoid_()
        return torch.addcmul(hidden, hidden, score), (pooled, query, key, score)

    @staticmethod
    def step_backward(
        d_result: Tensor, hidden: Tensor, kept: Tensors, own: Tensors, d_own: Tensors
    ) -> Tensor:
        pooled, query, key, score = kept
        of_pool, of_query, of_key, of_score, _, _ = own
        d_of_pool, d_of_query, d_of_key, d_of_score, d_key_bias, d_score_bias = d_own
        d_score = _through_sigmoid((d_result * hidden).sum(3, keepdim=True), score)
        d_score_bias += d_score.sum(2, keepdim=True)
        d_score = d_score.flatten(1, 2)
        d_of_score += torch.bmm(d_score.mT, key).mT
        d_key = _through_tanh(d_score * of_score.mT, key)
        d_of_key += product(hidden.flatten(1, 2).mT, d_key)
        d_shared = d_key.view_as(hidden).sum(1)
        d_key_bias += d_shared.sum(1, keepdim=True)
        d_of_query.baddbmm_(query.mT, d_shared)
        d_query = torch.bmm(d_shared, of_query.mT).mul_(query > 0)
        d_of_pool.baddbmm_(pooled.mT, d_query)
        d_hidden = torch.addcmul(d_result, d_result, score).add_(torch.bmm(d_query, of_pool.mT).unsqueeze(1))
        return d_hidden.add_(product(d_key, of_key.mT).view_as(hidden))


class GraphLSTM(Cell):
    """An LSTM whose gates (input, forget, candidate, output) are graph convolutions, each with its own M."""

    state_size = 2
    adds_projections = True
    adjacency: Tensor
    watcher: list[Tensor] | None = None

    def __init__(
        self, inputs: int, hidden: int, adjacency: Tensor, *, attention: bool, adaptive: bool, dropout: float
    ) -> None:
        super().__init__()
        self.hidden, self.dropout = hidden, dropout
        self.kernel = xavier(2, 4, hidden, inputs + hidden)
        self.bias = nn.Parameter(torch.zeros(2, 4, hidden))
        if adaptive:
            self.adjacency = nn.Parameter(adjacency.T.repeat(2, 4, 1, 1))
        else:
            self.register_buffer("adjacency", adjacency.repeat(2, 4, 1, 1))
        self.attention = Attention(hidden, len(adjacency)) if attention else None

    def weights(self) -> Tensors:
        kernel = self.kernel.flatten(1, 2)
        # Doubling the candidate's argument lets one sigmoid serve all gates: tanh(x) = 2 sigmoid(2 x) - 1.
        twice = 1 + (torch.arange(4, device=kernel.device) == 2).view(4, 1, 1)
        mixing = (self.adjacency * twice).flatten(0, 1), self.bias[:, :, None] * twice
        attention = () if self.attention is None else self.attention.weights()
        return kernel[..., : -self.hidden], kernel[..., -self.hidden :], *mixing, *attention

    def step(self, given: Tensor, fed_back: Tensor, state: Tensors, own: Tensors) -> tuple[Tensors, Tensors]:
        old = state[1]
        unmixed = _packed_sum(_by_gate(given), _by_gate(fed_back))
        enter, forget, candidate, out = _gates(unmixed, own, old.shape)
        carry = (forget * old).sub_(enter).addcmul_(enter, candidate, value=2)
        squashed = _tanh(carry)
        hidden, more = (
            (out * squashed, ()) if self.attention is None else Attention.step(out * squashed, own[2:])
        )
        if self.watcher is not None:
            self.watcher.append(more[-1][..., 0])
        return (hidden, carry), (unmixed, old, squashed, *more)

    def step_backward(
        self,
        d_state: Tensors,
        kept: Tensors,
        own: Tensors,
        d_own: Tensors,
        d_given: Tensor,
        d_fed_back: Tensor,
    ) -> list[Tensor | None]:
        (d_hidden, d_carry), (unmixed, old, squashed, *more) = d_state, kept
        enter, forget, candidate, out = gates = _gates(unmixed, own, old.shape)
        if self.attention is not None:
            d_hidden = Attention.step_backward(d_hidden, out * squashed, more, own[2:], d_own[2:])
        d_carry = _through_tanh(d_hidden * out, squashed).add_(d_carry)
        d_mixed = unmixed.new_empty(2, 4, *old.shape[1:])
        d_enter, d_forget, d_candidate, d_out = d_gates = d_mixed.unbind(1)
        torch.mul(d_carry, candidate, out=d_enter).add_(d_enter).sub_(d_carry)
        torch.mul(d_carry, old, out=d_forget)
        torch.mul(d_carry, enter, out=d_candidate).add_(d_candidate)
        torch.mul(d_hidden, squashed, out=d_out)
        for d_gate, gate in zip(d_gates, gates, strict=True):
            _through_sigmoid(d_gate, gate, grad_input=d_gate)
        d_own[1].add_(d_mixed.view_as(unmixed).sum(2, keepdim=True))
        d_mixed = d_mixed.view(8, old.shape[1], -1)
        d_own[0].add_(product(d_mixed, unmixed.view_as(d_mixed).mT))
        _by_gate(d_given).copy_(torch.bmm(own[0].mT, d_mixed).view_as(unmixed))
        return [None, d_carry.mul_(forget)]

    def output(self, hidden: Tensor) -> Tensor:
        return _tanh(hidden)

    def output_backward(self, d_output: Tensor, output: Tensor) -> Tensor:
        return _through_tanh(d_output, output)


@contextmanager
def watch_attention(module: nn.Module) -> Iterator[dict[str, list[Tensor]]]:
    """By the name of each cell with attention: the (2, N, B) scores of the steps taken meanwhile.

    Sequences stand longest first, and the second direction starts at their ends.
    """
    watched = {
        name: cell
        for name, cell in module.named_modules()
        if isinstance(cell, GraphLSTM) and cell.attention is not None
    }
    scores: dict[str, list[Tensor]] = {name: [] for name in watched}
    for name, cell in watched.items():
        cell.watcher = scores[name]
    try:
        yield scores
    finally:
        for cell in watched.values():
            cell.watcher = None


def _by_gate(projection: Tensor) -> Tensor:
    """(2, N B, 4 H) seen as (2, 4, N B, H)."""
    return projection.view(2, projection.shape[1], 4, -1).transpose(1, 2)


def _packed_sum(first: Tensor, second: Tensor) -> Tensor:
    """A contiguous sum in one pass. The exporter would ignore the layout of ``out``."""
    if torch.compiler.is_exporting():
        return (first + second).contiguous()
    return torch.add(first, second, out=first.new_empty(first.shape))


def _gates(unmixed: Tensor, own: Tensors, shape: torch.Size) -> Tensors:
    mixed = torch.bmm(own[0], unmixed.view(8, shape[1], -1)).view_as(unmixed).add_(own[1])
    return mixed.sigmoid_().view(2, 4, *shape[1:]).unbind(1)


class GraphGRU(Cell):
    """Li et al.'s G-GRU: a GRU (reset, update, candidate) with a graph convolution on its state."""

    def __init__(self, inputs: int, hidden: int, adjacency: Tensor) -> None:
        super().__init__()
        self.hidden = hidden
        self.adjacency, self.kernel = xavier(2, *adjacency.shape), xavier(2, hidden, hidden)
        self.of_input = nn.Parameter(torch.empty(2, 3, hidden, inputs).uniform_(-1, 1) / inputs**0.5)
        self.bias = nn.Parameter(torch.empty(2, 3, hidden).uniform_(-1, 1) / inputs**0.5)
        self.of_hidden = nn.Parameter(torch.empty(2, 3, hidden, hidden).uniform_(-1, 1) / hidden**0.5)

    def weights(self) -> Tensors:
        # Mixing nodes commutes with the products on channels, so the two on the state fold into one.
        with torch.autocast(self.kernel.device.type, enabled=False):
            folded = self.of_hidden.flatten(1, 2) @ self.kernel
        return self.of_input.flatten(1, 2), folded, self.adjacency.mT, self.bias.view(2, 1, -1)

    def step(self, given: Tensor, fed_back: Tensor, state: Tensors, own: Tensors) -> tuple[Tensors, Tensors]:
        old, two = state[0].flatten(1, 2), 2 * self.hidden
        given, mixed = given + own[1], _mixed(own[0], fed_back)
        gates = (given[..., :two] + mixed[..., :two]).sigmoid_()
        reset, update = gates.chunk(2, 2)
        candidate = _tanh(torch.addcmul(given[..., two:], reset, mixed[..., two:]))
        return (torch.lerp(candidate, old, update).view_as(state[0]),), (fed_back, old, gates, candidate)

    def step_backward(
        self,
        d_state: Tensors,
        kept: Tensors,
        own: Tensors,
        d_own: Tensors,
        d_given: Tensor,
        d_fed_back: Tensor,
    ) -> list[Tensor | None]:
        (fed_back, old, gates, candidate), d_new, two = kept, d_state[0].flatten(1, 2), 2 * self.hidden
        (reset, update), (d_reset, d_update, d_candidate) = gates.chunk(2, 2), d_given.chunk(3, 2)
        d_old = d_new * update
        _through_tanh(d_new - d_old, candidate, grad_input=d_candidate)
        _through_sigmoid(d_candidate * _mixed(own[0], fed_back)[..., two:], reset, grad_input=d_reset)
        _through_sigmoid((old - candidate).mul_(d_new), update, grad_input=d_update)
        d_own[1].add_(d_given.sum(1, keepdim=True))
        d_mixed = torch.cat([d_given[..., :two], d_candidate * reset], 2)
        by_node = (2, own[0].shape[1], -1)
        d_own[0].add_(product(d_mixed.view(by_node), fed_back.view(by_node).mT))
        d_fed_back.copy_(_mixed(own[0].mT, d_mixed))
        return [d_old.view_as(d_state[0])]


def _mixed(adjacency: Tensor, rows: Tensor) -> Tensor:
    return torch.bmm(adjacency, rows.view(2, adjacency.shape[1], -1)).view_as(rows)
