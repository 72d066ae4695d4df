"""What the networks are told of each sensor: ten vectors in the world frame, 15 times a second."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from zoo.body.body import SITES
from zoo.body.recurrence import recur
from zoo.body.skeleton import mirror_order
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS

STRIDE = 4
"""The frames from one step of the networks to the next."""

REACH = 3
"""A sample describes one frame, from the readings up to this many frames before and after it."""

PELVIS = ALL_SENSORS.index("pelvis")
VECTORS, SLOW_VELOCITY = 10, 8
INTEGRALS = len(ALL_SENSORS) * 9
"""The size of the state."""

# The first mean gives every frame the same weight over successive steps, so no impulse is lost.
_MEANS = ((0, 1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8, 0), (0, 0, 0, 0, 1 / 3, 1 / 3, 1 / 3))
_VELOCITY_SECONDS, _DISPLACEMENT_SECONDS = (0.25, 1.2), 0.8
_SMALL = (
    0.04,
    0.04,
    1.0,
    1.5,
    0.12,
    0.15,
    0.05,
)  # where each vector's scale turns from linear to logarithmic


class Samples(NamedTuple):
    """Readings of all 15 sites at (B, N) instants. Those of a sensor that is not ``present`` are zero."""

    present: Tensor  # (B, N, 15), 1 or 0
    orientation: Tensor  # (B, N, 15, 3, 3)
    curvature: Tensor  # (B, N, 15, 3, 3): the orientation's second derivative in time
    vectors: Tensor  # (B, N, 15, 4, 3): the rotation before and after; the acceleration now and next

    def keeping(self, present: Tensor) -> "Samples":
        """Without the sensors that ``present`` leaves out."""
        present = self.present * present
        return Samples(present, *(part * present[..., None, None] for part in self[1:]))

    def offset_by(self, rotations: Tensor) -> "Samples":
        """As if each bone's frame were turned by (B, 1 or N, 15, 3, 3) rotations."""
        return self._replace(orientation=self.orientation @ rotations, curvature=self.curvature @ rotations)


class SensorFeatures(nn.Module):
    """A bone's three axes, its rotation just before and after, two accelerations, and three integrals.

    The first acceleration is that of the joint above the sensor: the part due to the bone's own rotation is
    taken out, and so is the pelvis's. Its leaky integrals then show how the unmeasured bone above has moved,
    and for the pelvis how far it has dropped.
    """

    means: Tensor
    sites: Tensor
    is_limb: Tensor
    decay: Tensor
    scale: Tensor
    opposite: Tensor
    mirror: Tensor

    def __init__(self) -> None:
        super().__init__()
        seconds = torch.tensor([*_VELOCITY_SECONDS, _DISPLACEMENT_SECONDS])
        constants = {
            "means": torch.tensor(_MEANS),
            "sites": torch.tensor([[SITES[name][1]] for name in ALL_SENSORS]),
            "is_limb": torch.tensor([[[float(name != "pelvis")]] for name in ALL_SENSORS]),
            "decay": (-STRIDE / FPS / seconds).exp().view(1, 1, 1, 3, 1),
            "scale": 1 / torch.tensor(_SMALL)[:, None],
            "opposite": torch.tensor(mirror_order(ALL_SENSORS)),
            "mirror": torch.tensor([-1.0, 1.0, 1.0]),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def mirrored(self, orientation: Tensor, acceleration: Tensor) -> tuple[Tensor, Tensor]:
        """(B, T, 15, ...) readings, and after them along the batch those of their mirror images."""
        signs = self.mirror[:, None] * self.mirror
        return (
            torch.cat([orientation, orientation.index_select(2, self.opposite) * signs]),
            torch.cat([acceleration, acceleration.index_select(2, self.opposite) * self.mirror]),
        )

    def sample(self, before: Tensor, now: Tensor, after: Tensor, acceleration: Tensor) -> Samples:
        """From orientations ``REACH`` frames apart, and the (B, N, 15, 3, 7) accelerations around them."""
        present = now.square().sum((3, 4)).minimum(before.square().sum((3, 4)))
        present = (present.minimum(after.square().sum((3, 4))) > 1).to(now.dtype)
        rotations = torch.stack([_rotation_between(before, now), _rotation_between(now, after)], dim=3)
        vectors = torch.cat([rotations, (acceleration @ self.means.T).mT], dim=3)
        curvature = (before + after).sub_(now, alpha=2).mul_((FPS / REACH) ** 2)
        return Samples(present, now, curvature, vectors).keeping(present)

    def forward(self, samples: Samples, state: Tensor) -> tuple[Tensor, Tensor]:
        """(B, N, 15, VECTORS, 3), and the next (B, INTEGRALS) state."""
        rotations, acceleration, newest = samples.vectors.split([2, 1, 1], dim=3)
        joint = acceleration - (samples.curvature * self.sites).sum(4).unsqueeze(3)
        present = samples.present[..., None, None]
        joint = joint - joint[:, :, PELVIS, None] * (self.is_limb * present)
        state = state.view(len(state), -1, 3, 3)
        velocity = recur(self.decay[..., :2, :], joint.expand_as(rotations) * (STRIDE / FPS), state[:, :, :2])
        displacement = recur(self.decay[..., 2:, :], velocity[..., 1:, :] * (STRIDE / FPS), state[:, :, 2:])
        integrals = torch.cat([velocity, displacement], dim=3)
        motion = torch.cat([rotations, joint, newest, integrals * present], dim=3) * self.scale
        # Lengths are compressed, so that the small values of a slow bend count beside those of a jump.
        length = motion.norm(dim=4, keepdim=True) + 1e-6
        motion = motion * (length.log1p() / length)
        return torch.cat([samples.orientation.mT, motion], dim=3), integrals[:, -1].flatten(1)


def _rotation_between(start: Tensor, end: Tensor) -> Tensor:
    """The world axis of the rotation between two orientations, times twice the sine of its angle."""
    x, y, z = torch.linalg.cross(start, end, dim=-2).unbind(-1)
    return x + y + z
