"""Errors between vectors."""

from collections.abc import Sequence

from torch import Tensor, nn

ERRORS = ("squared", "distance")


def error(estimate: Tensor, truth: Tensor | float, kind: str) -> Tensor:
    """Over the last axis: the papers' ``squared`` distance, or the ``distance``, which learns faster."""
    squared = (estimate - truth).square().sum(-1)
    return squared if kind == "squared" else (squared + 1e-6).sqrt()


def cumulative_loss(
    estimate: Tensor, truth: Tensor, mask: Tensor, runs: Sequence[int] = (1, 3, 9, 27)
) -> Tensor:
    """TransPose's loss on (B, T, ...) velocities, which weighs a lasting error more than a flickering one.

    For each length in ``runs``, the sequences are cut into runs of that many frames, and the errors within a
    run are summed. All these sums' squares are added, and divided by the number of frames. Only frames where
    the (B, T) ``mask`` is true count, and a last run may be shorter.
    """
    errors = (estimate - truth).reshape(*mask.shape, -1).where(mask[..., None], 0)
    total = errors.new_zeros(())
    for run in runs:
        whole_runs = nn.functional.pad(errors, (0, 0, 0, -mask.shape[1] % run))
        total = total + whole_runs.unflatten(1, (-1, run)).sum(2).square().sum()
    return total / mask.sum().clamp(min=1)
