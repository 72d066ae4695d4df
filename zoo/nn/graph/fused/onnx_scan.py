"""The time loop of ``scan`` as one operation, for export: unrolled, it takes many minutes to convert."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

Tensors = Sequence[Tensor]
Step = Callable[[Tensor, Tensor, Tensors, Tensors], tuple[Tensors, Tensors]]


def rolled(step: Step, weights: Tensors, inputs: Tensor, state: Tensors) -> tuple[Tensor, Tensors]:
    """A cell's hidden states (B, T, N, 2, hidden) over unpadded (B, T, N, F), and its final state."""
    # A prototype in torch, and its only way to an ONNX Scan. The operator itself keeps the sizes fixed.
    from torch._higher_order_ops.scan import scan_op

    of_input, of_hidden, *own = (weight.detach() for weight in weights)
    rows = inputs.detach().permute(1, 2, 0, 3).flatten(1, 2)
    projected = torch.stack([rows, rows.flip(0)], dim=1) @ of_input.mT
    shape = (len(state), *state[0].shape)

    def advance(carried: Tensor, given: Tensor, feedback: Tensor, *others: Tensor) -> list[Tensor]:
        old = carried.view(shape).unbind()
        new, _ = step(given, torch.bmm(old[0].flatten(1, 2), feedback), old, others)
        return [torch.cat([part.flatten() for part in new]), new[0].clone()]  # they may not share memory

    start = torch.stack(list(state)).detach().flatten()
    fixed = tuple(weight.clone(memory_format=torch.contiguous_format) for weight in (of_hidden.mT, *own))
    final, hidden = scan_op(advance, [start], [projected], fixed)
    both = torch.stack([hidden[:, 0], hidden[:, 1].flip(0)], dim=-2)
    return both.permute(2, 0, 1, 3, 4).contiguous(), final.view(shape).unbind()
