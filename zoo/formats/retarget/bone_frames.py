"""Aligning each bone of an unknown rig with our T-pose.

An alignment is the constant rotation from our joint's frame to the frame of the rig's bone: our global
rotation is the bone's times its alignment. If the rig's zero pose is a standing human, that pose gives the
alignments. If not (every bone along x, say), they come from the bones' directions and from how knees and
elbows bend.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.rotations import angle_between, nearest_rotation, rotate, turn_onto
from zoo.body.skeleton import SKELETON, opposite
from zoo.formats.retarget.humanoid import SIDES, furthest_descendant
from zoo.formats.retarget.limbs import Tree
from zoo.formats.retarget.transfer import LIMBS

_EYE = torch.eye(3, dtype=torch.float64)
_X, _Y, _Z = _EYE
_OFFSETS = dict(zip(SKELETON.names, torch.tensor(SKELETON.offsets, dtype=torch.float64), strict=True))
PARENTS = {
    name: SKELETON.names[parent] for name, parent in zip(SKELETON.names, SKELETON.parents, strict=True)
}
_HINGES = {"left_hip": _X, "right_hip": _X, "left_shoulder": -_Y, "right_shoulder": _Y}
_SPINE = ("spine1", "spine2", "spine3", "neck", "head")


@dataclass
class Sample:
    """Some frames of a rig, with our joints found in it."""

    tree: Tree
    rotations: Tensor  # (frames, joints, 3, 3), global
    zero_pose: Tensor  # (joints, 3)
    joints: Mapping[str, int]  # the rig's joint at each of ours
    bones: Mapping[str, int]  # the rig's bone whose rotation each of ours takes

    def mean_direction(self, start: list[int], end: list[int], frame: str) -> Tensor:
        """The mean direction between joints, in the frame of our joint's bone."""
        direction = torch.from_numpy(self.tree.direction(start, end))
        return normalize(rotate(self.rotations[:, self.bones[frame]].mT, direction).mean(0), dim=0)

    def limb(self, name: str) -> Tensor:
        return self.mean_direction([self.joints[name]], [self.joints[LIMBS[name]]], name)

    def hinge(self, name: str) -> Tensor:
        """The axis about which the next joint bends. Its length is the mean squared sine of the bend."""
        top, middle, end = ([self.joints[joint]] for joint in (name, LIMBS[name], LIMBS[LIMBS[name]]))
        upper, lower = (
            torch.from_numpy(self.tree.direction(*ends)) for ends in ((top, middle), (middle, end))
        )
        axes = rotate(self.rotations[:, self.bones[name]].mT, torch.linalg.cross(upper, lower))
        return (axes * axes.norm(dim=-1, keepdim=True)).mean(0)

    def left_and_right(self, joint: str) -> list[int]:
        return [self.joints[f"{side}_{joint}"] for side in SIDES]


def standing_frame(sample: Sample) -> Tensor | None:
    """The rig's left, up and forward as columns, if without any rotation it is a standing human."""
    position = {name: sample.zero_pose[joint] for name, joint in sample.joints.items()}
    hips, shoulders = (sample.zero_pose[sample.left_and_right(joint)] for joint in ("hip", "shoulder"))
    frame = _body_frame(hips[0] - hips[1], shoulders.mean(0) - hips.mean(0), 20)
    limbs = {
        name: normalize(position[child] - position[name], dim=0) @ frame for name, child in LIMBS.items()
    }
    standing = normalize(shoulders[0] - shoulders[1], dim=0) @ frame[:, 0] > 0.95
    for name, direction in limbs.items():
        standing &= direction @ (limbs[opposite(name)] * (1 - 2 * _X)) > 0.9  # left mirrors right
        if name.endswith(("hip", "knee")):
            standing &= direction[1] < -0.7
        else:
            standing &= (direction[1] < 0.5) & (direction @ _rest_direction(name) > -0.3)
    for ankle in sample.left_and_right("ankle"):
        tip = furthest_descendant(sample.tree, ankle)
        if tip is not None and sample.tree.parents[tip] != ankle:  # a lone End Site may point anywhere
            standing &= normalize(sample.zero_pose[tip] - sample.zero_pose[ankle], dim=0) @ frame[:, 2] > 0.3
    return frame if standing else None


def alignments_from_pose(sample: Sample, frame: Tensor) -> dict[str, Tensor]:
    """For a rig that stands in its zero pose, with arms at any height. Hands and feet follow their limb."""
    alignments = {"pelvis": frame}
    for name in SKELETON.names[1:]:
        alignment = alignments[PARENTS[name]]
        if name in _HINGES:
            alignment = _aim(alignment, _rest_direction(name), sample.limb(name)) @ turn_onto(
                limb_axis(name), _rest_direction(name)
            )
        elif name in LIMBS:
            alignment = _aim(alignment, limb_axis(name), sample.limb(name))
        alignments[name] = alignment
    return alignments


def bends_naturally(sample: Sample, alignments: Mapping[str, Tensor]) -> bool:
    """False if knees or elbows bend the wrong way: bones can be rolled in a pose that looks right.

    A poorly calibrated suit can bend one elbow far off its hinge; a rolled rig is off on both sides.
    """
    errors = dict.fromkeys(_HINGES, 0.0)
    for name, our_axis in _HINGES.items():
        if (axis := sample.hinge(name)).norm() > 0.1:
            errors[name] = math.degrees(
                (normalize(axis, dim=0) @ alignments[name] @ our_axis).clamp(-1, 1).acos()
            )
    return not any(errors[name] > 120 or min(errors[name], errors[opposite(name)]) > 70 for name in errors)


def alignments_from_motion(sample: Sample) -> dict[str, Tensor]:
    """For a rig whose bones have their own axes. Alignments are estimated, then snapped to those axes."""
    hips = sample.left_and_right("hip")
    spine = [sample.joints["spine2"]] if "spine2" in sample.joints else sample.left_and_right("shoulder")
    left, up = (
        sample.mean_direction(hips[1:], hips[:1], "pelvis"),
        sample.mean_direction(hips, spine, "pelvis"),
    )
    alignments = {"pelvis": _body_frame(left, up, 35)}
    for name in SKELETON.names[1:]:
        parent = PARENTS[name]
        inherited = alignments[parent]
        if sample.bones[name] == sample.bones[parent]:
            alignments[name] = inherited
            continue
        our_axis, rig_axis = _rest_direction(name), _bone_direction(sample, name)
        # Where the joint would be if it were at rest on average.
        guess = (
            sample.rotations[:, sample.bones[name]].mT @ sample.rotations[:, sample.bones[parent]] @ inherited
        )
        if rig_axis is not None and name.endswith(("head", "foot", "wrist")):
            expected = normalize((guess @ our_axis).mean(0), dim=0)
            # An end bone may point anywhere, such as at the nose.
            rig_axis = rig_axis if expected @ rig_axis > 0.5 else None
        if rig_axis is not None:
            guess, inherited = _aim(guess, our_axis, rig_axis), _aim(inherited, our_axis, rig_axis)
        guess = nearest_rotation(guess.mean(0))
        if name in _HINGES:
            assert rig_axis is not None
            if (hinge := sample.hinge(name)).norm() > 0.05:
                guess = _basis(rig_axis, hinge) @ _basis(our_axis, _HINGES[name]).T
            like_collar = name.endswith("shoulder") and _within(inherited, guess, 65)
            alignment = _aim(inherited if like_collar else _snap_to_axes(guess, 40), our_axis, rig_axis)
            alignment = alignment @ turn_onto(limb_axis(name), our_axis)
        elif name in LIMBS:
            assert rig_axis is not None
            alignment = _aim(
                inherited if _within(inherited, guess, 80) else _snap_to_axes(guess, 30),
                limb_axis(name),
                rig_axis,
            )
        else:
            alignment = inherited if _within(inherited, guess, 55) else guess
            alignment = _snap_to_axes(alignment, 12 if name.endswith(("ankle", "foot")) else 45)
        alignments[name] = alignment
    return alignments


def limb_axis(name: str) -> Tensor:
    """The unit direction of one of our ``LIMBS`` at rest."""
    return normalize(_OFFSETS[LIMBS[name]], dim=0)


def _rest_direction(name: str) -> Tensor:
    """A bone's direction in an ideal T-pose."""
    side, _, joint = name.partition("_")
    if joint == "ankle":
        return normalize(_OFFSETS[f"{side}_foot"] * (1 - _X), dim=0)
    return {"": _Y, "hip": -_Y, "knee": -_Y, "foot": _Z}.get(joint, _X if side == "left" else -_X)


def _bone_direction(sample: Sample, name: str) -> Tensor | None:
    if name in LIMBS:
        return sample.limb(name)
    tree, start = sample.tree, sample.bones[name]
    side, _, joint = name.partition("_")
    if name in _SPINE:
        following = list(_SPINE[_SPINE.index(name) + 1 :])
    else:
        following = {"collar": [f"{side}_shoulder"], "ankle": [f"{side}_foot"]}.get(joint, [])
    ends = [sample.joints[other] for other in following if other in sample.joints]
    if joint == "wrist":  # among the fingers, the middle one reaches furthest
        tip = furthest_descendant(tree, start)
        ends = [] if tip is None else tree.ancestors[tip][: tree.ancestors[tip].index(start)][::-1]
    elif len(tree.children[start]) == 1:
        ends += tree.children[start]
    end = next((end for end in ends if tree.distance(start, end) > tree.epsilon), None)
    return None if end is None else sample.mean_direction([start], [end], name)


def _aim(alignment: Tensor, our_axis: Tensor, rig_axis: Tensor) -> Tensor:
    """``alignment``, changed by the smallest rotation that makes it map ``our_axis`` to ``rig_axis``."""
    return turn_onto(alignment @ our_axis, rig_axis) @ alignment


def _basis(first: Tensor, second: Tensor) -> Tensor:
    first = normalize(first, dim=0)
    third = normalize(torch.linalg.cross(first, second), dim=0)
    return torch.stack([first, torch.linalg.cross(third, first), third], dim=-1)


def _body_frame(left: Tensor, up: Tensor, degrees: float) -> Tensor:
    """The pelvis's frame. Spines lean, so ``up`` snaps to a file axis that is within ``degrees``."""
    up = _basis(left, up)[:, 1]
    axis = _EYE[up.abs().argmax()] * up.sign()
    return _snap_to_axes(_basis(left, axis if up @ axis > math.cos(math.radians(degrees)) else up), 3)


def _snap_to_axes(alignment: Tensor, degrees: float) -> Tensor:
    """The nearest rotation that maps axes to axes, if it is within ``degrees``."""
    nearest = _axis_permutations()[(_axis_permutations() * alignment).sum((1, 2)).argmax()]
    return nearest if _within(nearest, alignment, degrees) else alignment


def _within(first: Tensor, second: Tensor, degrees: float) -> bool:
    return bool(angle_between(first, second) < math.radians(degrees))


@cache
def _axis_permutations() -> Tensor:
    signs = torch.tensor(list(product((1, -1), repeat=3)))
    swaps = torch.stack([_EYE[list(order)] * sign for order in permutations(range(3)) for sign in signs])
    return swaps[swaps.det() > 0]
