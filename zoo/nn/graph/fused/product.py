"""Batched matrix products for hand-written passes, by the fastest available library.

On x86, torch multiplies with MKL, which runs at as little as half speed on recent AMD processors. torch also
contains oneDNN, but offers it for float32 only as a linear layer without a gradient. It is used where it
measures faster. ``torch.backends.mkldnn.enabled = False`` turns it off.
"""

import os
from collections.abc import Callable, Iterable
from functools import partial

import torch
from torch import Tensor

from zoo.errors import check_choice
from zoo.nn import machine

# Below these sizes of a product, a call to oneDNN costs more than it saves.
_MIN_MULTIPLICATIONS, MIN_WIDTH = 900_000, 64
_HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512") and all(
    hasattr(torch.ops.mkldnn, name) for name in ("_linear_pointwise", "_reorder_linear_weight")
)


def product(left: Tensor, right: Tensor) -> Tensor:
    """(D, R, K) times (D, K, C), in the precision of ``right``; the result has the type of ``left``."""
    if right.dtype != left.dtype:
        return torch.bmm(left.to(right.dtype), right).to(left.dtype)
    rows = left.shape[1]
    if not _use_onednn(rows, right) or (rows < MIN_WIDTH and left.stride(2) != 1):  # that needs a slow copy
        return torch.bmm(left, right)
    # A matrix with gaps between its rows would go to a fallback that is a thousand times slower.
    return _linear(left, right.mT if right[0].is_contiguous() else right.mT.contiguous())


def times(right: Tensor, rows: int) -> Callable[[Tensor], Tensor]:
    """``product`` with one ``right`` for many lefts of about ``rows`` rows: it is laid out for them once."""
    if not _use_onednn(rows, right):
        return partial(product, right=right.contiguous())
    packed = [torch.ops.mkldnn._reorder_linear_weight(matrix.contiguous(), rows) for matrix in right.mT]
    return partial(_linear, weights=packed)


def _use_onednn(rows: int, right: Tensor) -> bool:
    return (
        right.is_cpu
        and right.dtype == torch.float32
        and not torch.compiler.is_exporting()
        and rows * right.shape[1] * right.shape[2] >= _MIN_MULTIPLICATIONS
        and right.shape[1] >= MIN_WIDTH
        and onednn_is_on()
    )


def pinned_library() -> str | None:
    """The library that the user has chosen in place of the measurement."""
    name = os.environ.get("ZOO_MATMUL") or None
    if name is not None:
        check_choice("ZOO_MATMUL", name, ("torch", "onednn", "kernels"))
    return name


def onednn_is_on() -> bool:
    if not (_HAS_ONEDNN and torch.backends.mkldnn.enabled):
        return False
    pinned = pinned_library()
    return pinned == "onednn" if pinned else machine.is_faster("oneDNN against torch", _trial)


def trial_operands() -> tuple[Tensor, Tensor]:
    """For timing a product of a typical shape. They use up no random numbers."""
    ones = partial(torch.ones, dtype=torch.float32, device="cpu")
    return ones(2, 240, 256), ones(2, 256, 512)


def _trial() -> machine.Rivals:
    left, right = trial_operands()
    return partial(_linear, left, right.mT), partial(torch.bmm, left, right)


def _linear(left: Tensor, weights: Iterable[Tensor]) -> Tensor:
    linear, pairs = torch.ops.mkldnn._linear_pointwise.default, zip(left, weights, strict=True)
    return torch.stack([linear(rows, weight, None, "none", [], "") for rows, weight in pairs])
