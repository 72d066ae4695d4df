"""BVH files in the styles of common rigs, made from a known motion, and a plain reference reader."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from zoo.body.kinematics import to_global
from zoo.body.skeleton import SKELETON

# Roles, their places in a T-pose (metres; x left, y up, z forward), and which of our joints turns them.
TRUNK = {
    "pelvis": ((0, 0.98, 0), "pelvis"),
    "spine1": ((0, 1.08, 0), "spine1"),
    "spine2": ((0, 1.20, 0), "spine2"),
    "spine3": ((0, 1.32, 0), "spine3"),
    "neck": ((0, 1.50, 0), "neck"),
    "head": ((0, 1.60, 0), "head"),
    "crown": ((0, 1.78, 0), "head"),
}
SIDED = {
    "hip": ((0.09, 0.93, 0), "hip"),
    "hip_twist": ((0.09, 0.71, 0), "hip"),
    "knee": ((0.09, 0.50, 0), "knee"),
    "knee_twist": ((0.09, 0.29, 0), "knee"),
    "ankle": ((0.09, 0.08, 0), "ankle"),
    "heel": ((0.09, 0.0, -0.05), "ankle"),
    "foot": ((0.09, 0.02, 0.13), "foot"),
    "collar": ((0.04, 1.44, 0), "collar"),
    "shoulder": ((0.18, 1.44, 0), "shoulder"),
    "shoulder_twist": ((0.32, 1.44, 0), "shoulder"),
    "elbow": ((0.46, 1.44, 0), "elbow"),
    "elbow_twist": ((0.60, 1.44, 0), "elbow"),
    "wrist": ((0.72, 1.44, 0), "wrist"),
}
MAIN = ("hip", "knee", "ankle", "foot", "collar", "shoulder", "elbow", "wrist")


@dataclass
class Style:
    trunk: str  # the names of pelvis, three spine joints, neck and head
    limbs: str  # the names of MAIN
    sided: tuple[str, str]  # patterns for a left and a right name
    axis: str = ""  # the local axis along each bone; empty for the world's axes
    flipped: bool = False  # the right side's axis points back to the parent
    arms_lowered: float = 0.0  # degrees, at rest
    twist: str = ""  # twist bones "in" the chain or "beside" it
    extras: tuple[str, ...] = ()
    parents: dict[str, str] = field(default_factory=dict)  # other than the usual ones, by role
    unit: float = 0.01
    world: tuple[float, float, float] = (0, 0, 0)  # xyz degrees from our axes to the file's
    order: str = "ZXY"
    all_positions: bool = False
    nameless: bool = False


_HIK = ("Hips,Spine,Spine1,Spine2,Neck,Head", "UpLeg,Leg,Foot,ToeBase,Shoulder,Arm,ForeArm,Hand")
_MIXAMO = (
    ",".join(f"mixamorig:{n}" for n in _HIK[0].split(",")),
    _HIK[1],
    ("mixamorig:Left{}", "mixamorig:Right{}"),
)
_Z_UP = (90, 0, 0)
_WORDS = ("Left{}", "Right{}")
_RIGIFY = (
    "DEF-spine,DEF-spine.001,DEF-spine.002,DEF-spine.003,DEF-spine.004,DEF-spine.006",
    "thigh,shin,foot,toe,shoulder,upper_arm,forearm,hand",
    ("DEF-{}.L", "DEF-{}.R"),
)
STYLES = {
    "mixamo": Style(*_MIXAMO, extras=("fingers", "crown")),
    "mixamo_bone_axes": Style(*_MIXAMO, axis="y", extras=("fingers", "crown"), all_positions=True),
    "motionbuilder": Style(*_HIK, _WORDS, twist="in", extras=("root",), unit=0.0254, order="XYZ"),
    "maya": Style(*_HIK, ("L_{}_jnt", "R_{}_jnt"), axis="x", flipped=True, order="ZYX"),
    "unreal": Style(
        "pelvis,spine_01,spine_02,spine_03,neck_01,head",
        "thigh,calf,foot,ball,clavicle,upperarm,lowerarm,hand",
        ("{}_l", "{}_r"), axis="x", flipped=True, twist="beside", extras=("root", "ik", "fingers"),
        world=_Z_UP, all_positions=True,
    ),
    "unity": Style(
        "Hips,Spine,Chest,UpperChest,Neck,Head",
        "UpperLeg,LowerLeg,Foot,Toes,Shoulder,UpperArm,LowerArm,Hand",
        _WORDS, arms_lowered=45, twist="beside", extras=("fingers", "face", "tail", "skirt", "wings"), unit=1,
        world=(0, 180, 0), order="YXZ",
    ),
    "rigify": Style(
        *_RIGIFY, arms_lowered=30, twist="in", extras=("root", "ik", "heel", "fingers"), unit=1, world=_Z_UP,
        order="XYZ", all_positions=True,
    ),
    "rigify_flat": Style(
        *_RIGIFY, twist="in", extras=("root",), parents={"hip": "root", "collar": "root", "shoulder": "root"},
        unit=1, world=_Z_UP, all_positions=True,
    ),
    "biped": Style(
        "Bip01 Pelvis,Bip01 Spine,Bip01 Spine1,Bip01 Spine2,Bip01 Neck,Bip01 Head",
        "Thigh,Calf,Foot,Toe0,Clavicle,UpperArm,Forearm,Hand",
        ("Bip01 L {}", "Bip01 R {}"), axis="x", extras=("root", "fingers", "crown"),
        parents={"hip": "spine1", "collar": "neck"}, unit=0.0254, world=_Z_UP, all_positions=True,
    ),
    "genesis": Style(
        "hip,abdomenLower,abdomenUpper,chestUpper,neckLower,head",
        "ThighBend,Shin,Foot,Toe,Collar,ShldrBend,ForearmBend,Hand",
        ("l{}", "r{}"), arms_lowered=45, twist="in", extras=("face", "fingers"), order="YZX",
    ),
    "xsens": Style(
        "Hips,Chest,Chest2,Chest3,Neck,Head", "Hip,Knee,Ankle,Toe,Collar,Shoulder,Elbow,Wrist",
        _WORDS, arms_lowered=90, unit=0.001, world=(90, 0, 90),
    ),
    "smpl": Style(
        "pelvis,spine1,spine2,spine3,neck,head", "hip,knee,ankle,foot,collar,shoulder,elbow,wrist",
        ("left_{}", "right_{}"), unit=0.1,
    ),
    "japanese": Style(
        "腰,上半身,上半身2,上半身3,首,頭", "足,ひざ,足首,つま先,肩,腕,ひじ,手首", ("左{}", "右{}"),
        arms_lowered=35,
    ),
}  # fmt: skip


def _bones(style, stretch):
    """By role: name, parent role, place in the T-pose, and the joint of ours that turns it."""
    bones = {}

    def add(role, name, parent, place, driver):
        bones[role] = (name, parent, stretch(np.array(place, float)), driver)

    above = None
    if "root" in style.extras:
        add("root", "root", None, (0, 0, 0), None)
        above = "root"
    names = [*style.trunk.split(","), "HeadTop_End"]
    for (role, (place, driver)), name in zip(TRUNK.items(), names, strict=True):
        if role != "crown" or "crown" in style.extras:
            add(role, name, above, place, driver)
            above = role
    for side, sign, pattern in zip(("left", "right"), (1, -1), style.sided, strict=True):
        names = dict(zip(MAIN, style.limbs.split(","), strict=True))
        for role, ((x, y, z), driver) in SIDED.items():
            beside = role == "heel" or (role.endswith("twist") and style.twist == "beside")
            if (role == "heel" and role not in style.extras) or (role.endswith("twist") and not style.twist):
                continue
            name = pattern.format(names.get(role) or ("heel" if role == "heel" else f"{names[driver]}_twist"))
            parent = style.parents.get(role) or {"hip": "pelvis", "collar": "spine3"}.get(role, above)
            add(f"{side}_{role}", name, parent, (sign * x, y, z), f"{side}_{driver}")
            above = above if beside else f"{side}_{role}"
        chains = []  # name, parent, first place, step, count, driver
        if "fingers" in style.extras:
            for finger, z in zip(
                ("Middle", "Thumb", "Index", "Ring", "Pinky"), (0, 4, 2, -2, -4), strict=True
            ):
                start = (0.81 - abs(z) / 100, 1.44, z / 100)
                chains.append((finger, f"{side}_wrist", start, (0.03, 0, 0), 3, f"{side}_wrist"))
        if "face" in style.extras:
            chains.append(("Eye", "head", (0.03, 1.67, 0.08), (0, 0, 0.02), 1, "head"))
            chains.append(("Hair", "head", (0.08, 1.72, -0.08), (0.01, -0.14, -0.02), 6, "head"))
        if "skirt" in style.extras:
            chains.append(("Skirt", "pelvis", (0.15, 0.95, 0.05), (0.04, -0.2, 0.02), 4, "pelvis"))
        if "wings" in style.extras:
            chains.append(("Wing", "spine3", (0.06, 1.35, -0.12), (0.4, 0.1, -0.2), 4, "spine3"))
        if "ik" in style.extras:
            chains.append(("ik_foot", "root", SIDED["ankle"][0], (0, 0, 0), 1, f"{side}_ankle"))
            chains.append(("ik_hand", "root", SIDED["wrist"][0], (0, 0, 0), 1, f"{side}_wrist"))
            chains.append(("knee_pole", "root", (0.09, 0.5, 0.6), (0, 0, 0), 1, f"{side}_hip"))
        for name, parent, start, step, count, driver in chains:
            for i in range(count):
                place = (np.array(start) + i * np.array(step)) * (sign, 1, 1)
                add(f"{side}_{name}{i}", pattern.format(f"{name}{i + 1}"), parent, place, driver)
                parent = f"{side}_{name}{i}"
    for i in range(5 if "tail" in style.extras else 0):
        add(f"tail{i}", f"Tail{i}", f"tail{i - 1}" if i else "pelvis", (0, 0.95, -0.1 - 0.2 * i), "pelvis")
    return bones


def along(driver):
    """The way that a bone runs in the T-pose."""
    side, _, joint = (driver or "").partition("_")
    usual = {
        "": (0, 1, 0),
        "hip": (0, -1, 0),
        "knee": (0, -1, 0),
        "ankle": (0, -0.06, 0.13),
        "foot": (0, 0, 1),
    }
    way = np.array(usual.get(joint, (1 if side == "left" else -1, 0, 0)), float)
    return way / np.linalg.norm(way)


def _axes(style, driver):
    """A bone's own axes in the T-pose, as columns."""
    side, _, joint = (driver or "").partition("_")
    if not style.axis or driver is None:
        raised = (
            style.arms_lowered * (joint in ("shoulder", "elbow", "wrist")) * (1 if side == "left" else -1)
        )
        return Rotation.from_euler("z", raised, degrees=True).as_matrix() @ world_of(style).T
    way = along(driver) * (-1 if style.flipped and side == "right" else 1)
    across = np.array((0, 1, 0) if abs(way[0]) > 0.5 else (1, 0, 0)) * (
        -1 if style.flipped and side == "right" else 1
    )
    return np.roll(np.stack([way, across, np.cross(way, across)], 1), "xyz".index(style.axis), axis=1)


def world_of(style):
    return Rotation.from_euler("xyz", style.world, degrees=True).as_matrix()


def write_rig(path, style, rotations, translation, fps=60, stretch=lambda place: place):
    """Write the motion on a rig whose limbs lie along the axes in the T-pose. Returns its names by role.

    ``stretch`` maps places in that pose to other ones, for other proportions.
    """
    bones, world, frames = _bones(style, stretch), world_of(style), len(rotations)
    rotated = dict(zip(SKELETON.names, to_global(rotations.double()).numpy().swapaxes(0, 1), strict=True))
    rotated[None] = np.broadcast_to(np.eye(3), (frames, 3, 3))
    rest = {role: place for role, (_, _, place, _) in _bones(Style(*_MIXAMO), stretch).items()}
    origin = {"pelvis": translation.double().numpy(), None: np.zeros((frames, 3))}
    rest[None] = np.zeros(3)
    for name, parent in zip(
        SKELETON.names[1:22], (SKELETON.names[p] for p in SKELETON.parents[1:22]), strict=True
    ):
        origin[name] = origin[parent] + rotated[parent] @ (rest[name] - rest[parent])
    pose = {None: (rotated[None], origin[None], np.eye(3), np.zeros(3))}
    for role, (_, _, place, driver) in bones.items():
        at = origin[driver] + rotated[driver] @ (place - rest[driver])
        pose[role] = (
            world @ rotated[driver] @ _axes(style, driver),
            at @ world.T,
            _axes(style, driver),
            place,
        )
    names = {role: f"Bone.{i:03d}" if style.nameless else bones[role][0] for i, role in enumerate(bones)}
    lines, columns = ["HIERARCHY"], []

    def offset(metres):
        return "OFFSET " + " ".join(f"{value / style.unit:.6f}" for value in metres)

    def write(role):
        _, parent, place, driver = bones[role]
        (rotation, at, axes, _), (above, above_at, above_axes, above_place) = pose[role], pose[parent]
        moves = style.all_positions or role in ("root", "pelvis")
        lines.extend([f"{'JOINT' if parent else 'ROOT'} {names[role]}", "{"])
        lines.append(offset((above_axes.T if parent else world) @ (place - above_place)))
        channels = ["Xposition", "Yposition", "Zposition"] * moves + [f"{a}rotation" for a in style.order]
        lines.append(f"CHANNELS {len(channels)} {' '.join(channels)}")
        if moves:
            columns.append(np.einsum("tji,tj->ti", above, at - above_at) / style.unit)
        local = Rotation.from_matrix(above.swapaxes(1, 2) @ rotation)
        with warnings.catch_warnings(action="ignore"):  # of gimbal lock
            columns.append(local.as_euler(style.order, degrees=True))
        children = [child for child in bones if bones[child][1] == role]
        for child in children:
            write(child)
        if not children:
            length = 0.17 if role in ("head", "left_wrist", "right_wrist") else 0.04
            lines.extend(["End Site", "{", offset(axes.T @ along(driver) * length), "}"])
        lines.append("}")

    write(next(iter(bones)))
    lines += ["MOTION", f"Frames: {frames}", f"Frame Time: {1 / fps:.6f}"]
    lines += [" ".join(f"{value:.5f}" for value in row) for row in np.hstack(columns)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return names


def joint_positions(path):
    """Positions (T, 3) by joint name, in the file's axes and units. It shares no code with the product."""
    head, _, motion = path.read_text(encoding="utf-8").partition("MOTION")
    values = np.array(motion.split()[5:], float).reshape(int(motion.split()[1]), -1)
    stack, found, column = [(Rotation.identity(len(values)), np.zeros((len(values), 3)))], {}, 0
    for key, *words in filter(None, map(str.split, head.splitlines())):
        if key in ("ROOT", "JOINT", "End"):
            name = " ".join(words)
            stack.append(stack[-1])
        elif key == "OFFSET":
            shift = np.tile(np.array(words, float), (len(values), 1))
        elif key == "CHANNELS":
            rotation, place = stack[-1]
            own = rotation
            for channel in words[1:]:
                axis = "XYZ".index(channel[0])
                if channel.endswith("position"):
                    shift[:, axis] = values[:, column]
                else:
                    own = own * Rotation.from_rotvec(
                        np.outer(values[:, column], np.eye(3)[axis]), degrees=True
                    )
                column += 1
            found[name] = place + rotation.apply(shift)
            stack[-1] = (own, found[name])
        elif key == "}":
            stack.pop()
    return found
