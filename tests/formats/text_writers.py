"""Small MVNX and ASF/AMC files. The motion in them is generated."""

import numpy as np
import roma
import torch

from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.sensors.layout import ALL_SENSORS

_XSENS = {
    "Pelvis": "pelvis", "L5": "spine1", "L3": "spine1", "T12": "spine2", "T8": "spine3",
    "Neck": "neck", "Head": "head",
    **{
        side.title() + segment: f"{side}_{joint}"
        for pairs in (
            (("Shoulder", "collar"), ("UpperArm", "shoulder"), ("ForeArm", "elbow"), ("Hand", "wrist")),
            (("UpperLeg", "hip"), ("LowerLeg", "knee"), ("Foot", "ankle"), ("Toe", "foot")),
        )
        for side in ("right", "left")
        for segment, joint in pairs
    },
}  # fmt: skip


def mvnx_file(path, source, version=4):
    """A suit of fifteen sensors, each worn askew, on segments with the built-in body's bones.

    As in real files, the T-pose frame is a natural stance, and version 3 gives the arms other axes.
    """

    def vectors(values):
        return " ".join(f"{value:.6f}" for value in values[..., [2, 0, 1]].flatten().tolist())

    def quaternions(matrices):
        return " ".join(
            f"{v:.6f}" for v in roma.rotmat_to_unitquat(matrices)[..., [3, 2, 0, 1]].flatten().tolist()
        )

    joints, offsets = SKELETON.index(*_XSENS.values()), torch.tensor(SKELETON.offsets)
    worn = [
        segment for segment, joint in zip(_XSENS, joints, strict=True) if joint in site_joints(ALL_SENSORS)
    ]
    columns = [site_joints(ALL_SENSORS).index(*SKELETON.index(_XSENS[segment])) for segment in worn]
    sensors = source.sensor_orientation[:, columns] @ roma.rotvec_to_rotmat(
        torch.linspace(-2, 2, 45).view(15, 3)
    )
    specific_force = source.sensor_acceleration[:, columns]
    if version < 4:
        specific_force = (sensors.mT @ (specific_force + torch.tensor([0, 9.81, 0]))[..., None])[..., 0]
    tag, pos = ("sensorFreeAcceleration", "pos_b") if version >= 4 else ("sensorAcceleration", "pos_s")
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<mvnx xmlns="http://www.xsens.com/mvn/mvnx" version="{version}">',
    ]
    lines += ['<subject label="Suit é" frameRate="60" segmentCount="23">', "<segments>"]
    for segment, joint in zip(_XSENS, joints, strict=True):
        points = "".join(
            f'<point label="j{name.title().replace("_", "")}"><{pos}>{vectors(offsets[i])}</{pos}></point>'
            for i, name in enumerate(SKELETON.names)
            if SKELETON.parents[i] == joint
        )
        lines.append(f'<segment label="{segment}"><points>{points}</points></segment>')
    lines += [
        "</segments>",
        "<sensors>",
        *(f'<sensor label="{segment}"/>' for segment in worn),
        "</sensors>",
        "<frames>",
    ]
    axes, stance = torch.eye(3).repeat(2, len(_XSENS), 1, 1)
    for row, segment in enumerate(_XSENS):
        stance[row] = about("x", torch.tensor({"Pelvis": -0.1, "Head": 0.23}.get(segment, 0.0)))
        if version < 4 and segment.endswith(("Arm", "Hand")):
            quarter = torch.tensor(torch.pi / 2 * (1 if segment.startswith("Left") else -1))
            axes[row] = about("z", quarter) @ about("y", quarter * ("Upper" not in segment))
    if version >= 4:
        lines.append(f'<frame type="identity"><orientation>{"1 0 0 0 " * 23}</orientation></frame>')
    lines.append(f'<frame type="tpose"><orientation>{quaternions(stance @ axes)}</orientation></frame>')
    world, positions = to_global(source.rotations)[:, joints] @ axes, source.joints[:, joints]
    positions[:, 0] = source.joints[:, 1:3].mean(1)
    for t in range(len(source)):
        lines += [
            f'<frame time="{round(t * 1000 / 60)}" index="{t}" type="normal">',
            f"<orientation>{quaternions(world[t])}</orientation>",
            f"<position>{vectors(positions[t])}</position>",
            f"<{tag}>{vectors(specific_force[t])}</{tag}>",
            f"<sensorOrientation>{quaternions(sensors[t])}</sensorOrientation>",
            "</frame>",
        ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, "</frames>", "</subject>", "</mvnx>", ""]), encoding="utf-8")
    return path


_ACCLAIM = {  # bone: parent, direction, length in the file's units, degrees of freedom
    "lowerback": ("root", (0, 1, 0), 2, "xyz"), "upperback": ("lowerback", (0, 1, 0), 2, "xyz"),
    "thorax": ("upperback", (0, 1, 0), 2, "xyz"), "lowerneck": ("thorax", (0, 1, 0), 1.5, "xyz"),
    "head": ("lowerneck", (0, 1, 0), 1.5, "xyz"),
    **{
        side + bone: (parent if parent in ("root", "thorax") else side + parent, (sign * x, y, z), size, dof)
        for side, sign in (("l", 1), ("r", -1))
        for bone, parent, (x, y, z), size, dof in (
            ("hipjoint", "root", (0.6, -0.8, 0), 2.4, ""),
            ("femur", "hipjoint", (0.34202, -0.939693, 0), 7, "xyz"),
            ("tibia", "femur", (0.34202, -0.939693, 0), 7, "x"), ("foot", "tibia", (0, -0.28, 0.96), 2, "xz"),
            ("toes", "foot", (0, 0, 1), 1, "x"), ("clavicle", "thorax", (0.96, 0.28, 0), 3.5, "yz"),
            ("humerus", "clavicle", (1, 0, 0), 5, "xyz"), ("radius", "humerus", (1, 0, 0), 3, "y"),
            ("wrist", "radius", (1, 0, 0), 1.5, "x"), ("hand", "wrist", (1, 0, 0), 0.7, "yz"),
            ("fingers", "hand", (1, 0, 0), 0.5, "z"),
        )
    },
}  # fmt: skip


def asf_text():
    """A skeleton as CMU's: legs splayed by 20 degrees, with their axes turned to match."""
    lines = ["# a comment", ":version 1.10", ":units", "mass 1.0", "length 0.45", "angle deg", ":root"]
    lines += ["order TX TY TZ RX RY RZ", "axis XYZ", "position 0 0 0", "orientation 0 0 0", ":bonedata"]
    for name, (_, direction, length, dof) in _ACCLAIM.items():
        splay = {"l": 20, "r": -20}[name[0]] if name[1:] in ("femur", "tibia") else 0
        lines += ["begin", f"name {name}", "direction {} {} {}".format(*direction), f"length {length}"]
        lines += [
            f"axis 0 0 {splay} XYZ",
            *(["dof " + " ".join("r" + axis for axis in dof)] if dof else []),
            "end",
        ]
    lines += [
        ":hierarchy",
        "begin",
        *(f"{parent} {name}" for name, (parent, *_) in _ACCLAIM.items()),
        "end",
        "",
    ]
    return "\n".join(lines)


def amc_text(frames=120, seed=0, jump_at=None):
    """Every joint sways while the root walks along z at 1 m/s. It leaps a metre at frame ``jump_at``."""
    rng, time = np.random.default_rng(seed), np.arange(frames) / 120
    sway = {
        name: 15 * np.sin(3 * time[:, None] + rng.uniform(0, 6, len(dof)))
        for name, (*_, dof) in _ACCLAIM.items()
        if dof
    }
    lines = ["#!OML:ASF skeleton.asf", ":FULLY-SPECIFIED", ":DEGREES"]
    for t in range(frames):
        metres = time[t] + (jump_at is not None and t >= jump_at)
        lines += [str(t + 1), f"root 0.0 17.0 {metres * 0.45 / 0.0254:.5f} 0.0 10.0 0.0"]
        lines += [" ".join([name, *(f"{value:.4f}" for value in values[t])]) for name, values in sway.items()]
    return "\n".join(lines) + "\n"


def acclaim_files(skeleton, take, **options):
    skeleton.parent.mkdir(parents=True, exist_ok=True)
    skeleton.write_text(asf_text())
    take.write_text(amc_text(**options))
    return take
