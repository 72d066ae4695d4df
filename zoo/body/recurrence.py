"""First-order linear recurrences, without a loop over the frames."""

import torch
from torch import Tensor


def recur(factor: Tensor, term: Tensor, start: Tensor) -> Tensor:
    """x[t] = factor[t] x[t - 1] + term[t] along axis 1, from x[-1] = start, in log2(T) passes.

    ``start`` lacks that axis. ``factor`` has all the axes of ``term``, and may be broadcast along any.
    """
    if term.shape[1] == 1:
        return term.addcmul(factor, start.unsqueeze(1))
    result = torch.cat([recur(factor[:, :1], term[:, :1], start), term[:, 1:]], dim=1)
    constant, span = factor.shape[1] == 1, 1
    factor = factor if constant else factor[:, 1:]
    while span < term.shape[1]:  # a parallel scan: ``factor`` is the product over ``span`` frames
        result = torch.cat([result[:, :span], result[:, span:].addcmul(factor, result[:, :-span])], dim=1)
        factor = factor * factor if constant else factor[:, span:] * factor[:, :-span]
        span *= 2
    return result
