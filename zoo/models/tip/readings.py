"""What TIP reads of the sensors."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

DELAY = 5
"""Accelerations are averaged over this many frames on either side."""

_SUM_UNIT = 15  # brings the sums to the size of the other inputs


def initial_state(count: int, window: int, like: Tensor) -> tuple[Tensor, ...]:
    """The latest orientations, raw accelerations and aligned accelerations, and whether there are any."""
    shapes = (DELAY, 6, 3, 3), (2 * DELAY, 6, 3), (window - 1, 18), (1, 1, 1)
    return tuple(like.new_zeros(count, *shape) for shape in shapes)


def advance(
    orientation: Tensor, acceleration: Tensor, state: tuple[Tensor, ...]
) -> tuple[Tensor, Tensor, tuple[Tensor, ...]]:
    """For the frame ``DELAY`` before each reading: the (B, T, 90) inputs and the pelvis's orientation.

    The inputs are 54 orientation entries, 18 accelerations, and the sums of those over a window. The pelvis's
    are in world axes, and the others in its frame. Before a recording, its first reading is repeated.
    """
    orientations, accelerations, earlier, started = state
    orientations = torch.cat([orientations.where(started[..., None] > 0, orientation[:, :1]), orientation], 1)
    accelerations = torch.cat([accelerations.where(started > 0, acceleration[:, :1]), acceleration], 1)
    smooth = _moving_mean(accelerations.flatten(2), 2 * DELAY + 1).unflatten(2, (6, 3, 1))
    limbs, pelvis = torch.cat([orientations[:, :-DELAY], smooth], dim=-1).split([5, 1], dim=2)
    aligned = torch.cat([pelvis[..., :3].mT @ limbs, pelvis], dim=2)
    span, summed = earlier.shape[1] + 1, torch.cat([earlier, aligned[..., 3].flatten(2)], dim=1)
    sums = _moving_mean(summed, span) * span / _SUM_UNIT
    inputs = torch.cat([aligned[..., :3].flatten(2), aligned[..., 3].flatten(2), sums], dim=-1)
    kept = orientations[:, -DELAY:], accelerations[:, -2 * DELAY :], summed[:, 1 - span :]
    return inputs, pelvis[:, :, 0, :, :3], (*kept, torch.ones_like(started))


def _moving_mean(values: Tensor, frames: int) -> Tensor:
    return avg_pool1d(values.mT, int(frames), stride=1).mT  # while tracing, a size is a tensor
