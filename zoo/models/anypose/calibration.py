"""Telling readings that were calibrated on an N- or T-pose from those of optical capture.

Calibration defines a person's stance as the ideal pose, while optical capture has its own zero for each bone:
knees and elbows are bent in the same stance, and CMU's upper arms are twisted by 30 degrees about their
elbows' hinges. The networks know the zeros of their training data. So calibrated readings are converted to
those, and the estimates back. Only calibrated readings ever match the pose exactly, which is how they are
recognised.
"""

import math

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.sensors.imu.calibration import POSES, pose_orientations
from zoo.sensors.layout import ALL_SENSORS

HOLD_FRAMES = 12.0
"""Frames in a calibration pose after which readings count as calibrated."""

CALIBRATION_STATE = 1 + len(ALL_SENSORS)
"""The frames seen in a pose, and each sensor's sum of vertical accelerations in them."""

_KNEE_TWIST = 0.55  # the knee's share of the leg's twist, in recordings with sensors on thigh and shin
_AT_REST, _BIAS_FRAMES = 0.8, 240.0  # m/s^2; and the most frames that the bias is taken from
_TOLERANCE = math.radians(2.0) ** 2  # of the sensors' mean squared tilt from the pose


class CalibrationOffsets(nn.Module):
    twist: Tensor
    swing: Tensor
    rotations: Tensor
    ups: Tensor
    identity: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in (
            "twist",
            "swing",
        ):  # rotation vectors from each bone's zero in the data to its calibrated one
            self.register_buffer(name, torch.zeros(len(SKELETON), 3))
        self.register_buffer("rotations", torch.eye(3).repeat(len(SKELETON), 1, 1))
        ups = torch.stack([pose_orientations(pose, ALL_SENSORS)[:, 1] for pose in POSES])
        self.register_buffer("ups", ups, persistent=False)
        self.register_buffer("identity", torch.eye(3), persistent=False)

    def fit(self, offsets: Tensor) -> None:
        """Take (24, 3) rotation vectors from each bone of the data's typical stance to the N-pose."""
        is_arm = [name.endswith(("collar", "shoulder", "elbow", "wrist", "hand")) for name in SKELETON.names]
        along = torch.tensor([[float(arm), float(not arm), 0.0] for arm in is_arm])
        self.twist.copy_(offsets * along)
        self.swing.copy_(offsets - self.twist)
        self.rotations.copy_(roma.rotvec_to_rotmat(offsets))

    def detect(
        self, orientation: Tensor, acceleration: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """From (B, T, 15, ...) readings: (B, T, 1) flags, the accelerations' bias, and the next state.

        The bias is the mean vertical reading in the pose, where an accelerometer's scale error shows alone.
        """
        up = orientation[:, :, None, :, 1]
        present = up.norm(dim=4).round()
        tilt = ((up - self.ups).square().sum(4) * present).sum(3).amin(2, keepdim=True)
        vertical = acceleration[..., 1]
        in_pose = (tilt < _TOLERANCE * present.sum(3)) & (vertical.abs().amax(2, keepdim=True) < _AT_REST)
        frames = state[:, None, :1] + in_pose.cumsum(1)
        sums = state[:, None, 1:] + (vertical * (in_pose & (frames <= _BIAS_FRAMES))).cumsum(1)
        frames = frames.clamp(max=_BIAS_FRAMES)
        calibrated = (frames >= HOLD_FRAMES).to(state.dtype)
        bias = pad((sums * (calibrated / frames.clamp(min=1)))[..., None], (1, 1))
        return calibrated, bias, torch.cat([frames[:, -1], sums[:, -1]], dim=1)

    def forward(self, calibrated: Tensor, joints: Tensor) -> Tensor:
        """(B, T, joints, 3, 3): those bones' offsets, or the identity where readings are not calibrated."""
        return self.identity.lerp(self.rotations.index_select(0, joints), calibrated[..., None, None, None])


def with_twisting_knees(world: Tensor, estimated: Tensor) -> Tensor:
    """(B, T, 24, 3, 3) global rotations, with less twist in the thighs where ``estimated`` (B, T, 2) is 1.

    Motion capture's knee is a hinge, which gives the thigh all of the leg's twist. A real knee takes a share.
    """
    pelvis, thighs, rest = world.split([1, 2, len(SKELETON) - 3], dim=2)
    xx, _, xz, _, yy, _, zx, _, zz = (pelvis.mT @ thighs).flatten(3).unbind(3)
    twist = (xz - zx) / (xx + zz).clamp(min=0.5) * yy.clamp(min=0)  # its tangent, fading as the hip bends
    return torch.cat([pelvis, thighs @ about("y", -_KNEE_TWIST * estimated * twist.atan()), rest], dim=2)
