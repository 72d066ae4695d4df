"""TransPose's fusion of a standing foot and an estimated velocity into the pelvis's path."""

import torch
from torch import Tensor, nn

_UNSURE, _SURE = 0.5, 0.9  # the contact probabilities between which the foot takes over from the network
_FALL = 0.018  # metres a frame, by which a supported body sinks until it meets the floor
_SOLE = 0.03  # metres from a standing foot's joint to the floor


class TranslationFusion(nn.Module):
    """The pelvis's path over a flat floor at height zero. It starts above the origin, standing on the floor.

    ``feet`` (B, T, 2, 3) are the feet's positions from the pelvis, and ``step`` (B, T, 3) is the pelvis's
    estimated displacement onto each frame, both in world axes and metres. ``contact`` (B, T, 2) are the
    logits that each foot stands. It has no parameters, and computes in the precision of ``feet``.
    """

    fall: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("fall", torch.tensor([0.0, -_FALL, 0.0]), persistent=False)

    def forward(self, feet: Tensor, step: Tensor, contact: Tensor) -> Tensor:
        """The (B, T, 3) path of whole sequences."""
        return self.advance(feet, step, contact, self.initial_state(len(feet)))[0]

    def initial_state(self, count: int) -> Tensor:
        """The latest feet (6) and place (3), and whether there has been a frame."""
        return self.fall.new_zeros(count, 10)

    def advance(self, feet: Tensor, step: Tensor, contact: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The path over the next frames, and the state after them."""
        last_feet, place, started = state[:, None].split([6, 3, 1], dim=2)
        before = torch.cat([last_feet.unflatten(2, (2, 3)), feet[:, :-1]], dim=1)
        left, right = contact.to(feet).split(1, dim=2)
        by_left, by_right = (before - feet + self.fall).unbind(2)
        weight = ((left.maximum(right).sigmoid() - _UNSURE) / (_SURE - _UNSURE)).clamp(0, 1)
        step = weight * by_left.where(left >= right, by_right) + (1 - weight) * step.to(feet)
        path = place + torch.cat([step[:, :1] * started, step[:, 1:]], dim=1).cumsum(1)
        # By each frame, the floor has lifted the body by the deepest that a foot would have sunk into it.
        depth = _SOLE - path[..., 1:2] - feet[..., 1].amin(2, keepdim=True)
        path = path + nn.functional.pad(_running_maximum(depth.relu()), (1, 1))
        return path, torch.cat([feet[:, -1].flatten(1), path[:, -1], torch.ones_like(started[:, 0])], dim=1)


def _running_maximum(values: Tensor) -> Tensor:
    """``cummax`` along axis 1, which ONNX lacks, in log2(T) passes."""
    span = 1
    while span < values.shape[1]:
        values = torch.cat([values[:, :span], values[:, span:].maximum(values[:, :-span])], dim=1)
        span *= 2
    return values
