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
# Up axis: the rows that turn the file's world into ours, and how much evidence it is spared or needs.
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
    ours = sorted(joint.name for joint in bvh.joints if joint.name) == sorted(NAMES.values())
    given = {
        name: _find(bvh, str(theirs), path)
        for name, theirs in {**(NAMES if ours else {}), **options.joints}.items()
    }
    notes = []
    if not ours and (lead_in := _lead_in(bvh)):
        bvh.values = bvh.values[lead_in:]
        notes.append(f"left out the first {lead_in} frame(s): a reference pose put before the motion")
    rows = bvh.values[torch.linspace(0, len(bvh.values) - 1, min(len(bvh.values), _SAMPLES)).long()]
    rotations, places = bvh.pose(rows)
    tree = Tree(
        [joint.parent for joint in bvh.joints], [hint(joint.name) for joint in bvh.joints], places.numpy()
    )
    try:
        joints, remarks = match_joints(tree, rotations.numpy(), given)
    except NotHuman as error:
        raise UserError(
            f"{path}: not recognised as a human body: {error}. If it is one, name its hips, knees, ankles, "
            "shoulders, elbows and wrists with the option joints={left_hip: NAME, ...}."
        ) from error
    if (
        sum(joint.parent < 0 and len(tree.below[j]) > len(LIMB_JOINTS) for j, joint in enumerate(bvh.joints))
        > 1
    ):
        notes.append(
            f"holds several skeletons; only '{bvh.joints[tree.above[joints['pelvis']][-1]].name}' is read"
        )
    sample = Sample(tree, rotations, bvh.zero_pose(rows), joints, _bones(tree, joints, given))

    standing = bone_frames.standing_frame(sample)
    seats = None if standing is None else bone_frames.seats_from_pose(sample, standing)
    if seats is None or not (ours or bone_frames.bends_naturally(sample, seats)):
        seats = bone_frames.seats_from_motion(sample)
    leg = (
        sum(tree.distance(joints[a], joints[b]) for a, b in LIMBS.items() if a.endswith(("hip", "knee"))) / 2
    )
    up = options.up
    if ours and standing is not None and standing[1, 1] > 0.9:
        up = up or "y"
    bvh, up = _ground(bvh, rows, sample, standing, leg, up, notes)
    metres = _metres(leg, options.unit, notes)
    local, translation = _retarget(bvh, sample, seats, _world(up), metres, move_twist=not ours)
    return Motion(local, translation, bvh.fps, notes=notes + remarks)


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


def _lead_in(bvh: Bvh) -> int:
    """The frames in which the body leaps from a reference pose to the motion. A filter may smear that."""
    most = max(1, round(0.05 * bvh.fps))
    if len(bvh.values) < most + 2 or bvh.fps > MAX_FPS:
        return 0
    places = bvh.pose(bvh.values[: 2 * most + 4])[1]
    size = (places[0] - places[0].mean(0)).norm(dim=-1).max()
    steps = places.diff(dim=0).norm(dim=-1).amax(-1)
    calm = steps[most:].max()
    count = int((steps > 2 * calm).cumprod(0).sum())
    return count if steps[0] > 5 * calm and steps[:count].sum() > 0.2 * size else 0


def _bones(tree: Tree, joints: Mapping[str, int], given: Mapping[str, int]) -> dict[str, int]:
    """The bone whose rotation each of our joints takes. A joint that the rig lacks follows its parent."""
    bones: dict[str, int] = {}
    for name in SKELETON.names:
        bone = joints[name] if name in joints else bones[PARENTS[name]]
        if name in LIMBS and bone in tree.above[joints[LIMBS[name]]]:
            bone = tree.parents[joints[LIMBS[name]]]  # the last twist bone, if the limb has any
        elif name.endswith(("wrist", "ankle")) and name.replace("wrist", "hand") not in given.keys() - {name}:
            # A joint may be split into several at one spot: take the last before the bone proper.
            while tree.children[bone] and all(tree.bones[j] <= tree.tiny for j in tree.children[bone]):
                bone = max(tree.children[bone], key=lambda child: len(tree.below[child]))
        bones[name] = bone
    return bones


def _world(up: str) -> Tensor:
    return torch.tensor(_WORLDS[up][0], dtype=torch.float64)


def _ground(
    bvh: Bvh,
    rows: Tensor,
    sample: Sample,
    standing: Tensor | None,
    leg: float,
    up: str | None,
    notes: list[str],
) -> tuple[Bvh, str]:
    """The up axis, and the reading of the root's channels, that put the body upright and on the floor."""
    hips, tree = sample.both("hip"), sample.tree
    stature = tree.direction(sample.both("ankle"), hips) + tree.direction(hips, sample.both("shoulder"))
    upright = {axis: float(stature.mean(0) @ _world(axis)[1].numpy()) / 2 for axis in _WORLDS}
    roots = tree.above[sample.joints["pelvis"]]
    replacing = [replace(joint, adds=False) if j in roots else joint for j, joint in enumerate(bvh.joints)]
    scored = []
    for reading in (bvh, replace(bvh, joints=replacing)):
        places = reading.pose(rows, list(sample.joints.values()))[1]
        for axis in [up] if up else _WORLDS:
            vertical, prior = _world(axis)[1], _WORLDS[axis][1]
            lowest = (places @ vertical).amin(1) / leg
            on_floor = (-(lowest / torch.where(lowest < 0, 0.08, 0.3)).square()).exp().mean()
            at_rest = 0.0 if standing is None else 0.5 * float(standing[:, 1] @ vertical)
            scored.append((upright[axis] + float(on_floor) + at_rest + prior, reading, axis))
    _, reading, axis = max(scored, key=lambda item: item[0])
    if not up and upright[axis] < 0.5:
        notes.append(f"the body is seldom upright; {axis} was taken as up, and the option up overrides that")
    return reading, axis


def _metres(leg: float, unit: str | float | None, notes: list[str]) -> float:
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
    bvh: Bvh, sample: Sample, seats: Mapping[str, Tensor], world: Tensor, metres: float, move_twist: bool
) -> tuple[Tensor, Tensor]:
    # An elbow that is a pure hinge leaves the forearm's twist to the hand, where no sensor would see it.
    hinged = []
    for side in SIDES if move_twist else ():
        upper, lower = (
            sample.rotations[:, sample.bones[n]] @ seats[n] for n in (f"{side}_shoulder", f"{side}_elbow")
        )
        if _twist(upper, lower, limb_axis(f"{side}_elbow")).abs().max() < math.radians(8):
            hinged.append(side)
    wanted = sorted({*sample.bones.values(), *(sample.joints[name] for name in LIMB_JOINTS)})
    local, translation = torch.empty(len(bvh.values), len(SKELETON), 3, 3), torch.empty(len(bvh.values), 3)
    for start in range(0, len(bvh.values), _CHUNK):
        rotations, places = bvh.pose(bvh.values[start : start + _CHUNK], wanted)
        turned = dict(zip(wanted, (world @ rotations).unbind(1), strict=True))
        at = {name: places[:, wanted.index(sample.joints[name])] @ world.T for name in LIMB_JOINTS}
        ours = {name: turned[bone] @ seats[name] for name, bone in sample.bones.items()}
        for name, child in LIMBS.items():  # position channels and bendy bones can take a limb off its bone
            ours[name] = turn_onto(ours[name] @ limb_axis(name), at[child] - at[name]) @ ours[name]
        for side in hinged:
            elbow, wrist = f"{side}_elbow", f"{side}_wrist"
            angle = _twist(ours[elbow], turned[sample.joints[wrist]] @ seats[wrist], limb_axis(elbow))
            ours[elbow] = ours[elbow] @ roma.rotvec_to_rotmat(angle[:, None] * limb_axis(elbow))
        between_hips = (at["left_hip"] + at["right_hip"]) / 2 * metres
        local[start : start + _CHUNK] = to_local(torch.stack(list(ours.values()), dim=1))
        translation[start : start + _CHUNK] = pelvis_path(between_hips, ours["pelvis"])
    return local, translation


def _twist(parent: Tensor, child: Tensor, axis: Tensor) -> Tensor:
    """The angle by which ``child`` is turned about ``axis``, beyond its swing away from ``parent``."""
    xyzw = normalize(roma.rotmat_to_unitquat(parent.mT @ child), dim=-1)
    return 2 * torch.atan2((xyzw[:, :3] @ axis) * xyzw[:, 3].sign(), xyzw[:, 3].abs())
