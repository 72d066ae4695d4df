"""Batched matrix products for hand-written passes, by the fastest available library.

On x86, torch multiplies with MKL, which runs at under half speed on recent AMD processors. torch also
contains oneDNN, which does not, but offers it for float32 only as a linear layer without a gradient.
``torch.backends.mkldnn.enabled = False`` turns it off.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor

_MIN_MULTIPLICATIONS = (
    900_000  # multiplications in one product; below this, the call costs more than it saves
)
_MIN_WIDTH = 64
_HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512") and all(
    hasattr(torch.ops.mkldnn, name) for name in ("_linear_pointwise", "_reorder_linear_weight")
)


def product(left: Tensor, right: Tensor) -> Tensor:
    """(D, R, K) times (D, K, C), in the precision of ``right``; the result has the type of ``left``."""
    if right.dtype != left.dtype:
        return torch.bmm(left.to(right.dtype), right).to(left.dtype)
    rows = left.shape[1]
    if not _use_onednn(rows, right) or (rows < _MIN_WIDTH and left.stride(2) != 1):  # that needs a slow copy
        return torch.bmm(left, right)
    # A matrix with gaps between its rows would go to a fallback that is a thousand times slower.
    return _linear(left, right.mT if right[0].is_contiguous() else right.mT.contiguous())


def times(right: Tensor, rows: int) -> Callable[[Tensor], Tensor]:
    """``product`` with one ``right`` for many lefts of about ``rows`` rows: it is laid out for them once."""
    if not _use_onednn(rows, right):
        return partial(product, right=right.contiguous())
    packed = [torch.ops.mkldnn._reorder_linear_weight(matrix.contiguous(), rows) for matrix in right.mT]
    return partial(_linear, weights=packed)


@contextmanager
def without_onednn() -> Iterator[None]:
    """For counting operations, which torch cannot do inside oneDNN, and for measuring its share."""
    with torch.backends.mkldnn.flags(enabled=False, allow_tf32=None):
        yield


def _use_onednn(rows: int, right: Tensor) -> bool:
    return (
        right.is_cpu
        and right.dtype == torch.float32
        and not torch.compiler.is_exporting()
        and rows * right.shape[1] * right.shape[2] >= _MIN_MULTIPLICATIONS
        and right.shape[1] >= _MIN_WIDTH
        and _HAS_ONEDNN
        and bool(torch.backends.mkldnn.enabled)
    )


def _linear(left: Tensor, weights: Iterable[Tensor]) -> Tensor:
    linear, pairs = torch.ops.mkldnn._linear_pointwise.default, zip(left, weights, strict=True)
    return torch.stack([linear(rows, weight, None, "none", [], "") for rows, weight in pairs])
