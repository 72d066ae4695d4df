"""Reading a BVH file of any human rig onto the common skeleton."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.kinematics import to_local
from zoo.body.rotations import turn_onto
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError, check_choice, check_number
from zoo.formats.motion.base import MAX_FPS, Motion
from zoo.formats.motion.bvh_file import Bvh, parse_bvh
from zoo.formats.motion.bvh_writer import NAMES
from zoo.formats.retarget import bone_frames
from zoo.formats.retarget.bone_frames import PARENTS, Sample, limb_axis
from zoo.formats.retarget.bone_names import hint
from zoo.formats.retarget.humanoid import LIMB_JOINTS, SIDES, match_joints
from zoo.formats.retarget.limbs import NotHuman, Tree
from zoo.formats.retarget.transfer import LIMBS, pelvis_path

UNITS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "inch": 0.0254, "foot": 0.3048, "cmu": 0.0254 / 0.45}
_ADULT_LEG, _OUR_LEG = (0.62, 1.05), 0.815  # metres from hip to ankle
# For each up axis: the rotation from the file's world to ours, and a prior that is added to its score.
_WORLDS = {
    "y": ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], 0.2),
    "z": ([[1, 0, 0], [0, 0, 1], [0, -1, 0]], 0.1),
    "x": ([[0, -1, 0], [1, 0, 0], [0, 0, 1]], -0.6),
    "-y": ([[-1, 0, 0], [0, -1, 0], [0, 0, 1]], -0.6),
    "-z": ([[1, 0, 0], [0, 0, -1], [0, 1, 0]], -0.6),
    "-x": ([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], -0.6),
}
_SAMPLES, _CHUNK = 128, 4096


@dataclass(frozen=True)
class BvhOptions:
    """Overrides for what the reader otherwise works out."""

    joints: Mapping[str, str] = field(default_factory=dict)  # our joint names to the file's
    up: str | None = None
    unit: str | float | None = None  # a key of UNITS, or metres

    def __post_init__(self) -> None:
        if not isinstance(self.joints, Mapping):
            raise UserError(f"joints={self.joints} must map our names to the file's, as in {{head: Skull}}.")
        for name in self.joints:
            check_choice("joint", name, SKELETON.names)
        if self.up is not None:
            check_choice("up", self.up, _WORLDS)
        if isinstance(self.unit, str):
            check_choice("unit", self.unit, UNITS)
        elif self.unit is not None:
            check_number("unit", self.unit, 1e-9)


def read_bvh(path: Path, options: BvhOptions | None = None) -> Motion:
    """Retarget a file. Thighs, shins, upper arms and forearms point exactly as in it."""
    options, bvh = options or BvhOptions(), parse_bvh(path)
    own_format = sorted(joint.name for joint in bvh.joints if joint.name) == sorted(NAMES.values())
    given = {
        name: _find(bvh, str(theirs), path)
        for name, theirs in {**(NAMES if own_format else {}), **options.joints}.items()
    }
    notes = []
    if not own_format and (skipped := _reference_frames(bvh)):
        bvh.values = bvh.values[skipped:]
        notes.append(f"left out the first {skipped} frame(s): a reference pose put before the motion")
    rows = bvh.values[torch.linspace(0, len(bvh.values) - 1, min(len(bvh.values), _SAMPLES)).long()]
    rotations, positions = bvh.pose(rows)
    tree = Tree(
        [joint.parent for joint in bvh.joints], [hint(joint.name) for joint in bvh.joints], positions.numpy()
    )
    try:
        joints, match_notes = match_joints(tree, rotations.numpy(), given)
    except NotHuman as error:
        raise UserError(
            f"{path}: not recognised as a human body: {error}. If it is one, name its hips, knees, ankles, "
            "shoulders, elbows and wrists with the option joints={left_hip: NAME, ...}."
        ) from error
    if (
        sum(
            joint.parent < 0 and len(tree.descendants[j]) > len(LIMB_JOINTS)
            for j, joint in enumerate(bvh.joints)
        )
        > 1
    ):
        notes.append(
            f"holds several skeletons; only '{bvh.joints[tree.ancestors[joints['pelvis']][-1]].name}' is read"
        )
    sample = Sample(tree, rotations, bvh.zero_pose(rows), joints, _bones(tree, joints, given))

    standing = bone_frames.standing_frame(sample)
    alignments = None if standing is None else bone_frames.alignments_from_pose(sample, standing)
    if alignments is None or not (own_format or bone_frames.bends_naturally(sample, alignments)):
        alignments = bone_frames.alignments_from_motion(sample)
    leg = (
        sum(tree.distance(joints[a], joints[b]) for a, b in LIMBS.items() if a.endswith(("hip", "knee"))) / 2
    )
    up = options.up
    if own_format and standing is not None and standing[1, 1] > 0.9:
        up = up or "y"
    bvh, up = _find_up_axis(bvh, rows, sample, standing, leg, up, notes)
    metres = _metres_per_unit(leg, options.unit, notes)
    local, translation = _retarget(bvh, sample, alignments, _world(up), metres, move_twist=not own_format)
    return Motion(local, translation, bvh.fps, notes=notes + match_notes)


def _find(bvh: Bvh, name: str, path: Path) -> int:
    names = [joint.name for joint in bvh.joints]
    for spelling in (str, str.lower, lambda text: text.lower().rpartition(":")[2]):
        found = [index for index, other in enumerate(names) if other and spelling(other) == spelling(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise UserError(f"{path}: {len(found)} joints are called '{name}'. Rename them in the file.")
    close = ", ".join(get_close_matches(name, [other for other in names if other], 3, 0.0))
    raise UserError(f"{path} has no joint '{name}', which the option joints names. The closest: {close}.")


def _reference_frames(bvh: Bvh) -> int:
    """The number of leading frames that jump from a reference pose to the motion, perhaps smoothed."""
    max_frames = max(1, round(0.05 * bvh.fps))
    if len(bvh.values) < max_frames + 2 or bvh.fps > MAX_FPS:
        return 0
    positions = bvh.pose(bvh.values[: 2 * max_frames + 4])[1]
    size = (positions[0] - positions[0].mean(0)).norm(dim=-1).max()
    steps = positions.diff(dim=0).norm(dim=-1).amax(-1)
    normal_step = steps[max_frames:].max()
    count = int((steps > 2 * normal_step).cumprod(0).sum())
    return count if steps[0] > 5 * normal_step and steps[:count].sum() > 0.2 * size else 0


def _bones(tree: Tree, joints: Mapping[str, int], given: Mapping[str, int]) -> dict[str, int]:
    """The bone whose rotation each of our joints takes. A joint that the rig lacks follows its parent."""
    bones: dict[str, int] = {}
    for name in SKELETON.names:
        bone = joints[name] if name in joints else bones[PARENTS[name]]
        if name in LIMBS and bone in tree.ancestors[joints[LIMBS[name]]]:
            bone = tree.parents[joints[LIMBS[name]]]  # the last twist bone, if the limb has any
        elif name.endswith(("wrist", "ankle")) and name.replace("wrist", "hand") not in given.keys() - {name}:
            # A joint may be split into several at one position: take the last before the bone proper.
            while tree.children[bone] and all(
                tree.bone_lengths[j] <= tree.epsilon for j in tree.children[bone]
            ):
                bone = max(tree.children[bone], key=lambda child: len(tree.descendants[child]))
        bones[name] = bone
    return bones


def _world(up: str) -> Tensor:
    return torch.tensor(_WORLDS[up][0], dtype=torch.float64)


def _find_up_axis(
    bvh: Bvh,
    rows: Tensor,
    sample: Sample,
    standing: Tensor | None,
    leg: float,
    up: str | None,
    notes: list[str],
) -> tuple[Bvh, str]:
    """The up axis and the meaning of the root's channels that put the body upright on the floor."""
    hips, tree = sample.left_and_right("hip"), sample.tree
    body_axis = tree.direction(sample.left_and_right("ankle"), hips) + tree.direction(
        hips, sample.left_and_right("shoulder")
    )
    upright = {axis: float(body_axis.mean(0) @ _world(axis)[1].numpy()) / 2 for axis in _WORLDS}
    roots = tree.ancestors[sample.joints["pelvis"]]
    replacing = [
        replace(joint, relative=False) if j in roots else joint for j, joint in enumerate(bvh.joints)
    ]
    scored = []
    for variant in (bvh, replace(bvh, joints=replacing)):
        positions = variant.pose(rows, list(sample.joints.values()))[1]
        for axis in [up] if up else _WORLDS:
            vertical, prior = _world(axis)[1], _WORLDS[axis][1]
            lowest = (positions @ vertical).amin(1) / leg
            on_floor = (-(lowest / torch.where(lowest < 0, 0.08, 0.3)).square()).exp().mean()
            at_rest = 0.0 if standing is None else 0.5 * float(standing[:, 1] @ vertical)
            scored.append((upright[axis] + float(on_floor) + at_rest + prior, variant, axis))
    _, variant, axis = max(scored, key=lambda item: item[0])
    if not up and upright[axis] < 0.5:
        notes.append(f"the body is seldom upright; {axis} was taken as up, and the option up overrides that")
    return variant, axis


def _metres_per_unit(leg: float, unit: str | float | None, notes: list[str]) -> float:
    """Metres per unit of the file, which BVH does not state."""
    if unit is not None:
        return UNITS[unit] if isinstance(unit, str) else unit
    for metres in UNITS.values():
        if _ADULT_LEG[0] <= leg * metres <= _ADULT_LEG[1]:
            return metres
    notes.append(
        f"legs {leg:.3g} long fit no usual unit, so the rig was scaled to an adult; "
        "the option unit overrides that"
    )
    return _OUR_LEG / leg


def _retarget(
    bvh: Bvh, sample: Sample, alignments: Mapping[str, Tensor], world: Tensor, metres: float, move_twist: bool
) -> tuple[Tensor, Tensor]:
    # An elbow that is a pure hinge leaves the forearm's twist to the hand, where no sensor would see it.
    hinged = []
    for side in SIDES if move_twist else ():
        upper, lower = (
            sample.rotations[:, sample.bones[n]] @ alignments[n]
            for n in (f"{side}_shoulder", f"{side}_elbow")
        )
        if _twist(upper, lower, limb_axis(f"{side}_elbow")).abs().max() < math.radians(8):
            hinged.append(side)
    wanted = sorted({*sample.bones.values(), *(sample.joints[name] for name in LIMB_JOINTS)})
    local, translation = torch.empty(len(bvh.values), len(SKELETON), 3, 3), torch.empty(len(bvh.values), 3)
    for start in range(0, len(bvh.values), _CHUNK):
        rotations, positions = bvh.pose(bvh.values[start : start + _CHUNK], wanted)
        bone_rotations = dict(zip(wanted, (world @ rotations).unbind(1), strict=True))
        position = {name: positions[:, wanted.index(sample.joints[name])] @ world.T for name in LIMB_JOINTS}
        aligned = {name: bone_rotations[bone] @ alignments[name] for name, bone in sample.bones.items()}
        for name, child in LIMBS.items():  # position channels and bendy bones can take a limb off its bone
            aligned[name] = (
                turn_onto(aligned[name] @ limb_axis(name), position[child] - position[name]) @ aligned[name]
            )
        for side in hinged:
            elbow, wrist = f"{side}_elbow", f"{side}_wrist"
            angle = _twist(
                aligned[elbow], bone_rotations[sample.joints[wrist]] @ alignments[wrist], limb_axis(elbow)
            )
            aligned[elbow] = aligned[elbow] @ roma.rotvec_to_rotmat(angle[:, None] * limb_axis(elbow))
        between_hips = (position["left_hip"] + position["right_hip"]) / 2 * metres
        local[start : start + _CHUNK] = to_local(torch.stack(list(aligned.values()), dim=1))
        translation[start : start + _CHUNK] = pelvis_path(between_hips, aligned["pelvis"])
    return local, translation


def _twist(parent: Tensor, child: Tensor, axis: Tensor) -> Tensor:
    """The angle by which ``child`` is turned about ``axis``, beyond its swing away from ``parent``."""
    xyzw = normalize(roma.rotmat_to_unitquat(parent.mT @ child), dim=-1)
    return 2 * torch.atan2((xyzw[:, :3] @ axis) * xyzw[:, 3].sign(), xyzw[:, 3].abs())
