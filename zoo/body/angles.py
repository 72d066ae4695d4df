"""Anatomical joint angles, with clinical signs that mean the same on both sides.

Zero is the N-pose of a calibration: the rest pose with the arms hanging and the palms facing the thighs.
In that pose every segment has the world's axes. A right joint is mirrored, and then treated as a left one.
"""

import math

import roma
import torch
from torch import Tensor

from zoo.body.kinematics import to_global
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON

_LIMB_JOINTS = {
    "hip": ("pelvis", "{}_hip"),
    "knee": ("{}_hip", "{}_knee"),
    "ankle": ("{}_knee", "{}_ankle"),
    "shoulder": ("spine3", "{}_shoulder"),
    "elbow": ("{}_shoulder", "{}_elbow"),
    "wrist": ("{}_elbow", "{}_wrist"),
}
JOINTS: dict[str, tuple[str, ...]] = {
    "pelvis": ("pelvis",),
    "trunk": ("pelvis", "spine3"),
    "neck": ("spine3", "head"),
    **{
        f"{side}_{joint}": tuple(bone.format(side) for bone in bones)
        for side in ("left", "right")
        for joint, bones in _LIMB_JOINTS.items()
    },
}
"""Each anatomical joint's proximal and distal bone. The pelvis moves against the world."""


def joint_angles(local: Tensor) -> dict[str, Tensor]:
    """(...,) radians from (..., 24, 3, 3) local rotations. Each name says which direction is positive."""
    world = dict(zip(SKELETON.names, to_global(local).unbind(-3), strict=True))
    # Baker's order (2001), in which the tilts do not depend on where the subject faces.
    rotation, obliquity, tilt = _cardan(world["pelvis"], "yzx")
    angles = {"pelvis_tilt_forward": tilt, "pelvis_tilt_right": obliquity, "pelvis_rotation_left": rotation}
    for joint in ("trunk", "neck"):
        x, z, y = _cardan(_relative(world, joint), "xzy")
        angles |= {f"{joint}_flexion": x, f"{joint}_bend_right": z, f"{joint}_rotation_left": y}
    for side in ("left", "right"):
        limbs = _limb_angles(**{joint: _relative(world, f"{side}_{joint}") for joint in _LIMB_JOINTS})
        angles |= {f"{side}_{name}": angle for name, angle in limbs.items()}
    return angles


def _limb_angles(
    hip: Tensor, knee: Tensor, ankle: Tensor, shoulder: Tensor, elbow: Tensor, wrist: Tensor
) -> dict[str, Tensor]:
    """Of a left leg and arm: x is lateral, y is up and z is forward."""
    x, z, y = _cardan(hip, "xzy")
    angles = {"hip_flexion": -x, "hip_adduction": -z, "hip_internal_rotation": -y}
    x, z, y = _cardan(knee, "xzy")
    angles |= {"knee_flexion": x, "knee_adduction": -z, "knee_internal_rotation": -y}
    x, z, y = _cardan(ankle, "xzy")
    angles |= {"ankle_dorsiflexion": -x, "ankle_inversion": -z, "ankle_internal_rotation": -y}
    # Any three Euler angles lock where arms often are: hanging, or level to the side or to the front.
    x, z, y = _swing_twist(shoulder)
    angles |= {"shoulder_flexion": -x, "shoulder_abduction": z, "shoulder_internal_rotation": -y}
    angles["shoulder_elevation"] = x.hypot(z)
    # Some skeletons twist the forearm at the elbow, and others at the wrist. Both are pronation.
    wrist_x, wrist_z, wrist_y = (
        -angle for angle in _swing_twist(wrist.mT)
    )  # the twist first, then the swing
    # Real elbows seem to bend sideways when the upper arm's sensor slips, far enough to lock Euler angles.
    x, z, y = _swing_twist(elbow @ about("y", wrist_y))
    angles |= {"elbow_flexion": -x, "elbow_abduction": z, "elbow_pronation": -y}
    return angles | {"wrist_flexion": -wrist_z, "wrist_radial_deviation": -wrist_x}


def _relative(world: dict[str, Tensor], joint: str) -> Tensor:
    """The distal segment's rotation in the proximal one's frame, as on the left side."""
    proximal, distal = (_segment(world[bone], bone) for bone in JOINTS[joint])
    rotation = proximal.mT @ distal
    mirror = rotation.new_tensor([-1.0 if joint.startswith("right") else 1.0, 1.0, 1.0])
    return mirror[:, None] * rotation * mirror


def _segment(rotation: Tensor, bone: str) -> Tensor:
    """A bone's global rotation from the N-pose, in place of the T-pose."""
    if not bone.endswith(("shoulder", "elbow", "wrist")):
        return rotation
    return rotation @ about("z", rotation.new_tensor(math.pi / 2 * (1 if bone.startswith("left") else -1)))


def _cardan(rotation: Tensor, axes: str) -> tuple[Tensor, ...]:
    """Three angles about moving axes, the middle one within a quarter turn."""
    return roma.rotmat_to_euler(axes.upper(), rotation).unbind(-1)


def _swing_twist(rotation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """x and z of the rotation vector that swings the y axis into place, and then the twist about that axis.

    It is singular only where the axis is reversed.
    """
    quaternion = roma.rotmat_to_unitquat(rotation)
    x, y, z, w = quaternion.where(quaternion[..., 3:] >= 0, -quaternion).unbind(-1)
    half_twist, half_swing = y.atan2(w), x.hypot(z).atan2(y.hypot(w))
    cos, sin, length = half_twist.cos(), half_twist.sin(), 2 / torch.sinc(half_swing / math.pi)
    return (x * cos + z * sin) * length, (z * cos - x * sin) * length, 2 * half_twist
