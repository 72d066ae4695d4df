"""A function of tensors, replayed without Python."""

import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

Function = Callable[..., tuple[Tensor, ...]]


class _Holder(nn.Module):
    """Tracing takes trainable tensors only as the parameters of a module."""

    def __init__(self, function: Function, parameters: Sequence[nn.Parameter]) -> None:
        super().__init__()
        self.function, self.weights = function, nn.ParameterList(parameters)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return self.function(*inputs)


def traced(function: Function, parameters: Sequence[nn.Parameter], example: Sequence[Tensor]) -> Function:
    """For inputs shaped like ``example``. It must not branch on their values, nor its parameters change.

    One frame is some 400 tiny operations, and calling them from Python takes half of the time. TorchScript
    is deprecated, but needs no compiler and a tenth of a second. Without it, ``function`` itself is returned.
    """
    if not hasattr(torch.jit, "trace"):
        return function
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        holder = _Holder(function, parameters).eval()
        replay = torch.jit.freeze(torch.jit.trace(holder, tuple(example), check_trace=False))

    def run(*inputs: Tensor) -> tuple[Tensor, ...]:
        with torch.jit.optimized_execution(False):  # or early calls stall while it specialises
            return replay(*inputs)

    return run
