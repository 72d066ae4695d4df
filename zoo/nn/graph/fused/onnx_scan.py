"""A time loop as one operation, for export: unrolled, it takes many minutes to convert."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.func import functional_call

Tensors = Sequence[Tensor]
Step = Callable[[Tensor, Tensor, Tensors, Tensors], tuple[Tensors, Tensors]]


def scan_fused(step: Step, weights: Tensors, inputs: Tensor, state: Tensors) -> tuple[Tensor, Tensors]:
    """A fused cell's hidden states (B, T, N, 2, hidden) over unpadded (B, T, N, F), and its final state."""
    of_input, of_hidden, *others = (weight.detach() for weight in weights)
    rows = inputs.detach().permute(1, 2, 0, 3).flatten(1, 2)
    projected = torch.stack([rows, rows.flip(0)], dim=1) @ of_input.mT

    def advance(input_part: Tensor, old: Tensors, fixed: Tensors) -> tuple[Tensor, Tensors]:
        new, _ = step(input_part, torch.bmm(old[0].flatten(1, 2), fixed[0]), old, fixed[1:])
        return new[0], new

    hidden, final = _scan(advance, projected, state, (of_hidden.mT, *others))
    both = torch.stack([hidden[:, 0], hidden[:, 1].flip(0)], dim=-2)
    return both.permute(2, 0, 1, 3, 4).contiguous(), final


def scan_cell(cell: nn.Module, frames: Tensor, state: Tensors) -> tuple[Tensor, tuple[Tensor, ...]]:
    """A ``GraphCell``'s outputs over unpadded (T, B, N, F), and its final state."""
    tensors = dict([*cell.named_parameters(), *cell.named_buffers()])

    def advance(x: Tensor, old: Tensors, fixed: Tensors) -> tuple[Tensor, Tensors]:
        return functional_call(cell, dict(zip(tensors, fixed, strict=True)), (x, old))

    return _scan(advance, frames, state, list(tensors.values()))


def _scan(
    advance: Callable[[Tensor, Tensors, Tensors], tuple[Tensor, Tensors]],
    frames: Tensor,
    state: Tensors,
    fixed: Tensors,
) -> tuple[Tensor, tuple[Tensor, ...]]:
    """``advance(frame, state, fixed)`` gives an output and the next state. It may read no other tensor."""
    # A prototype in torch, and its only way to an ONNX Scan. The operator itself keeps the sizes fixed.
    from torch._higher_order_ops.scan import scan_op

    shapes, dtypes = [part.shape for part in state], [part.dtype for part in state]

    def packed(parts: Tensors) -> Tensor:
        return torch.cat([part.flatten() for part in parts])

    def unpacked(vector: Tensor) -> tuple[Tensor, ...]:
        pieces = zip(vector.split([shape.numel() for shape in shapes]), shapes, dtypes, strict=True)
        return tuple(piece.view(shape).to(dtype) for piece, shape, dtype in pieces)

    def body(carried: Tensor, frame: Tensor, *others: Tensor) -> list[Tensor]:
        output, new = advance(frame, unpacked(carried), others)
        return [packed(new), output.clone()]  # they may not share memory

    copies = tuple(tensor.detach().clone(memory_format=torch.contiguous_format) for tensor in fixed)
    final, outputs = scan_op(body, [packed(state).detach()], [frames.detach()], copies)
    return outputs, unpacked(final)
