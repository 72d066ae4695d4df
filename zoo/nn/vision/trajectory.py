"""Weighted least squares for the paths of the 16 joints, at a cost linear in the number of frames."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product

import torch
from scipy.linalg import solveh_banded
from torch import Tensor

from zoo.body.bones import BONES, PARENTS

VALUE, SECOND_DIFFERENCE = (1.0,), (1.0, -2.0, 1.0)

_JOINTS, _LAGS = len(BONES), len(SECOND_DIFFERENCE)
_PARENT_OF = torch.tensor(PARENTS[1:])


class Trajectory:
    """The normal equations of a sum of terms (f - target)^T weight (f - target), in float64 on the CPU.

    Each f is a ``stencil``'s combination of a joint's positions, or of a bone's vectors, in up to three
    consecutive frames. With a stencil of n values, ``target`` is (T - n + 1, 16, 3), and ``weight`` is
    (T - n + 1, 16), or (T - n + 1, 16, 3, 3) symmetric matrices. Row 0 of the bones is the root's position.
    """

    def __init__(self, frames: int) -> None:
        # Axis 0 has the joints' terms, then the bones'.
        self._blocks = torch.zeros(2, frames, _LAGS, _JOINTS, 3, 3, dtype=torch.float64)
        self._right = torch.zeros(2, frames, _JOINTS, 3, dtype=torch.float64)

    def add_joints(self, target: Tensor, weight: Tensor, stencil: Sequence[float] = VALUE) -> None:
        self._add(0, target, weight, stencil)

    def add_bones(self, target: Tensor, weight: Tensor, stencil: Sequence[float] = VALUE) -> None:
        self._add(1, target, weight, stencil)

    def solve(self) -> Tensor:
        """The (T, 16, 3) joints that minimise the sum, by a banded Cholesky factorisation."""
        bones, pulls = self._blocks[1, :, :, 1:], self._right[1, :, 1:]
        diagonal = self._blocks.sum(0).index_add_(2, _PARENT_OF, bones)
        right = self._right.sum(0).index_add_(1, _PARENT_OF, -pulls)
        entries, places, width = _band_layout()
        band = right.new_zeros(len(right), 3 * _JOINTS * width)
        band[:, places] = torch.cat([diagonal, -bones, -bones], dim=2).flatten(1)[:, entries]
        solution = solveh_banded(
            band.view(-1, width).T.numpy(), right.flatten().numpy(), True, lower=True, check_finite=False
        )
        return torch.from_numpy(solution).view_as(right)

    def _add(self, kind: int, target: Tensor, weight: Tensor, stencil: Sequence[float]) -> None:
        count, blocks = len(target), self._blocks[kind]
        if weight.ndim == 2:
            weight, blocks = weight.unsqueeze(-1), blocks.diagonal(dim1=-2, dim2=-1)
            pull = weight * target
        else:
            pull = (weight * target.unsqueeze(-2)).sum(-1)
        for first, factor in enumerate(stencil):
            self._right[kind, first : first + count].add_(pull, alpha=factor)
        for first, second in combinations_with_replacement(range(len(stencil)), 2):
            blocks[first : first + count, second - first].add_(weight, alpha=stencil[first] * stencil[second])


@cache
def _band_layout() -> tuple[list[int], list[int], int]:
    """The entries of a frame's blocks in the lower triangle, their places in LAPACK's band, its width."""
    bones = list(enumerate(PARENTS))[1:]
    pairs = [*((joint, joint) for joint in range(_JOINTS)), *bones, *((b, a) for a, b in bones)]
    cells = [
        (3 * one + i, 3 * (lag * _JOINTS + other - one) + j - i)  # a column, and the rows below its diagonal
        for lag, (one, other), i, j in product(range(_LAGS), pairs, range(3), range(3))
    ]
    width = 1 + max(below for _, below in cells)
    entries = [entry for entry, (_, below) in enumerate(cells) if below >= 0]
    return entries, [cells[entry][0] * width + cells[entry][1] for entry in entries], width
