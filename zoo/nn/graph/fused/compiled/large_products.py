"""A chunk's large products: by the kernels where those are faster, and otherwise by ``product``."""

from collections.abc import Callable
from functools import partial

import torch
from einops import rearrange
from torch import Tensor

from zoo.nn import machine
from zoo.nn.graph.fused.compiled.build import library
from zoo.nn.graph.fused.product import MIN_WIDTH, onednn_is_on, pinned_library, product, trial_operands


def packed(matrix: Tensor, stored: torch.dtype = torch.float32) -> Tensor:
    """(2, K, C) as the kernels' panels: of floats, or of pairs of rows in bfloat16."""
    kernels = library(stored)
    pair, width = kernels.pair(), kernels.panel_width(matrix.shape[2])
    panels = rearrange(matrix, "d (k pair) (panel c) -> d panel k (c pair)", pair=pair, c=width)
    return panels.to(stored if pair == 2 else torch.float32).contiguous().view(torch.float32)


def times(right: Tensor) -> Callable[[Tensor], Tensor]:
    """The product of any (2, R, K) with one (2, K, C) of the same type."""
    if not _by_kernels(right.dtype, right.shape):
        return partial(product, right=right)
    return partial(_project, packed(right, right.dtype))


def add_product(total: Tensor, left: Tensor, right: Tensor) -> None:
    """Add to (2, K, C) the outer products of the rows of (2, R, K) and (2, R, C). All are contiguous."""
    if _by_kernels(left.dtype, total.shape):
        _call("add_product", (left.shape[1], *total.shape[1:]), left, right, total)
    else:
        total += product(left.mT, right)


def _project(panels: Tensor, left: Tensor) -> Tensor:
    result = left.new_empty(2, left.shape[1], panels.shape[1] * panels.shape[3])
    _call("project", (*left.shape[1:], result.shape[2]), left.contiguous(), panels, result)
    return result


def _call(name: str, sizes: tuple[int, ...], *tensors: Tensor) -> None:
    kernel = getattr(library(tensors[0].dtype), name)
    kernel(torch.get_num_threads(), *sizes, *(tensor.data_ptr() for tensor in tensors))


def _by_kernels(dtype: torch.dtype, weights: torch.Size) -> bool:
    if not hasattr(library(dtype), "project"):
        return False
    if pinned := pinned_library():
        return pinned == "kernels"
    if min(weights[1:]) < MIN_WIDTH:
        return True
    if dtype == torch.float32:
        rival = "oneDNN" if onednn_is_on() else "torch"
    elif torch.backends.mkldnn.enabled:
        rival = "torch in bfloat16"
    else:  # torch's only fast product in bfloat16 is oneDNN's
        return True
    return machine.is_faster(f"kernels against {rival}", partial(_trial, dtype))


def _trial(dtype: torch.dtype) -> machine.Rivals:
    left, right = (operand.to(dtype) for operand in trial_operands())
    return partial(_project, packed(right, dtype), left), partial(product, left, right)
