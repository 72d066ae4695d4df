"""Features of the last few frames of six sensors. They do not depend on the heading."""

import torch
from torch import Tensor

HISTORY = 6
"""The frames before the newest one that the features read."""

DELAY = 5
"""The features describe the body this many frames before the newest one."""

FEATURES = 132
_SMOOTHING = (1, 2, 3, 4, 3, 2, 1)


def recent_features(orientation: Tensor, acceleration: Tensor) -> tuple[Tensor, Tensor]:
    """From (B, HISTORY + T, 6, ...) readings: (B, T, FEATURES), and the limbs' (B, T, 5, 3, 3) orientations.

    Acceleration is smoothed first. Synthetic acceleration has no heel strikes or shaking tissue, and real
    acceleration looks much more like it afterwards.
    """
    frames = orientation.shape[1] - HISTORY
    before, now, after, newest = (
        orientation[:, HISTORY - lag : HISTORY - lag + frames] for lag in (DELAY + 1, DELAY, DELAY - 1, 0)
    )
    weights = acceleration.new_tensor(_SMOOTHING) / sum(_SMOOTHING)
    smooth = (acceleration.unfold(1, len(weights), 1) * weights).sum(-1)
    root = now[:, :, -1]
    limbs = root.mT.unsqueeze(2) @ now[:, :, :-1]
    turning = [
        torch.linalg.cross(start.mT, end.mT).sum(-2) for start, end in ((before, after), (now, newest))
    ]
    relative = smooth[:, :, :-1] - smooth[:, :, -1:]
    in_root = torch.cat([relative, smooth[:, :, -1:], *turning], dim=2) @ root
    in_own = (relative.unsqueeze(-1) * now[:, :, :-1]).sum(-2)
    parts = (limbs.flatten(2), now[..., 1, :].flatten(2), in_root.flatten(2), in_own.flatten(2))
    return torch.cat(parts, dim=-1), limbs
