"""A function of tensors, replayed without Python."""

import warnings
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

Function = Callable[..., tuple[Tensor, ...]]

# torch never frees a trace, which takes megabytes. So each module keeps its latest, with its tensors as then.
_LATEST: WeakKeyDictionary[nn.Module, tuple[Function, list[Tensor]]] = WeakKeyDictionary()


class _Holder(nn.Module):
    """Tracing takes trainable tensors only as the parameters of a module."""

    def __init__(self, function: Function, parameters: Sequence[nn.Parameter]) -> None:
        super().__init__()
        self.function, self.weights = function, nn.ParameterList(parameters)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return self.function(*inputs)


def traced(function: Function, owner: nn.Module, example: Sequence[Tensor]) -> Function:
    """For inputs shaped like ``example``. It must not branch on their values, nor ``owner``'s tensors change.

    An owner has one such function. A frame is some 400 tiny operations, and calling them from Python takes
    half of the time. TorchScript is deprecated, but needs no compiler and a tenth of a second. Where it is
    missing or turned off, ``function`` itself is returned.
    """
    if not hasattr(torch.jit, "trace"):
        return function
    tensors = [*owner.parameters(), *owner.buffers()]
    if owner in _LATEST and _equal(_LATEST[owner][1], tensors):
        return _LATEST[owner][0]
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        holder = _Holder(function, list(owner.parameters())).eval()
        trace = torch.jit.trace(holder, tuple(example), check_trace=False)
        if trace is holder:  # PYTORCH_JIT=0
            return function
        replay = torch.jit.freeze(trace)

    def run(*inputs: Tensor) -> tuple[Tensor, ...]:
        with torch.jit.optimized_execution(False):  # or early calls stall while it specialises
            return replay(*inputs)

    _LATEST[owner] = run, [tensor.detach().clone() for tensor in tensors]
    return run


def _equal(old: Sequence[Tensor], new: Sequence[Tensor]) -> bool:
    return len(old) == len(new) and all(
        (a.device, a.dtype) == (b.device, b.dtype) and a.equal(b) for a, b in zip(old, new, strict=True)
    )
