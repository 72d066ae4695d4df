"""The pelvis's path, from the estimated poses, velocity and contacts."""

import torch
from torch import Tensor

from zoo.body.recurrence import recur
from zoo.body.skeleton import FEET

PATH_STATE = 11
"""The feet (6), the lowest joint's height, the place of the floor under the body (3), the clearance."""

_GAIN = 1.07  # the networks' velocity falls short by this, on training and validation motion alike
_FOOT_WEIGHT = 0.7  # of the move that keeps a standing foot still, beside the estimated velocity
_SOLE = 0.03  # metres from the lowest joint to the floor
_SETTLING = 0.3  # the share of its clearance that a supported body loses in a frame


def integrate_path(
    joints: Tensor, step: Tensor, logits: Tensor, moving: Tensor, state: Tensor
) -> tuple[Tensor, Tensor]:
    """The path (B, T, 3), and the next (B, PATH_STATE) state, which starts at zero.

    ``joints`` (B, T, 24, 3) are in world axes around the pelvis, and ``step`` (B, T, 3) is the pelvis's
    estimated move in each frame. The ``logits`` (B, T, 4) say that the left foot stands, that the right one
    does, that the body is supported, and that the floor's height changes. Nothing moves where ``moving``
    (B, T, 1) is false.
    """
    support = torch.cat([joints[:, :, FEET].flatten(2), joints[..., 1].amin(2, keepdim=True)], dim=2)
    change = support - torch.cat([state[:, None, :7], support[:, :-1]], dim=1)
    standing, supported, stepping = logits.split([2, 1, 1], dim=2)
    shares = torch.nn.functional.pad(2 * standing, (0, 1)).softmax(2)[..., :2, None] * _FOOT_WEIGHT
    by_feet = -change[..., :6].unflatten(2, (2, 3))
    step = _GAIN * step
    move = (step + (shares * (by_feet - step[:, :, None])).sum(2)) * moving
    # The height is kept as the lowest joint's clearance, which support pulls back to zero. So it cannot drift
    # on a flat floor. On steps, what the clearance loses raises or lowers the floor.
    rise, keep = move[..., 1:2] + change[..., 6:] * moving, 1 - _SETTLING * (2 * supported).sigmoid()
    clearance = recur(keep, keep * rise, state[:, 10:])
    settled = clearance * (1 / keep - 1) * (stepping + 1).clamp(0, 1)
    place = state[:, None, 7:10] + torch.cat([move[..., :1], settled, move[..., 2:]], dim=2).cumsum(1)
    height = clearance.where(stepping > -1, clearance.relu()) - support[..., 6:] + _SOLE
    path = place + torch.nn.functional.pad(height, (1, 1))
    return path, torch.cat([support[:, -1], place[:, -1], clearance[:, -1]], dim=1)
