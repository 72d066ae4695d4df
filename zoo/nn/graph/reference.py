"""The graph networks as the papers write them: direction by direction, step by step, gate by gate.

No entry runs this. It is what the tests compare the tuned path with, and what the benchmark races it against.
"""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, linear

from zoo.nn.graph.fused.cells import GraphGRU, GraphLSTM
from zoo.nn.graph.network import GraphNetwork

State = tuple[Tensor, ...]
Step = Callable[[Tensor, State], tuple[Tensor, State]]
M = TypeVar("M", bound=nn.Module)


def graph_conv(values: Tensor, adjacency: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    return linear(adjacency @ values, kernel, bias)


def lstm_step(cell: GraphLSTM, direction: int) -> Step:
    # Slicing the parameters once gives each gate tensors of its own, as a cell written this way would have.
    gates = list(zip(cell.adjacency[direction], cell.kernel[direction], cell.bias[direction], strict=True))
    named = {} if cell.attention is None else dict(cell.attention.named_parameters())
    attention = {name: weight[direction] for name, weight in named.items()}

    def step(x: Tensor, state: State) -> tuple[Tensor, State]:
        h, c = state
        both = torch.cat([dropout(part, cell.dropout, cell.training) for part in (x, h)], dim=-1)
        i, f, g, o = (graph_conv(both, *gate) for gate in gates)
        c = f.sigmoid() * c + i.sigmoid() * g.tanh()
        h = o.sigmoid() * c.tanh()
        if attention:
            q = linear(h, attention["pool"]).sum(1, keepdim=True).relu()
            key = (linear(h, attention["key"], attention["key_bias"]) + linear(q, attention["query"])).tanh()
            h = h * (1 + (linear(key, attention["score"]) + attention["score_bias"][:, None]).sigmoid())
        return h.tanh(), (h, c)

    return step


def gru_step(cell: GraphGRU, direction: int) -> Step:
    adjacency, kernel = cell.adjacency[direction], cell.kernel[direction]
    in_r, in_u, in_c = zip(cell.of_input[direction], cell.bias[direction], strict=True)
    hid_r, hid_u, hid_c = cell.of_hidden[direction]

    def step(x: Tensor, state: State) -> tuple[Tensor, State]:
        (h,) = state
        m = adjacency.T @ linear(h, kernel)
        r = (linear(x, *in_r) + linear(m, hid_r)).sigmoid()
        u = (linear(x, *in_u) + linear(m, hid_u)).sigmoid()
        c = (linear(x, *in_c) + r * linear(m, hid_c)).tanh()
        h = u * h + (1 - u) * c
        return h, (h,)

    return step


_STEPS: dict[type, Callable[..., Step]] = {GraphLSTM: lstm_step, GraphGRU: gru_step}


class ReferenceNetwork(nn.Module):
    """Computes what ``network`` does, with its parameters. Sequences of unequal lengths go one by one."""

    def __init__(self, network: GraphNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, values: Tensor, lengths: Sequence[int]) -> Tensor:
        frames = values.shape[1]
        if min(lengths) == frames:
            return self._whole(values)
        alone = (self._whole(row[None, :length]) for row, length in zip(values, lengths, strict=True))
        return torch.cat([nn.functional.pad(row, (0, 0, 0, 0, 0, frames - row.shape[1])) for row in alone])

    def _whole(self, values: Tensor) -> Tensor:
        net = self.network
        values = dropout(values, net.dropout.rate, net.training)
        values = graph_conv(values, net.first.adjacency, net.first.kernel, net.first.bias).relu()
        states = [(torch.zeros_like(values[:, 0]),) * net.lower.state_size] * 2
        for cell in (net.lower, net.upper):
            halves, frames = [], values.unbind(1)
            for direction, order in enumerate((1, -1)):
                step, outputs = _STEPS[type(cell)](cell, direction), []
                for frame in frames[::order]:
                    output, states[direction] = step(frame, states[direction])
                    outputs.append(output)
                halves.append(torch.stack(outputs[::order], dim=1))
            values = torch.cat(halves, dim=-1)
        return graph_conv(values, net.last.adjacency, net.last.kernel, net.last.bias)


def with_reference_networks(model: M) -> M:
    """A copy of ``model`` in which every graph network goes the plain way."""
    model = copy.deepcopy(model)
    for name, module in list(model.named_modules()):
        if isinstance(module, GraphNetwork):
            model.set_submodule(name, ReferenceNetwork(module))
    return model
