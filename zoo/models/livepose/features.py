"""What each of six sensors says of its last second or so. Nothing here depends on the heading."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from zoo.body.body import SITES
from zoo.body.recurrence import recur
from zoo.body.rotations import rotate
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

HISTORY = 8
"""The frames before the newest one that the features read."""

DELAY = 5
"""The features describe the body this many frames before the newest one."""

FEATURES = 75
"""Of one sensor."""

_SMOOTHING = (1, 2, 3, 4, 3, 2, 1)
_TRAVEL_SECONDS, _AXIS_SECONDS = (0.06, 0.2, 0.5), 1.0


class Recent(nn.Module):
    """Besides orientations, turning rates and smoothed accelerations, two things that need a memory:

    - **Travel.** Without its own bone's swing, a sensor's acceleration is that of the joint above it. Leaky
      integrals tell how that joint has moved against the pelvis, and so how the unmeasured bone has turned.
    - **Axes.** The spread of a bone's recent turning axes, which shows where its hinge lies.
    """

    sites: Tensor
    smoothing: Tensor
    keep: Tensor
    is_limb: Tensor

    def __init__(self) -> None:
        super().__init__()
        seconds = torch.tensor([*_TRAVEL_SECONDS, *[_AXIS_SECONDS] * 3])
        constants = {
            "is_limb": torch.tensor([[float(name != "pelvis")] for name in SENSORS]),
            "sites": torch.tensor([[SITES[name][1]] for name in SENSORS]).mT,
            "smoothing": torch.tensor(_SMOOTHING) / sum(_SMOOTHING),
            "keep": (-1 / (FPS * seconds.view(1, 1, 1, -1, 1))).exp(),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def initial_memory(self, count: int) -> tuple[Tensor, ...]:
        """The first integrals with the axes, and the second integrals."""
        return tuple(self.keep.new_zeros(count, len(SENSORS), rows, 3) for rows in (6, 3))

    def forward(
        self,
        orientation: Tensor,
        acceleration: Tensor,
        turns: Tensor,
        memory: Sequence[Tensor],
        every: int = 1,
    ) -> tuple[Tensor, tuple[Tensor, ...]]:
        """From (B, HISTORY + T, 6, ...) readings: (B, T, 6, FEATURES), and the next memory.

        Each frame's features are those of bones from which its (B, T, 6, 3, 3) ``turns`` are taken away; a
        change in these is no motion. ``every`` keeps only so many-th frame after the first ``DELAY``.
        """
        frames, half = orientation.shape[1] - HISTORY, HISTORY // 2

        def ago(values: Tensor, lag: int) -> Tensor:
            return values.narrow(1, HISTORY - lag, frames)

        read = ago(orientation, DELAY)
        now, ahead = read @ turns.mT, _turn(read, ago(orientation, 0))
        curve = (ago(orientation, 0) + ago(orientation, HISTORY)).sub_(ago(orientation, half), alpha=2)
        swing = rotate(curve, (turns * self.sites).sum(3))
        joint = self._against_pelvis(ago(acceleration, half).sub(swing, alpha=(FPS / half) ** 2))
        axis = (now * ahead.unsqueeze(-1)).sum(-2, keepdim=True)
        fresh = torch.cat([joint.unsqueeze(3).expand_as(now), axis.mT * axis], dim=3)
        first = _leaky(fresh, self.keep, memory[0])
        once, axes = first.chunk(2, 3)
        second = _leaky(once, self.keep[..., :3, :], memory[1])

        smooth = acceleration[:, HISTORY + 1 - len(_SMOOTHING) :].unfold(1, len(_SMOOTHING), 1)
        before, after = ago(orientation, DELAY + 1), ago(orientation, DELAY - 1)
        parts = now, before, after, ahead, smooth, once, second, axes
        now, before, after, ahead, smooth, once, twice, axes = (
            parts if every == 1 else (part[:, DELAY::every] for part in parts)
        )
        felt = self._against_pelvis((smooth * self.smoothing).sum(-1))
        vectors = torch.cat([torch.stack([felt, _turn(before, after), ahead], dim=3), once, twice], dim=3)
        in_root = torch.cat([now.mT, vectors], dim=3).flatten(2, 3) @ now.select(2, -1)
        axes = axes.flatten(3)
        features = (
            in_root.view(*now.shape[:3], -1),
            (vectors @ now).flatten(3),
            now.select(3, 1),
            axes / (axes[..., ::4].sum(-1, keepdim=True) + 0.002),
        )
        return torch.cat(features, dim=3), (first[:, -1], second[:, -1])

    def _against_pelvis(self, vectors: Tensor) -> Tensor:
        return vectors.addcmul(vectors[:, :, -1:], self.is_limb, value=-1)


def _leaky(values: Tensor, keep: Tensor, start: Tensor) -> Tensor:
    """The running mean of ``values`` in which each frame keeps the share ``keep`` of the one before."""
    return recur(keep, values * (1 - keep), start)


def _turn(start: Tensor, end: Tensor) -> Tensor:
    """The world axis of the rotation between two orientations, times twice the sine of its angle."""
    return torch.linalg.cross(start.mT, end.mT).sum(-2)
