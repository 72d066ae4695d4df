"""``simulator=hard``: a detector whose errors last and are shared between views, and IMUs on soft tissue.

The settings are fixed: results depend on them. docs/cameras.md lists the real figures they were fitted to.
Sizes are standard deviations per axis, in metres at the joint's depth. Times are in seconds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import BONES, FROM_SMPL, bones_of
from zoo.body.kinematics import to_global
from zoo.body.recurrence import recur
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON, mirror_order
from zoo.sensors.camera.model import Cameras
from zoo.sensors.camera.simulator import hidden_joints
from zoo.sensors.imu.noise import add_noise


class _Episodes(NamedTuple):
    share: float  # of the time
    duration: float  # the mean; durations are exponentially distributed


# Offsets of the point that the detector takes for the joint. All views share them.
_PERSON_OFFSET = 0.017  # fixed on the body for a clip, and alike on its two sides
_SIDE_OFFSET = 0.003  # fixed on the body, for each joint alone
_POSE_OFFSET = 0.008  # a smooth function of the pose

# Errors of one view.
_CALIBRATION = 0.027  # shifts all of its joints, for the whole clip
_ASPECT = 0.010  # a smooth function of the side from which the camera sees the body
_WANDER, _WANDER_TIME = 0.011, 0.13
_JITTER = 0.0026
_HIDDEN = 1.5  # the factor on the last two, for a joint behind another part of the body

_OCCLUSIONS = _Episodes(0.12, 1.0)  # something hides an arm, a leg or the trunk from one view
_MISSED, _GUESS = 0.5, 0.06  # the share of them without a detection, and the error in the others
_SWAPS = _Episodes(0.02, 0.3)  # one view exchanges the two arms, or the two legs
_MISTAKES = _Episodes(0.03, 0.5)  # an elbow, wrist, knee or ankle is confidently seen in a wrong place
_MISTAKE_SIZE, _MISLED = 0.10, 0.6  # and the chance of each view to agree on that place

# The confidence's logit. It knows of occlusion, and nothing else of the error.
_CONFIDENCE, _IF_HIDDEN, _IF_OCCLUDED = 0.65, -0.2, -0.7
_CONFIDENCE_NOISE, _CONFIDENCE_TIME = 0.22, 0.25

# What the IMUs have on top of ``add_noise``.
_HEADING = math.radians(2.0)  # of each sensor, for the whole clip
_TISSUE = math.radians(2.0)  # a sensor turns on its bone, as a smooth function of the pose
_WOBBLE, _WOBBLE_TIME = 0.1, 0.05  # the tissue's own acceleration, as a share of the bone's
_GAIN = 0.05  # of the acceleration, as a sensor higher or lower on its limb would have
_DELAY = 0.008  # of all sensors against the cameras

_PARTS = {"hip": "trunk", "knee": "leg", "ankle": "leg", "elbow": "arm", "wrist": "arm"}
_SIDES, _, _KINDS = zip(*(name.rpartition("_") for name in BONES.names), strict=True)
_LIMB = [_PARTS.get(kind, "trunk") for kind in _KINDS]
_PAIR = [("trunk", "leg", "arm").index(limb) for limb in _LIMB]
_PART = [pair + 2 * (pair > 0 and side == "left") for pair, side in zip(_PAIR, _SIDES, strict=True)]
_MIRROR = mirror_order(BONES.names)
_ABOVE = [max(SKELETON.parents[joint], 0) for joint in FROM_SMPL]


@dataclass(frozen=True)
class _Random:
    """Random processes of shape (B, T, ...). Each clip of a batch has its own."""

    generator: torch.Generator
    like: Tensor  # (B, T, ...)
    fps: float

    def normal(self, *shape: int, frames: int = 1) -> Tensor:
        """Constant over the clip, unless ``frames`` is its length."""
        return torch.randn(len(self.like), frames, *shape, generator=self.generator).to(self.like)

    def white(self, *shape: int) -> Tensor:
        return self.normal(*shape, frames=self.like.shape[1])

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(*self.like.shape[:2], *shape, generator=self.generator).to(self.like)

    def wandering(self, time_constant: float, *shape: int) -> Tensor:
        """A stationary Gauss-Markov process of unit variance."""
        decay = math.exp(-1 / (time_constant * self.fps))
        innovation = self.white(*shape) * math.sqrt(1 - decay**2)
        return recur(innovation.new_full([1] * innovation.ndim, decay), innovation, self.normal(*shape)[:, 0])

    def function_of(self, inputs: Tensor, size: int, waves: int = 16) -> Tensor:
        """(B, T, ..., size) of unit variance, smooth in (B, T, ..., n) inputs over distances of about one."""
        frequency, phase = self.normal(inputs.shape[-1], waves), self.normal(1, waves) * math.pi
        features = (inputs.flatten(1, -2) @ frequency[:, 0] + phase[:, 0]).cos() * math.sqrt(2 / waves)
        return (features @ self.normal(waves, size)[:, 0]).unflatten(1, inputs.shape[1:-1])

    def episodes(self, kind: _Episodes, *shape: int) -> tuple[Tensor, Tensor]:
        """Where an episode is under way, and the frame at which it began."""
        begins = self.uniform(*shape) < -math.expm1(-1 / (kind.duration * self.fps))
        frames = torch.arange(begins.shape[1], device=begins.device).view(-1, *[1] * len(shape))
        start = (frames * begins).cummax(1).values
        return self.uniform(*shape).gather(1, start) < kind.share, start


def detect(
    cameras: Cameras, joints: Tensor, rotations: Tensor, generator: torch.Generator, fps: float
) -> tuple[Tensor, Tensor]:
    """As ``simulator.detect``. ``rotations`` are the body's (B, T, 24, 3, 3) local ones."""
    random, world = _Random(generator, joints, fps), to_global(rotations)
    cameras, shape = cameras[:, None], (cameras.fisheye.shape[1], len(BONES))
    seen = (joints + _shared_offsets(random, joints, world)).unsqueeze(2) + _mistakes(random, shape[0])
    swapped = random.episodes(_SWAPS, shape[0], 3)[0][..., _PAIR] & (seen.new_tensor(_PAIR) > 0)
    points = cameras.to_camera_frame(seen[..., _MIRROR, :].where(swapped.unsqueeze(-1), seen))

    true = cameras.to_camera_frame(joints.unsqueeze(2))
    hidden = torch.cat([hidden_joints(part) for part in true.split(256, dim=1)], dim=1).to(joints)
    occluded, start = (value[..., _PART] for value in random.episodes(_OCCLUSIONS, shape[0], 5))
    missed = occluded & (random.uniform(shape[0], 5)[..., _PART].gather(1, start) < _MISSED)

    aspect = normalize(cameras.position - joints[:, :, :1], dim=-1) @ world[:, :, 0]
    passing = _WANDER * random.wandering(_WANDER_TIME, *shape, 2) + _JITTER * random.white(*shape, 2)
    error = (
        _CALIBRATION * random.normal(shape[0], 1, 2)
        + _ASPECT * random.function_of(2 * aspect, 2 * len(BONES)).unflatten(-1, (-1, 2))
        + passing * (1 + (_HIDDEN - 1) * hidden).unsqueeze(-1)
        + _GUESS * random.wandering(_OCCLUSIONS.duration, *shape, 2) * occluded.unsqueeze(-1)
    )
    pixels = cameras.pixels(torch.cat([points[..., :2] + error, points[..., 2:]], dim=-1))

    logit = _CONFIDENCE + _IF_HIDDEN * hidden + _IF_OCCLUDED * occluded
    confidence = torch.sigmoid(logit + _CONFIDENCE_NOISE * random.wandering(_CONFIDENCE_TIME, *shape))
    inside = pixels.minimum(cameras.size.unsqueeze(-2) - 1 - pixels).amin(-1) >= 0
    detected = inside & (points[..., 2] > 0.1) & ~missed
    return pixels.where(detected.unsqueeze(-1), 0.0), confidence.where(detected, 0.0)


def disturb_imus(
    orientation: Tensor,
    acceleration: Tensor,
    joints: Tensor,
    rotations: Tensor,
    generator: torch.Generator,
    fps: float,
) -> tuple[Tensor, Tensor]:
    """Corrupt ideal (B, T, S, 3, 3) and (B, T, S, 3) readings of the body that ``detect`` is given."""
    random, sensors = _Random(generator, joints, fps), acceleration.shape[2]
    late = (_DELAY * fps * random.normal(1, 1)).clamp(-1, 1)  # in frames
    before, after = _neighbours(orientation)
    turn = roma.rotmat_to_rotvec(before.mT @ after) / 2
    tissue = random.function_of(_pose(joints, rotations[:, :, 0]), 3 * sensors).unflatten(-1, (-1, 3))
    orientation = orientation @ roma.rotvec_to_rotmat(_TISSUE * tissue - late * turn)

    before, after = _neighbours(acceleration)
    wobble = _WOBBLE * acceleration.norm(dim=-1, keepdim=True) * random.wandering(_WOBBLE_TIME, sensors, 3)
    acceleration = (acceleration - late * (after - before) / 2) * (1 + _GAIN * random.normal(sensors, 1))

    up = joints.new_tensor([0.0, 1.0, 0.0])
    heading = roma.rotvec_to_rotmat(_HEADING * random.normal(sensors, 1) * up)
    return add_noise(heading @ orientation, rotate(heading, acceleration + wobble), generator)


def _shared_offsets(random: _Random, joints: Tensor, world: Tensor) -> Tensor:
    """(B, T, 16, 3). An offset turns half with the bone above its joint, and half with the one below."""
    person = random.normal(len(BONES), 3)
    left = joints.new_tensor([side == "left" for side in _SIDES], dtype=torch.bool).unsqueeze(-1)
    person = (person[:, :, _MIRROR] * joints.new_tensor([-1.0, 1.0, 1.0])).where(left, person)
    by_pose = random.function_of(_pose(joints, world[:, :, 0]), 3 * len(BONES)).unflatten(-1, (-1, 3))
    offsets = _PERSON_OFFSET * person + _SIDE_OFFSET * random.normal(len(BONES), 3) + _POSE_OFFSET * by_pose
    return rotate((world[:, :, _ABOVE] + world[:, :, FROM_SMPL]) / 2, offsets)


def _mistakes(random: _Random, views: int) -> Tensor:
    """(B, T, views, 16, 3): from each joint to the wrong place at which a view sees it; mostly zero."""
    active, start = (value.unsqueeze(2) for value in random.episodes(_MISTAKES, len(BONES)))
    misled = random.uniform(views, len(BONES)).take_along_dim(start, 1) < _MISLED
    shift = random.white(1, len(BONES), 3).take_along_dim(start.unsqueeze(-1), 1)
    return _MISTAKE_SIZE * shift * (active & misled & (shift.new_tensor(_PAIR) > 0)).unsqueeze(-1)


def _pose(joints: Tensor, root: Tensor) -> Tensor:
    """(B, T, 48): the bones' directions in the pelvis's frame."""
    return (normalize(bones_of(joints), dim=-1) @ root).flatten(2)


def _neighbours(values: Tensor) -> tuple[Tensor, Tensor]:
    """The previous and the next frame of (B, T, ...) values."""
    return torch.cat([values[:, :1], values[:, :-1]], 1), torch.cat([values[:, 1:], values[:, -1:]], 1)
