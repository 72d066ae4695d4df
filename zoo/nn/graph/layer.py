"""A bidirectional layer of graph cells, and its time loop under autograd.

A layer is a ``ModuleList`` of two cells, forward then backward. A paper's cell is instead one module whose
tensors have the direction as their first axis, as the fused loop and the checkpoints want them.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from zoo.errors import UserError
from zoo.nn.graph.cells import GraphCell, State
from zoo.nn.graph.fused.cells import FUSED
from zoo.nn.graph.fused.onnx_scan import scan_cell

CellFactory = Callable[[int, int, Tensor], GraphCell]


def make_layer(make: CellFactory, inputs: int, hidden: int, adjacency: Tensor) -> nn.Module:
    """Both directions of a cell."""
    # The first cell only shows its class and shapes, and must not use up the seed's random numbers.
    with torch.random.fork_rng(devices=[]):
        cell: Any = make(inputs, hidden, adjacency.clone())
    if type(cell) not in FUSED:  # by exact type: a subclass may have other equations
        layer = nn.ModuleList(make(inputs, hidden, adjacency.clone()) for _ in range(2))
        for cell in layer:
            _check_step(cell, torch.zeros(3, len(adjacency), inputs), hidden)
        return layer
    for module in cell.modules():
        for name, weight in list(module.named_parameters(recurse=False)):
            setattr(module, name, nn.Parameter(torch.stack([weight.detach()] * 2)))
        for name, buffer in list(module.named_buffers(recurse=False)):
            setattr(module, name, torch.stack([buffer] * 2))
    cell._draw_weights()
    return cell


def run_layer(
    layer: nn.Module, values: Tensor, lengths: Sequence[int], states: Sequence[State] | None = None
) -> tuple[Tensor, list[State]]:
    """(B, T, N, F) to (B, T, N, 2 hidden), zero on padding, and each direction's final state."""
    cells: Any = layer if isinstance(layer, nn.ModuleList) else [_direction(layer, index) for index in (0, 1)]
    if states is None:
        states = [cell.initial_state(values[:, 0]) for cell in cells]
    frames = values.transpose(0, 1)
    if torch.compiler.is_exporting():
        forwards, first = scan_cell(cells[0], frames, states[0])
        backwards, second = scan_cell(cells[1], frames.flip(0), states[1])
        return torch.cat([forwards, backwards.flip(0)], dim=-1).transpose(0, 1), [first, second]

    shortest, ends = min(lengths), torch.tensor(lengths, device=values.device)
    steps, halves, final = list(enumerate(frames)), [], []
    for cell, state, order in zip(cells, states, (1, -1), strict=True):
        outputs = []
        for time, x in steps[::order]:
            output, new = cell(x, state)
            if time >= shortest:  # on padding, a sequence keeps its state
                output = _where(time < ends, output, torch.zeros_like(output))
                new = tuple(_where(time < ends, *pair) for pair in zip(new, state, strict=True))
            outputs.append(output)
            state = new
        halves.append(torch.stack(outputs[::order], dim=1))
        final.append(state)
    return torch.cat(halves, dim=-1), final


def _where(running: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return new.where(running.view(-1, *[1] * (new.ndim - 1)), old)


def _direction(stacked: nn.Module, index: int) -> nn.Module:
    """A paper's cell for one direction. Its tensors are views, so gradients reach the stacked ones."""
    cell: Any = copy.copy(stacked)
    tensors = [*stacked.named_parameters(recurse=False), *stacked.named_buffers(recurse=False)]
    views = {name: tensor[index] for name, tensor in tensors}
    cell._parameters, cell._buffers = views, {}
    cell._modules = {name: _direction(child, index) for name, child in stacked.named_children()}
    if not torch.compiler.is_exporting():
        # Splitting the gates once, and not at each step, saves up to a quarter of the time.
        gates = {name: views[name].unbind() for name in getattr(stacked, "_per_gate", ())}
        vars(cell).update(views | gates | cell._modules)
    return cell


def _check_step(cell: GraphCell, x: Tensor, hidden: int) -> None:
    """A step of the wrong form would otherwise be broadcast or unpacked without a word."""
    name = type(cell).__name__
    with torch.no_grad():
        state = cell.initial_state(x)
        shapes = _shapes(state)
        if not isinstance(shapes, list) or any(shape[:1] != x.shape[:1] for shape in shapes):
            raise UserError(f"{name}.initial_state must return a tuple of tensors, with the batch first.")
        found, wanted = _shapes(cell.eval()(x, state)), [(*x.shape[:2], hidden), shapes]
    cell.train()
    if found != wanted:
        raise UserError(
            f"{name}.forward must return (output, state). On a frame of shape {tuple(x.shape)} "
            f"their shapes should be {wanted}, but are {found}."
        )


def _shapes(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_shapes(part) for part in value]
    return tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
