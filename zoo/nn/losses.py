"""Errors between vectors."""

from torch import Tensor

ERRORS = ("squared", "distance")


def error(estimate: Tensor, truth: Tensor | float, kind: str) -> Tensor:
    """Over the last axis: the papers' ``squared`` distance, or the ``distance``, which learns faster."""
    squared = (estimate - truth).square().sum(-1)
    return squared if kind == "squared" else (squared + 1e-6).sqrt()
