"""``fused.steps``' two passes, with all steps of a chunk in one call of a kernel.

The inputs' projection and the large weights' gradients stand outside the steps, as ``large_products``.
"""

import ctypes
from collections.abc import Iterator

import torch
from torch import Tensor

from zoo.nn.graph.fused.cells import FusedGRU, FusedLSTM
from zoo.nn.graph.fused.compiled.build import MEMBERS, Arguments, library
from zoo.nn.graph.fused.compiled.large_products import add_product, packed, times
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.steps import FusedCell, Tensors

_NODES, _WIDTH = 15, 16  # the kernels' one graph size, and the unit of their widths
_KERNELS = {FusedLSTM: "lstm", FusedGRU: "gru"}
_WEIGHTS = ("adjacency", "bias", "of_pool", "of_query", "of_key", "of_score", "key_bias", "score_bias")
_LARGE = ("of_hidden", "of_key")  # they multiply every node
_MATRICES = (*_LARGE, "of_pool", "of_query")
_STATE = ("h", "c")
_MASKS = ("input_mask", "hidden_mask")


def handles(cell: FusedCell, plan: Plan, product_dtype: torch.dtype, tensors: Tensors) -> bool:
    """Whether there is a kernel for this work. A tracer could not see into it.

    The small products are in float32 under autocast too, so that library is always needed.
    """
    return (
        all(
            type(t) in (Tensor, torch.nn.Parameter) and t.is_cpu and t.dtype == torch.float32 for t in tensors
        )
        and product_dtype in (torch.float32, torch.bfloat16)
        and plan.nodes == _NODES
        and cell.hidden % _WIDTH == tensors[0].shape[1] % _WIDTH == 0
        and not (torch.compiler.is_compiling() or torch.jit.is_tracing())
        and all(library(dtype) is not None for dtype in (product_dtype, torch.float32))
    )


class _Pass:
    """The arguments of one pass's kernels. It checks each tensor's type, and keeps the tensor alive."""

    def __init__(
        self, cell: FusedCell, plan: Plan, stored: torch.dtype, tensors: Tensors, backward: bool
    ) -> None:
        self.inputs, self.of_input, of_hidden, *rest = tensors
        self.cell, self.plan, self.stored = cell, plan, stored
        self.state = rest[: cell.state_size]
        self.weights = dict(zip(_WEIGHTS, rest[cell.state_size :], strict=False))
        self.kernels = library(stored)
        self.kernel = _KERNELS[type(cell)] + "_backward" * backward
        self.types = {"float": torch.float32, "stored": stored, "uint8_t": torch.uint8, "count": torch.int64}
        self.arguments = Arguments()
        self.held: dict[str, Tensor] = {}

        weights = self.weights | {
            "of_hidden": of_hidden.mT,
            "adjacency_transposed": self.weights["adjacency"].mT,
        }
        for name, weight in weights.items():
            if name in _MATRICES:
                weight = packed(
                    weight.mT if backward else weight, stored if name in _LARGE else torch.float32
                )
            self.set(**{name: weight.contiguous()})
        threads = torch.get_num_threads()
        self.set(
            sequences=plan.count,
            frames=len(self.inputs) // (plan.count * _NODES),
            features=self.inputs.shape[1],
            hidden=cell.hidden,
            threads=threads,
            order=torch.from_numpy(plan.order),
            lengths=torch.from_numpy(plan.lengths),
            scratch=self.inputs.new_empty(threads, self.kernels.scratch_size(cell.hidden)),
            inputs=self.inputs.contiguous(),
        )

    def set(self, **values: Tensor | int) -> None:
        for name, value in values.items():
            if isinstance(value, Tensor):
                if value.dtype != self.types[MEMBERS[name][0]] or not value.is_contiguous():
                    raise TypeError(
                        f"The kernels' {name} must be contiguous, and of type {MEMBERS[name][0]}."
                    )
                self.held[name], value = value, value.data_ptr()
            setattr(self.arguments, name, value)

    def new(self, **widths: int) -> None:
        """Give the kernels empty tensors with a row for each of the chunk's nodes, or of its graphs."""
        for name, width in widths.items():
            rows = self.arguments.rows // (_NODES if name.endswith(("pooled", "query", "shared")) else 1)
            self.set(**{name: self.inputs.new_empty(2, rows, width, dtype=self.types[MEMBERS[name][0]])})

    def chunks(self, order: int) -> Iterator[None]:
        """Set each chunk in turn, with room for its inputs."""
        for chunk in self.plan.chunks[::order]:
            self.set(first_step=chunk.first_step, steps=len(chunk.active), rows=sum(chunk.active) * _NODES)
            self.set(active=self.held["order"].new_tensor(chunk.active))
            self.new(gathered=self.inputs.shape[1])
            yield

    def call(self, kernel: str) -> None:
        getattr(self.kernels, kernel)(ctypes.byref(self.arguments))

    def saved(self) -> dict[str, int]:
        """The widths of what a chunk's forward pass saves, besides its projection and its masks."""
        width = self.cell.hidden
        if isinstance(self.cell, FusedGRU):
            return {"previous": width, "hidden_part": 3 * width}
        attention = {"key": width, "score": 1, "pooled": width, "query": width}
        return {"previous": width, "old_c": width} | (attention if "of_key" in self.weights else {})


def forward(
    cell: FusedCell, plan: Plan, product_dtype: torch.dtype, tensors: Tensors, tape: list[Tensors] | None
) -> Tensors:
    run = _Pass(cell, plan, product_dtype, tensors, backward=False)
    inputs, project = run.inputs, times(run.of_input.to(product_dtype).mT)
    state = [_swapped(part) for part in run.state]
    outputs = (inputs.new_zeros if plan.padded else inputs.new_empty)(2 * len(inputs), cell.hidden)
    run.set(outputs=outputs, **dict(zip(_STATE, state, strict=False)))
    for _ in run.chunks(1):
        masks = cell.masks(run.held["gathered"])
        run.set(**dict(zip(_MASKS, masks, strict=False)))
        run.call("gather")
        run.set(projected=project(run.held["gathered"]))
        if tape is not None:
            run.new(**run.saved())
            tape.append([*(run.held[name] for name in ("projected", *run.saved())), *masks])
        run.call(run.kernel)
    return [outputs, *map(_swapped, state)]


def backward(
    cell: FusedCell,
    plan: Plan,
    product_dtype: torch.dtype,
    tensors: Tensors,
    tape: list[list[Tensor]],
    d_outputs: Tensor,
    d_final: Tensors,
) -> Tensors:
    run = _Pass(cell, plan, product_dtype, tensors[1:], backward=True)
    held, zeros, of_input = run.held, run.inputs.new_zeros, run.of_input.to(product_dtype)
    width, gates, attends = cell.hidden, of_input.shape[1], "of_key" in run.weights
    d_state, project = [_swapped(part) for part in d_final], times(of_input)
    run.set(**{f"d_{name}": part for name, part in zip(_STATE, d_state, strict=False)})
    run.set(outputs=tensors[0], d_outputs=d_outputs.contiguous(), d_inputs=zeros(run.inputs.shape))
    by_task = [name for name in run.weights if f"d_{name}" in MEMBERS]
    for name in by_task:
        size = run.weights[name].numel() // 2 * (run.kernels.lanes() if name == "adjacency" else 1)
        run.set(**{f"d_{name}": zeros(2, run.kernels.blocks(plan.count), size)})
    d = {name: zeros(weight.shape) for name, weight in run.weights.items()}
    d_of_input, d_of_hidden = zeros(of_input.shape), zeros(2, gates, width)
    d_hidden_part = "d_projected" if cell.adds_projections else "d_hidden_part"

    for _ in run.chunks(-1):
        run.set(**dict(zip(("projected", *run.saved(), *_MASKS), tape.pop(), strict=False)))
        run.new(**dict.fromkeys(("d_projected", d_hidden_part), gates))
        if attends:
            run.new(d_key=width, unscaled=width, d_shared=width, d_query=width)
        run.call(run.kernel)
        run.call("gather")
        add_product(d_of_input, held["d_projected"], held["gathered"])
        add_product(d_of_hidden, held[d_hidden_part], held["previous"])
        run.set(gathered=project(held["d_projected"]))
        run.call("scatter")
        if attends:
            add_product(d["of_key"], held["unscaled"], held["d_key"])
            add_product(d["of_query"], held["query"], held["d_shared"])
            add_product(d["of_pool"], held["pooled"], held["d_query"])
            d["key_bias"] += held["d_shared"].sum(1, keepdim=True)
    for name in by_task:
        d[name] = held[f"d_{name}"].sum(1).view(*d[name].shape, -1).sum(-1)
    return [held["d_inputs"], d_of_input, d_of_hidden, *map(_swapped, d_state), *d.values()]


def _swapped(state: Tensor) -> Tensor:
    """A copy of a state, from torch's (2, N, B, H) to the kernels' (2, B, N, H), or back."""
    return state.transpose(1, 2).clone(memory_format=torch.contiguous_format)
