"""Where a body goes, from its feet and an estimate of its velocity. The floor is flat, at height zero."""

import torch
from torch import Tensor

from zoo.body.recurrence import recur
from zoo.body.skeleton import FEET

WALK_STATE = 10
"""The feet (6), the lowest joint's height, the place on the floor (2), and the clearance."""

_SHARPNESS = 2.0  # of the choice between a foot and the estimated velocity
_DOUBT = -2.5  # the contact logit at which they count alike: even a foot that may move is the better guide
_SOLE = 0.03  # metres from the lowest joint to the floor
_SETTLING = 0.3  # the share of its clearance that a standing body loses in a frame


def walk(
    joints: Tensor, step: Tensor, contact: Tensor, moving: Tensor, state: Tensor
) -> tuple[Tensor, Tensor]:
    """The pelvis's path (B, T, 3), and the next (B, WALK_STATE) state, which starts at zero.

    ``joints`` (B, T, 24, 3) are in world axes around the pelvis, and ``step`` (B, T, 3) is the pelvis's
    estimated move in each frame. Where a foot stands (``contact``, (B, T, 2), logits), the move that keeps it
    still is taken instead. Nothing moves where ``moving`` (B, T, 1) is false.
    """
    support = torch.cat([joints[:, :, FEET].flatten(2), joints[..., 1].amin(2, keepdim=True)], dim=2)
    change = support - torch.cat([state[:, None, :7], support[:, :-1]], dim=1)
    trust = torch.nn.functional.pad(_SHARPNESS * contact, (0, 1), value=_SHARPNESS * _DOUBT).softmax(2)
    moves = torch.cat([-change[..., :6], step], dim=2).unflatten(2, (3, 3))
    move = (trust.unsqueeze(3) * moves).sum(2) * moving
    ground = state[:, None, 7:9] + move[..., ::2].cumsum(1)
    # Height is kept as the lowest joint's clearance, which contact pulls back to zero: it cannot drift.
    keep = 1 - _SETTLING * (1 - trust[..., 2:])
    clearance = recur(keep, keep * (move[..., 1:2] + change[..., 6:] * moving), state[:, 9:])
    height = clearance.relu() - support[..., 6:] + _SOLE
    path = torch.cat([ground[..., :1], height, ground[..., 1:]], dim=2)
    return path, torch.cat([support[:, -1], ground[:, -1], clearance[:, -1]], dim=1)
