"""The cells of ``zoo.nn.graph.cells``, rearranged for the loop in ``steps``, with their gradients.

``d_x`` is the gradient of the loss with respect to ``x``.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from zoo.nn.graph.cells import Attention, GraphGRU, GraphLSTM
from zoo.nn.graph.fused.product import product
from zoo.nn.graph.fused.steps import FusedCell, Tensors

_sigmoid_backward = torch.ops.aten.sigmoid_backward  # (d_y, y) -> d_x, in one pass
_tanh_backward = torch.ops.aten.tanh_backward


def _tanh(values: Tensor) -> Tensor:
    """On a CPU, 2 sigmoid(2 x) - 1 is several times as fast as torch's tanh, once a tensor is large."""
    if values.is_cpu and values.numel() > 2048:
        result = (values + values).sigmoid_()
        return result.add_(result).sub_(1)
    return values.tanh()


class FusedAttention:
    """The hidden state times one plus its ``Attention`` score."""

    @staticmethod
    def weights(layer: Attention) -> Tensors:
        matrices = (weight.mT.contiguous() for weight in (layer.pool, layer.query, layer.key))
        score = layer.score.view(2, -1, 1)  # the gradient of a transpose has strides that DDP warns of
        return *matrices, score, layer.key_bias[:, None], layer.score_bias[:, :, None, None]

    @staticmethod
    def step(hidden: Tensor, weights: Tensors) -> tuple[Tensor, Tensors]:
        of_pool, of_query, of_key, of_score, key_bias, score_bias = weights
        pooled = hidden.sum(1)
        query = torch.bmm(pooled, of_pool).relu_()
        key = product(hidden.flatten(1, 2), of_key)
        key.view_as(hidden).add_(torch.baddbmm(key_bias, query, of_query).unsqueeze(1))
        key = _tanh(key)
        score = torch.bmm(key, of_score).view(*hidden.shape[:3], 1).add_(score_bias).sigmoid_()
        return torch.addcmul(hidden, hidden, score), (pooled, query, key, score)

    @staticmethod
    def step_backward(
        d_result: Tensor, hidden: Tensor, saved: Tensors, weights: Tensors, d_weights: Tensors
    ) -> Tensor:
        pooled, query, key, score = saved
        of_pool, of_query, of_key, of_score, _, _ = weights
        d_of_pool, d_of_query, d_of_key, d_of_score, d_key_bias, d_score_bias = d_weights
        d_score = _sigmoid_backward((d_result * hidden).sum(3, keepdim=True), score)
        d_score_bias += d_score.sum(2, keepdim=True)
        d_score = d_score.flatten(1, 2)
        d_of_score += torch.bmm(d_score.mT, key).mT
        d_key = _tanh_backward(d_score * of_score.mT, key)
        d_of_key += product(hidden.flatten(1, 2).mT, d_key)
        d_shared = d_key.view_as(hidden).sum(1)
        d_key_bias += d_shared.sum(1, keepdim=True)
        d_of_query.baddbmm_(query.mT, d_shared)
        d_query = torch.bmm(d_shared, of_query.mT).mul_(query > 0)
        d_of_pool.baddbmm_(pooled.mT, d_query)
        d_hidden = torch.addcmul(d_result, d_result, score).add_(torch.bmm(d_query, of_pool.mT).unsqueeze(1))
        return d_hidden.add_(product(d_key, of_key.mT).view_as(hidden))


class FusedLSTM(FusedCell):
    """``GraphLSTM``. The gates stand in the order input, forget, candidate, output."""

    state_size = 2
    adds_projections = True

    def __init__(self, cell: GraphLSTM) -> None:
        self.cell, self.hidden, self.attention = cell, cell.hidden, cell.attention
        self.dropout = (cell.input_dropout, cell.dropout) if cell.training else (0.0, 0.0)

    def weights(self) -> Tensors:
        kernel = self.cell.kernel.flatten(1, 2)
        # Doubling the candidate's argument lets one sigmoid serve all gates: tanh(x) = 2 sigmoid(2 x) - 1.
        twice = 1 + (torch.arange(4, device=kernel.device) == 2).view(4, 1, 1)
        mixing = (self.cell.adjacency * twice).flatten(0, 1), self.cell.bias[:, :, None] * twice
        attention = () if self.attention is None else FusedAttention.weights(self.attention)
        return kernel[..., : -self.hidden], kernel[..., -self.hidden :], *mixing, *attention

    def step(
        self, input_part: Tensor, hidden_part: Tensor, state: Tensors, weights: Tensors
    ) -> tuple[Tensors, Tensors]:
        old = state[1]
        unmixed = _packed_sum(_by_gate(input_part), _by_gate(hidden_part))
        input_gate, forget, candidate, out = _gates(unmixed, weights, old.shape)
        memory = (forget * old).sub_(input_gate).addcmul_(input_gate, candidate, value=2)
        tanh_memory = _tanh(memory)
        hidden = out * tanh_memory
        of_attention: Tensors = ()
        if self.attention is not None:
            hidden, of_attention = FusedAttention.step(hidden, weights[2:])
        return (hidden, memory), (unmixed, old, tanh_memory, *of_attention)

    def step_backward(
        self,
        d_state: Tensors,
        saved: Tensors,
        weights: Tensors,
        d_weights: Tensors,
        d_input_part: Tensor,
        d_hidden_part: Tensor,
    ) -> list[Tensor | None]:
        (d_hidden, d_memory), (unmixed, old, tanh_memory, *of_attention) = d_state, saved
        input_gate, forget, candidate, out = gates = _gates(unmixed, weights, old.shape)
        if self.attention is not None:
            d_hidden = FusedAttention.step_backward(
                d_hidden, out * tanh_memory, of_attention, weights[2:], d_weights[2:]
            )
        d_memory = _tanh_backward(d_hidden * out, tanh_memory).add_(d_memory)
        d_mixed = unmixed.new_empty(2, 4, *old.shape[1:])
        d_input_gate, d_forget, d_candidate, d_out = d_gates = d_mixed.unbind(1)
        torch.mul(d_memory, candidate, out=d_input_gate).add_(d_input_gate).sub_(d_memory)
        torch.mul(d_memory, old, out=d_forget)
        torch.mul(d_memory, input_gate, out=d_candidate).add_(d_candidate)
        torch.mul(d_hidden, tanh_memory, out=d_out)
        for d_gate, gate in zip(d_gates, gates, strict=True):
            _sigmoid_backward(d_gate, gate, grad_input=d_gate)
        d_weights[1].add_(d_mixed.view_as(unmixed).sum(2, keepdim=True))
        d_mixed = d_mixed.view(8, old.shape[1], -1)
        d_weights[0].add_(product(d_mixed, unmixed.view_as(d_mixed).mT))
        _by_gate(d_input_part).copy_(torch.bmm(weights[0].mT, d_mixed).view_as(unmixed))
        return [None, d_memory.mul_(forget)]

    def output(self, hidden: Tensor) -> Tensor:
        return _tanh(hidden)

    def output_backward(self, d_output: Tensor, output: Tensor) -> Tensor:
        return _tanh_backward(d_output, output)


def _by_gate(projection: Tensor) -> Tensor:
    """(2, N B, 4 H) seen as (2, 4, N B, H)."""
    return projection.view(2, projection.shape[1], 4, -1).transpose(1, 2)


def _packed_sum(first: Tensor, second: Tensor) -> Tensor:
    """A contiguous sum in one pass. The exporter would ignore the layout of ``out``."""
    if torch.compiler.is_exporting():
        return (first + second).contiguous()
    return torch.add(first, second, out=first.new_empty(first.shape))


def _gates(unmixed: Tensor, weights: Tensors, shape: torch.Size) -> Tensors:
    mixed = torch.bmm(weights[0], unmixed.view(8, shape[1], -1)).view_as(unmixed).add_(weights[1])
    return mixed.sigmoid_().view(2, 4, *shape[1:]).unbind(1)


class FusedGRU(FusedCell):
    """``GraphGRU``. The gates stand in the order reset, update, candidate."""

    def __init__(self, cell: GraphGRU) -> None:
        self.cell, self.hidden = cell, cell.hidden

    def weights(self) -> Tensors:
        cell = self.cell
        # Mixing nodes commutes with the products on channels, so the two on the state fold into one.
        with torch.autocast(cell.kernel.device.type, enabled=False):
            folded = cell.of_hidden.flatten(1, 2) @ cell.kernel
        return cell.of_input.flatten(1, 2), folded, cell.adjacency.mT, cell.bias.view(2, 1, -1)

    def step(
        self, input_part: Tensor, hidden_part: Tensor, state: Tensors, weights: Tensors
    ) -> tuple[Tensors, Tensors]:
        old, two = state[0].flatten(1, 2), 2 * self.hidden
        input_part, mixed = input_part + weights[1], _mixed(weights[0], hidden_part)
        gates = (input_part[..., :two] + mixed[..., :two]).sigmoid_()
        reset, update = gates.chunk(2, 2)
        candidate = _tanh(torch.addcmul(input_part[..., two:], reset, mixed[..., two:]))
        return (torch.lerp(candidate, old, update).view_as(state[0]),), (hidden_part, old, gates, candidate)

    def step_backward(
        self,
        d_state: Tensors,
        saved: Tensors,
        weights: Tensors,
        d_weights: Tensors,
        d_input_part: Tensor,
        d_hidden_part: Tensor,
    ) -> list[Tensor | None]:
        (hidden_part, old, gates, candidate), d_new, two = saved, d_state[0].flatten(1, 2), 2 * self.hidden
        (reset, update), (d_reset, d_update, d_candidate) = gates.chunk(2, 2), d_input_part.chunk(3, 2)
        d_old = d_new * update
        _tanh_backward(d_new - d_old, candidate, grad_input=d_candidate)
        _sigmoid_backward(d_candidate * _mixed(weights[0], hidden_part)[..., two:], reset, grad_input=d_reset)
        _sigmoid_backward((old - candidate).mul_(d_new), update, grad_input=d_update)
        d_weights[1].add_(d_input_part.sum(1, keepdim=True))
        d_mixed = torch.cat([d_input_part[..., :two], d_candidate * reset], 2)
        by_node = (2, weights[0].shape[1], -1)
        d_weights[0].add_(product(d_mixed.view(by_node), hidden_part.view(by_node).mT))
        d_hidden_part.copy_(_mixed(weights[0].mT, d_mixed))
        return [d_old.view_as(d_state[0])]


def _mixed(adjacency: Tensor, rows: Tensor) -> Tensor:
    return torch.bmm(adjacency, rows.view(2, adjacency.shape[1], -1)).view_as(rows)


FUSED: dict[type, Callable[[Any], FusedCell]] = {GraphLSTM: FusedLSTM, GraphGRU: FusedGRU}
"""The fast path of each cell that has one. It holds for that very class, and not for its subclasses."""
