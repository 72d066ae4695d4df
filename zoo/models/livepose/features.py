"""Features that describe each sensor's last second or so. None depends on the heading."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from zoo.body.body import SITES
from zoo.body.recurrence import recur
from zoo.body.rotations import rotate
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

HISTORY = 8
"""The number of frames before the newest one that the features use."""

DELAY = 5
"""The features describe the body this many frames before the newest one."""

FEATURES = 75
"""The number of features of one sensor."""

_SMOOTHING = (1, 2, 3, 4, 3, 2, 1)
_INTEGRAL_SECONDS, _AXIS_SECONDS = (0.06, 0.2, 0.5), 1.0


class SensorFeatures(nn.Module):
    """Orientations, angular velocities and smoothed accelerations, and two features that need a state:

    - **Joint motion.** A sensor's acceleration, minus the part due to its own bone's rotation, is that of the
      joint above it. Leaky integrals of it show how that joint has moved relative to the pelvis, and so how
      the unmeasured bone above has rotated.
    - **Rotation axes.** The running covariance of a bone's rotation axis shows where its hinge lies.
    """

    sites: Tensor
    smoothing: Tensor
    decay: Tensor
    is_limb: Tensor

    def __init__(self) -> None:
        super().__init__()
        seconds = torch.tensor([*_INTEGRAL_SECONDS, *[_AXIS_SECONDS] * 3])
        constants = {
            "is_limb": torch.tensor([[float(name != "pelvis")] for name in SENSORS]),
            "sites": torch.tensor([[SITES[name][1]] for name in SENSORS]).mT,
            "smoothing": torch.tensor(_SMOOTHING) / sum(_SMOOTHING),
            "decay": (-1 / (FPS * seconds.view(1, 1, 1, -1, 1))).exp(),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def initial_memory(self, count: int) -> tuple[Tensor, ...]:
        """Zeros for the first integrals with the axis covariance, and for the second integrals."""
        return tuple(self.decay.new_zeros(count, len(SENSORS), rows, 3) for rows in (6, 3))

    def forward(
        self,
        orientation: Tensor,
        acceleration: Tensor,
        offsets: Tensor,
        memory: Sequence[Tensor],
        stride: int = 1,
    ) -> tuple[Tensor, tuple[Tensor, ...]]:
        """From (B, HISTORY + T, 6, ...) readings: (B, T, 6, FEATURES), and the next memory.

        Each frame's calibration ``offsets`` (B, T, 6, 3, 3) are removed from its orientations, in such a way
        that a change of offset does not look like motion. A ``stride`` above 1 keeps the frames
        ``DELAY::stride``. Streaming runs this for every frame, so it reshapes with plain views.
        """
        frames, half = orientation.shape[1] - HISTORY, HISTORY // 2

        def lagged(values: Tensor, lag: int) -> Tensor:
            return values.narrow(1, HISTORY - lag, frames)

        measured, newest = lagged(orientation, DELAY), lagged(orientation, 0)
        bones, future_rotation = measured @ offsets.mT, _rotation_between(measured, newest)
        second_difference = (newest + lagged(orientation, HISTORY)).sub_(lagged(orientation, half), alpha=2)
        lever_term = rotate(second_difference, (offsets * self.sites).sum(3))
        joint_acceleration = lagged(acceleration, half).sub(lever_term, alpha=(FPS / half) ** 2)
        joint_acceleration = self._relative_to_pelvis(joint_acceleration)
        axis = (bones * future_rotation.unsqueeze(-1)).sum(-2, keepdim=True)
        inputs = torch.cat([joint_acceleration.unsqueeze(3).expand_as(bones), axis.mT * axis], dim=3)
        first = _leaky_integral(inputs, self.decay, memory[0])
        velocity, covariance = first.chunk(2, 3)
        second = _leaky_integral(velocity, self.decay[..., :3, :], memory[1])

        window = acceleration[:, HISTORY + 1 - len(_SMOOTHING) :].unfold(1, len(_SMOOTHING), 1)
        before, after = lagged(orientation, DELAY + 1), lagged(orientation, DELAY - 1)
        parts = bones, before, after, future_rotation, window, velocity, second, covariance
        bones, before, after, future_rotation, window, velocity, position, covariance = (
            parts if stride == 1 else (part[:, DELAY::stride] for part in parts)
        )
        smoothed = self._relative_to_pelvis((window * self.smoothing).sum(-1))
        rates = torch.stack([smoothed, _rotation_between(before, after), future_rotation], dim=3)
        vectors = torch.cat([rates, velocity, position], dim=3)  # (B, T, 6, 9, 3), in the world frame
        in_root = torch.cat([bones.mT, vectors], dim=3).flatten(2, 3) @ bones.select(2, -1)
        covariance = covariance.flatten(3)
        features = (
            in_root.view(*bones.shape[:3], -1),  # the bone's axes and the vectors, in the pelvis's frame
            (vectors @ bones).flatten(3),  # the vectors in the bone's frame
            bones.select(3, 1),  # the up direction in the bone's frame
            covariance / (covariance[..., ::4].sum(-1, keepdim=True) + 0.002),  # over its trace
        )
        return torch.cat(features, dim=3), (first[:, -1], second[:, -1])

    def _relative_to_pelvis(self, vectors: Tensor) -> Tensor:
        return vectors.addcmul(vectors[:, :, -1:], self.is_limb, value=-1)


def _leaky_integral(values: Tensor, decay: Tensor, start: Tensor) -> Tensor:
    """The exponential moving average of ``values`` along time, which begins at ``start``."""
    return recur(decay, values * (1 - decay), start)


def _rotation_between(start: Tensor, end: Tensor) -> Tensor:
    """The world axis of the rotation between two orientations, times twice the sine of its angle."""
    return torch.linalg.cross(start.mT, end.mT).sum(-2)
