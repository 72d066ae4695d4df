"""Matching the joints of an unknown rig to ours."""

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
"""The twelve joints from which the others can be found."""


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
            if tree.distance(found[upper], found[lower]) <= tree.epsilon or tree.parents[found[lower]] < 0:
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


def furthest_descendant(tree: Tree, joint: int) -> int | None:
    """The point below ``joint`` that is furthest from it: the tip of a foot, a hand or a head."""
    tip = max(tree.descendants[joint], key=lambda other: tree.distance(joint, other), default=None)
    return tip if tip is not None and tree.distance(joint, tip) > tree.epsilon else None


def _first_is_left(tree: Tree, legs: Sequence[Limb], arms: Sequence[Limb], notes: list[str]) -> bool:
    """Decide by the names, unless the geometry contradicts them: shins bend back and toes point forwards."""
    name_vote = sum(
        tree.hints[a].side - tree.hints[b].side for pair in (legs, arms) for a, b in zip(*pair, strict=True)
    )
    left, geometric_vote = tree.direction([legs[1][0]], [legs[0][0]]), 0.0
    for hip, knee, ankle in legs:
        shin, tip = tree.direction([knee], [ankle]), furthest_descendant(tree, ankle)
        geometric_vote += (np.cross(tree.direction([hip], [knee]), shin) * left).sum(-1).mean()
        if tip is not None:
            geometric_vote += 0.5 * (np.cross(tree.direction([ankle], [tip]), shin) * left).sum(-1).mean()
    if name_vote and geometric_vote * np.sign(name_vote) > -0.6:
        return name_vote > 0
    if abs(geometric_vote) < 0.1:
        raise NotHuman("neither its names nor its knees and feet tell left from right")
    if name_vote:
        notes.append(
            "the rig is a mirror image: its joints named left are on its right, and are read as right"
        )
    return bool(geometric_vote > 0)


def _trunk(tree: Tree, rotations: np.ndarray, found: Mapping[str, int], leg: float) -> dict[str, int]:
    hips, shoulders = ([found[f"{side}_{joint}"] for side in SIDES] for joint in ("hip", "shoulder"))
    in_limbs = {joint for top in (*hips, *shoulders) for joint in (top, *tree.descendants[top])}
    free = [joint for joint in range(len(tree.parents)) if joint not in in_limbs and tree.children[joint]]

    def rigid_parent(attached: Sequence[int], default: int) -> int:
        """The bone that some joints move with: ``default``, unless position channels detach them."""

        def relative_motion(bone: int) -> float:
            local = (tree.positions[:, attached] - tree.positions[:, [bone]]) @ rotations[:, bone]
            return float(np.linalg.norm(local.std(0), axis=-1).mean())

        if default < 0:
            raise NotHuman("its limbs are not on one skeleton")
        near = [
            bone for bone in free if bone not in attached and tree.distance(bone, attached[0]) < 0.5 * leg
        ]
        best = min(
            near, key=lambda bone: max(relative_motion(bone), 1e-3 * leg), default=default
        )  # ties go to ancestors
        return best if relative_motion(best) < 0.5 * relative_motion(default) - 1e-3 * leg else default

    pelvis = found["pelvis"] if "pelvis" in found else rigid_parent(hips, tree.common_ancestor(*hips))
    collars = [rigid_parent([joint], tree.parents[tree.first_coincident(joint)]) for joint in shoulders]
    chest = found["spine3"] if "spine3" in found else rigid_parent(collars, tree.common_ancestor(*collars))
    if "spine3" not in found and tree.hints[chest].part == "neck" and tree.parents[chest] >= 0:
        chest = tree.parents[chest]  # Biped hangs its clavicles from the neck
    spine = [joint for joint in tree.ancestors[chest][::-1] if joint not in tree.ancestors[pelvis]]
    spine = [joint for joint in spine[:-1] if not tree.hints[joint].helper] + spine[-1:]
    trunk = {"pelvis": pelvis}
    if spine:
        trunk |= {"spine1": spine[0], "spine2": spine[len(spine) // 2], "spine3": chest}
    if collars[0] != collars[1]:
        trunk |= {f"{side}_collar": collar for side, collar in zip(SIDES, collars, strict=True)}
    outside = {
        joint
        for top in collars
        if top not in tree.ancestors[tree.common_ancestor(*collars)]
        for joint in tree.descendants[top]
    }
    others = [j for j in free if j not in outside and j not in collars and j not in tree.ancestors[chest]]
    others += [j for j in tree.descendants[chest] if tree.hints[j].part == "head" and not tree.children[j]]
    head = found["head"] if "head" in found else _head(tree, others, hips, shoulders, leg)
    if head is not None:
        neck = [joint for joint in tree.ancestors[head][1:] if joint not in tree.ancestors[chest]]
        neck = [joint for joint in neck if not tree.hints[joint].helper]
        trunk |= {"head": head} | ({"neck": neck[-1]} if neck else {})
    return trunk


def _head(tree: Tree, others: list[int], hips: list[int], shoulders: list[int], leg: float) -> int | None:
    from_shoulders = tree.positions - tree.positions[:, shoulders].mean(1, keepdims=True)
    distance = np.linalg.norm(from_shoulders, axis=-1).mean(0) / leg
    height = (from_shoulders * tree.direction(hips, shoulders)[:, None]).sum(-1).mean(0) / leg
    lateral = (
        np.abs((from_shoulders * tree.direction(shoulders[:1], shoulders[1:])[:, None]).sum(-1)).mean(0) / leg
    )
    near = [joint for joint in others if distance[joint] < 0.7 and not tree.hints[joint].helper]
    named = [joint for joint in near if tree.hints[joint].part == "head"]
    if named:
        return min(named, key=lambda joint: len(tree.ancestors[joint]))
    # Without a name: up the neck to where eyes, jaw or hair branch off, or to the last joint below the crown.
    upright = [
        joint for joint in near if height[joint] > 0 and lateral[joint] < 0.1 and distance[joint] < 0.34
    ]
    top = max(upright, key=lambda joint: (height[joint], joint), default=None)
    if top is None:
        return None
    forks = [j for j in tree.ancestors[top] if j in upright and len(tree.children[j]) > 1 and height[j] > 0.1]
    return forks[-1] if forks else top


def _toe(tree: Tree, ankle: int, leg: float) -> int | None:
    tip = furthest_descendant(tree, ankle)
    towards = [] if tip is None else tree.ancestors[tip][: tree.ancestors[tip].index(ankle)][::-1]
    named = [joint for joint in tree.descendants[ankle] if tree.hints[joint].part == "toe"]
    joints = (joint for joint in named + towards if tree.children[joint] and not tree.hints[joint].helper)
    return next((joint for joint in joints if tree.distance(ankle, joint) > 0.08 * leg), None)
