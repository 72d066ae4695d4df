"""Which joint of an unknown rig plays each of ours."""

from collections.abc import Mapping, Sequence

import numpy as np

from zoo.body.skeleton import SKELETON
from zoo.formats.retarget.limbs import Limb, NotHuman, Tree, find_limbs

SIDES = ("left", "right")
LIMB_JOINTS = tuple(
    f"{side}_{joint}"
    for joints in (("hip", "knee", "ankle"), ("shoulder", "elbow", "wrist"))
    for side in SIDES
    for joint in joints
)
"""The twelve from which the rest can be found."""


def match_joints(
    tree: Tree, rotations: np.ndarray, given: Mapping[str, int]
) -> tuple[dict[str, int], list[str]]:
    """Our joint names to the rig's joints, and notes for the user. ``given`` is taken as it is.

    ``rotations`` (frames, joints, 3, 3) are global. A joint that the rig lacks is left out.
    """
    notes: list[str] = []
    found = dict(given)
    if not found.keys() >= set(LIMB_JOINTS):
        legs, arms = find_limbs(tree)
        if not _first_is_left(tree, legs, arms, notes):
            legs, arms = legs[::-1], arms[::-1]
        found = dict(zip(LIMB_JOINTS, (j for limb in (*legs, *arms) for j in limb), strict=True)) | found
    for top, middle, end in zip(*[iter(LIMB_JOINTS)] * 3, strict=True):
        for upper, lower in ((top, middle), (middle, end)):
            if tree.distance(found[upper], found[lower]) <= tree.tiny or tree.parents[found[lower]] < 0:
                raise NotHuman(f"it has no bone from {upper} to {lower}")
    leg = tree.distance(found["left_hip"], found["left_knee"]) + tree.distance(
        found["left_knee"], found["left_ankle"]
    )
    found = _trunk(tree, rotations, found, leg) | found
    for side in SIDES:
        toe = _toe(tree, found[f"{side}_ankle"], leg)
        if toe is not None:
            found.setdefault(f"{side}_foot", toe)
    return {name: found[name] for name in SKELETON.names if name in found}, notes


def furthest(tree: Tree, joint: int) -> int | None:
    """The point below ``joint`` that is furthest from it: the tip of a foot, a hand or a head."""
    tip = max(tree.below[joint], key=lambda other: tree.distance(joint, other), default=None)
    return tip if tip is not None and tree.distance(joint, tip) > tree.tiny else None


def _first_is_left(tree: Tree, legs: Sequence[Limb], arms: Sequence[Limb], notes: list[str]) -> bool:
    """By the names, unless the body contradicts them: knees bend backwards and toes point forwards."""
    named = sum(
        tree.hints[a].side - tree.hints[b].side for pair in (legs, arms) for a, b in zip(*pair, strict=True)
    )
    left, seen = tree.direction([legs[1][0]], [legs[0][0]]), 0.0
    for hip, knee, ankle in legs:
        shin, tip = tree.direction([knee], [ankle]), furthest(tree, ankle)
        seen += (np.cross(tree.direction([hip], [knee]), shin) * left).sum(-1).mean()
        if tip is not None:
            seen += 0.5 * (np.cross(tree.direction([ankle], [tip]), shin) * left).sum(-1).mean()
    if named and seen * np.sign(named) > -0.6:
        return named > 0
    if abs(seen) < 0.1:
        raise NotHuman("neither its names nor its knees and feet tell left from right")
    if named:
        notes.append(
            "the rig is a mirror image: its joints named left are on its right, and are read as right"
        )
    return bool(seen > 0)


def _trunk(tree: Tree, rotations: np.ndarray, found: Mapping[str, int], leg: float) -> dict[str, int]:
    hips, shoulders = ([found[f"{side}_{joint}"] for side in SIDES] for joint in ("hip", "shoulder"))
    in_limbs = {joint for top in (*hips, *shoulders) for joint in (top, *tree.below[top])}
    free = [joint for joint in range(len(tree.parents)) if joint not in in_limbs and tree.children[joint]]

    def carrier(carried: Sequence[int], usual: int) -> int:
        """The bone that some joints ride on. It is not ``usual`` if position channels move them about."""

        def slip(bone: int) -> float:
            local = (tree.places[:, carried] - tree.places[:, [bone]]) @ rotations[:, bone]
            return float(np.linalg.norm(local.std(0), axis=-1).mean())

        if usual < 0:
            raise NotHuman("its limbs are not on one skeleton")
        near = [bone for bone in free if bone not in carried and tree.distance(bone, carried[0]) < 0.5 * leg]
        best = min(near, key=lambda bone: max(slip(bone), 1e-3 * leg), default=usual)  # ties go to ancestors
        return best if slip(best) < 0.5 * slip(usual) - 1e-3 * leg else usual

    pelvis = found["pelvis"] if "pelvis" in found else carrier(hips, tree.fork(*hips))
    collars = [carrier([joint], tree.parents[tree.spot(joint)]) for joint in shoulders]
    chest = found["spine3"] if "spine3" in found else carrier(collars, tree.fork(*collars))
    if "spine3" not in found and tree.hints[chest].part == "neck" and tree.parents[chest] >= 0:
        chest = tree.parents[chest]  # Biped hangs its clavicles from the neck
    spine = [joint for joint in tree.above[chest][::-1] if joint not in tree.above[pelvis]]
    spine = [joint for joint in spine[:-1] if not tree.hints[joint].helper] + spine[-1:]
    trunk = {"pelvis": pelvis}
    if spine:
        trunk |= {"spine1": spine[0], "spine2": spine[len(spine) // 2], "spine3": chest}
    if collars[0] != collars[1]:
        trunk |= {f"{side}_collar": collar for side, collar in zip(SIDES, collars, strict=True)}
    outside = {
        joint for top in collars if top not in tree.above[tree.fork(*collars)] for joint in tree.below[top]
    }
    others = [j for j in free if j not in outside and j not in collars and j not in tree.above[chest]]
    others += [j for j in tree.below[chest] if tree.hints[j].part == "head" and not tree.children[j]]
    head = found["head"] if "head" in found else _head(tree, others, hips, shoulders, leg)
    if head is not None:
        neck = [joint for joint in tree.above[head][1:] if joint not in tree.above[chest]]
        neck = [joint for joint in neck if not tree.hints[joint].helper]
        trunk |= {"head": head} | ({"neck": neck[-1]} if neck else {})
    return trunk


def _head(tree: Tree, others: list[int], hips: list[int], shoulders: list[int], leg: float) -> int | None:
    from_shoulders = tree.places - tree.places[:, shoulders].mean(1, keepdims=True)
    reach = np.linalg.norm(from_shoulders, axis=-1).mean(0) / leg
    height = (from_shoulders * tree.direction(hips, shoulders)[:, None]).sum(-1).mean(0) / leg
    aside = (
        np.abs((from_shoulders * tree.direction(shoulders[:1], shoulders[1:])[:, None]).sum(-1)).mean(0) / leg
    )
    near = [joint for joint in others if reach[joint] < 0.7 and not tree.hints[joint].helper]
    named = [joint for joint in near if tree.hints[joint].part == "head"]
    if named:
        return min(named, key=lambda joint: len(tree.above[joint]))
    # Without a name: up the neck to where eyes, jaw or hair branch off, or to the last joint below the crown.
    upright = [joint for joint in near if height[joint] > 0 and aside[joint] < 0.1 and reach[joint] < 0.34]
    top = max(upright, key=lambda joint: (height[joint], joint), default=None)
    if top is None:
        return None
    forks = [j for j in tree.above[top] if j in upright and len(tree.children[j]) > 1 and height[j] > 0.1]
    return forks[-1] if forks else top


def _toe(tree: Tree, ankle: int, leg: float) -> int | None:
    tip = furthest(tree, ankle)
    towards = [] if tip is None else tree.above[tip][: tree.above[tip].index(ankle)][::-1]
    named = [joint for joint in tree.below[ankle] if tree.hints[joint].part == "toe"]
    joints = (joint for joint in named + towards if tree.children[joint] and not tree.hints[joint].helper)
    return next((joint for joint in joints if tree.distance(ankle, joint) > 0.08 * leg), None)
