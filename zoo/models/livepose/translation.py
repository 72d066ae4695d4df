"""Root translation from foot contacts and an estimated velocity. The floor is flat, at height zero."""

import torch
from torch import Tensor

from zoo.body.recurrence import recur
from zoo.body.skeleton import FEET

PATH_STATE = 10
"""Its size: the feet (6), the lowest joint's height, the horizontal position (2), and the floor clearance."""

_SHARPNESS = 2.0  # of the choice between a foot and the estimated velocity
_NEUTRAL_LOGIT = -2.5  # the contact logit that weights both alike; even an uncertain foot is more accurate
_SOLE_HEIGHT = 0.03  # metres from the lowest joint to the floor
_CLEARANCE_DECAY = 0.3  # the share of its clearance that a standing body loses in a frame


def integrate_path(
    joints: Tensor, displacement: Tensor, contact: Tensor, active: Tensor, state: Tensor
) -> tuple[Tensor, Tensor]:
    """The pelvis's path (B, T, 3), and the next (B, PATH_STATE) state, which starts at zero.

    ``joints`` (B, T, 24, 3) are relative to the pelvis, in world axes. ``displacement`` (B, T, 3) is the
    pelvis's estimated movement in each frame. While a foot is in ``contact`` ((B, T, 2) logits), the
    displacement that keeps it still is used instead. Nothing moves where ``active`` (B, T, 1) is false.
    """
    support = torch.cat([joints[:, :, FEET].flatten(2), joints[..., 1].amin(2, keepdim=True)], dim=2)
    change = support - torch.cat([state[:, None, :7], support[:, :-1]], dim=1)
    weights = torch.nn.functional.pad(
        _SHARPNESS * contact, (0, 1), value=_SHARPNESS * _NEUTRAL_LOGIT
    ).softmax(2)
    candidates = torch.cat([-change[..., :6], displacement], dim=2).unflatten(2, (3, 3))
    blended = (weights.unsqueeze(3) * candidates).sum(2) * active
    horizontal = state[:, None, 7:9] + blended[..., ::2].cumsum(1)
    # Height is kept as the lowest joint's clearance, which contact pulls back to zero: it cannot drift.
    decay = 1 - _CLEARANCE_DECAY * (1 - weights[..., 2:])
    clearance = recur(decay, decay * (blended[..., 1:2] + change[..., 6:] * active), state[:, 9:])
    height = clearance.relu() - support[..., 6:] + _SOLE_HEIGHT
    path = torch.cat([horizontal[..., :1], height, horizontal[..., 1:]], dim=2)
    return path, torch.cat([support[:, -1], horizontal[:, -1], clearance[:, -1]], dim=1)
