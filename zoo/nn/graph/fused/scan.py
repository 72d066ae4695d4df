"""A layer of the papers' cells over whole sequences, as one operation for autograd."""

from itertools import islice
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from zoo.nn.dropout import keep_scale
from zoo.nn.graph.fused import steps as torch_steps
from zoo.nn.graph.fused.compiled import steps as compiled_steps
from zoo.nn.graph.fused.onnx_scan import scan_fused
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.steps import FusedCell, Tensors


def scan(cell: FusedCell, inputs: Tensor, plan: Plan, state: Tensors | None = None) -> tuple[Tensor, Tensors]:
    """Run over (B, T, N, F). Returns (B, T, N, 2 hidden), zero on padding, and the final state."""
    if inputs.shape[:3] != (plan.count, plan.frames, plan.nodes):
        raise ValueError(f"A batch of shape {tuple(inputs.shape)} came with {plan.count} lengths.")
    of_input, of_hidden, *weights = cell.weights()
    dtype, device = of_input.dtype, inputs.device.type
    if any(cell.dropout):
        of_input, of_hidden = of_input * keep_scale(cell.dropout[0]), of_hidden * keep_scale(cell.dropout[1])
    if state is None:
        state = [of_input.new_zeros(2, plan.nodes, plan.count, cell.hidden)] * cell.state_size
    if torch.compiler.is_exporting():
        hidden, last = scan_fused(cell.step, (of_input, of_hidden, *weights), inputs, state)
        return cell.output(hidden).view(*inputs.shape[:3], -1), last
    # Under autocast only the large products lose precision: a state would gather the rounding of every step.
    product_dtype = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else dtype
    tensors = (inputs.flatten(0, 2).to(dtype), of_input, of_hidden, *state, *weights)
    steps = compiled_steps if compiled_steps.handles(cell, plan, product_dtype, tensors) else torch_steps
    with torch.autocast(device, enabled=False):
        if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
            outputs, *final = _Scan.apply(steps, cell, plan, product_dtype, *tensors)
        else:
            outputs, *final = steps.forward(cell, plan, product_dtype, tensors, None)
        return outputs.view(*inputs.shape[:3], -1), final


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, steps: ModuleType, cell: FusedCell, plan: Plan, product_dtype: torch.dtype, *tensors: Tensor
    ) -> Tensors:
        tape: list[Tensors] = []
        results = steps.forward(cell, plan, product_dtype, tensors, tape)
        tape = [(results[0], *tensors), *tape]
        ctx.steps, ctx.settings, ctx.sizes = steps, (cell, plan, product_dtype), list(map(len, tape))
        ctx.save_for_backward(*(tensor for entry in tape for tensor in entry))
        return tuple(results)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_outputs: Tensor, *d_final: Tensor) -> tuple[Tensor | None, ...]:
        saved = iter(ctx.saved_tensors)
        tensors, *tape = [list(islice(saved, size)) for size in ctx.sizes]
        with torch.autocast(d_outputs.device.type, enabled=False):
            gradients = ctx.steps.backward(*ctx.settings, tensors, tape, d_outputs, d_final)
        return None, None, None, None, *gradients
