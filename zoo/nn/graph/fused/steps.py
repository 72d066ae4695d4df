"""The fused time loop in torch, for any device: a forward pass, and a hand-written backward pass.

Both directions run side by side on tensors of shape (2, node, sequence, channel). With nodes leading, mixing
them is one matrix product. The loop owns dropout and the two large products, of the input and of the hidden
state; a cell supplies only what happens between them and the next state. Inputs are projected, and weight
gradients formed, for a chunk of steps at a time. Autograd would keep every intermediate of every step; here
a cell keeps what is costly to repeat, and recomputes the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from zoo.nn.dropout import keep_mask
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.product import product, times

Tensors = Sequence[Tensor]


class FusedCell(ABC):
    """A cell's fast path for one pass. It reads the cell's parameters, whose first axis is the direction."""

    hidden: int
    dropout = (0.0, 0.0)  # on the input and on the hidden state, with a new mask each step
    state_size = 1  # tensors in the state; the hidden one is first
    adds_projections = False  # the two projections only ever appear as their sum, and so share a gradient

    @abstractmethod
    def weights(self) -> Tensors:
        """(2, K, inputs) and (2, K, hidden) for the projections, then the ``weights`` that ``step`` takes."""

    @abstractmethod
    def step(
        self, input_part: Tensor, hidden_part: Tensor, state: Tensors, weights: Tensors
    ) -> tuple[Tensors, Tensors]:
        """From the two (2, N B, K) projections: the next state, and what ``step_backward`` needs."""

    @abstractmethod
    def step_backward(
        self,
        d_state: Tensors,
        saved: Tensors,
        weights: Tensors,
        d_weights: Tensors,
        d_input_part: Tensor,
        d_hidden_part: Tensor,
    ) -> list[Tensor | None]:
        """Add to ``d_weights``, fill the projections' gradients; return the old state's by other routes."""

    def masks(self, rows: Tensor) -> list[Tensor]:
        """Dropout masks for a chunk's (2, R, F) inputs and its hidden states; none without dropout."""
        rates = zip((rows.shape[2], self.hidden), self.dropout, strict=True) if any(self.dropout) else ()
        return [keep_mask((*rows.shape[:2], width), rate, rows.device) for width, rate in rates]

    def output(self, hidden: Tensor) -> Tensor:
        """The layer's output from its hidden states."""
        return hidden

    def output_backward(self, d_output: Tensor, output: Tensor) -> Tensor:
        """The hidden states' gradient."""
        return d_output


def forward(
    cell: FusedCell,
    plan: Plan,
    product_dtype: torch.dtype,
    tensors: Tensors,
    tape: list[Tensors] | None,
) -> Tensors:
    """``tape`` receives, for each chunk, what every step saved and then the chunk's tensors."""
    inputs, of_input, of_hidden, *rest = tensors
    state: Tensors = rest[: cell.state_size]
    weights, of_input = rest[cell.state_size :], of_input.mT.to(product_dtype)
    project_hidden = times(of_hidden.mT.to(product_dtype), plan.count * plan.nodes)
    outputs = (inputs.new_zeros if plan.padded else inputs.new_empty)(2 * len(inputs), cell.hidden)
    ended: list[Tensors] = []
    for chunk, (sources, slots) in zip(plan.chunks, plan.indices, strict=True):
        sizes = [count * plan.nodes for count in chunk.active]
        rows = inputs.index_select(0, sources).view(2, sum(sizes), -1)
        masks = cell.masks(rows)
        projected = product(rows.mul_(masks[0]) if masks else rows, of_input).split(sizes, 1)
        hidden_masks = masks[1].split(sizes, 1) if masks else ()
        previous, produced = [], []
        for step, count in enumerate(chunk.active):
            if count < state[0].shape[2]:
                ended.append([part[:, :, count:] for part in state])
                state = [part[:, :, :count].contiguous() for part in state]
            previous.append(state[0].flatten(1, 2) * hidden_masks[step] if masks else state[0].flatten(1, 2))
            state, saved = cell.step(projected[step], project_hidden(previous[-1]), state, weights)
            produced.append(state[0].flatten(1, 2))
            if tape is not None:
                tape.append(saved)
        outputs.index_copy_(0, slots, cell.output(torch.cat(produced, 1)).flatten(0, 1))
        if tape is not None:
            tape.append([torch.cat(previous, 1), *masks])
    return [outputs, *(torch.cat(parts, 2) for parts in zip(state, *reversed(ended), strict=True))]


def backward(
    cell: FusedCell,
    plan: Plan,
    product_dtype: torch.dtype,
    tensors: Tensors,
    tape: list[list[Tensor]],
    d_outputs: Tensor,
    d_final: Tensors,
) -> Tensors:
    outputs, inputs, of_input, of_hidden, *rest = tensors
    weights = rest[cell.state_size :]
    d_inputs, d_of_input, d_of_hidden, *d_weights = (
        t.new_zeros(t.shape) for t in (inputs, of_input.mT, of_hidden.mT, *weights)
    )
    of_input = of_input.to(product_dtype)
    project_hidden = times(of_hidden.to(product_dtype), plan.count * plan.nodes)
    d_state: list[Any] = [part[:, :, :0] for part in d_final]
    for chunk, (sources, slots) in zip(plan.chunks[::-1], plan.indices[::-1], strict=True):
        sizes = [count * plan.nodes for count in chunk.active]
        previous, *masks = tape.pop()
        d_chunk = cell.output_backward(*(part.index_select(0, slots) for part in (d_outputs, outputs)))
        d_produced = d_chunk.view(2, sum(sizes), -1).split(sizes, 1)
        d_input_part = inputs.new_empty(2, sum(sizes), of_input.shape[1])
        d_hidden_part = d_input_part if cell.adds_projections else torch.empty_like(d_input_part)
        hidden_masks = masks[1].split(sizes, 1) if masks else ()
        steps = enumerate(
            zip(chunk.active, d_input_part.split(sizes, 1), d_hidden_part.split(sizes, 1), strict=True)
        )
        for step, (count, *d_projections) in reversed(list(steps)):
            if count > (running := d_state[0].shape[2]):
                d_state = [
                    torch.cat([a, b[:, :, running:count]], 2) for a, b in zip(d_state, d_final, strict=True)
                ]
            d_state[0].view(d_produced[step].shape).add_(d_produced[step])
            d_state = cell.step_backward(d_state, tape.pop(), weights, d_weights, *d_projections)
            d_hidden = project_hidden(d_projections[1])
            d_hidden = (d_hidden.mul_(hidden_masks[step]) if masks else d_hidden).view(
                2, plan.nodes, count, -1
            )
            d_state[0] = d_hidden if d_state[0] is None else d_hidden.add_(d_state[0])
        rows = inputs.index_select(0, sources).view(2, sum(sizes), -1)
        d_of_input += product((rows.mul_(masks[0]) if masks else rows).mT, d_input_part.to(product_dtype))
        d_of_hidden += product(previous.mT, d_hidden_part.to(product_dtype))
        d_rows = product(d_input_part, of_input)
        d_inputs.index_add_(0, sources, (d_rows.mul_(masks[0]) if masks else d_rows).flatten(0, 1))
    return [d_inputs, d_of_input.mT, d_of_hidden.mT, *d_state, *d_weights]
