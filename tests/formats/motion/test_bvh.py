"""Retargeting: generated rigs in many styles, then real files."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.formats.rigs import STYLES, along, joint_positions, write_rig
from tests.formats.writers import clip
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about, angle_between
from zoo.body.skeleton import CORE, SKELETON
from zoo.errors import UserError
from zoo.formats.motion.amc import read_amc
from zoo.formats.motion.bvh import BvhOptions, read_bvh
from zoo.formats.motion.mvnx import read_mvnx
from zoo.formats.retarget.bone_names import Hint, hint
from zoo.formats.retarget.humanoid import LIMB_JOINTS
from zoo.formats.retarget.transfer import LIMBS, retarget

OFFSETS = torch.tensor(SKELETON.offsets)


def moving():
    source = clip(0, 600)
    return source.rotations[::20].clone(), source.translation[::20].clone()


def degrees(first, second):
    """(T, 24) between global rotations."""
    return angle_between(to_global(first), to_global(second)).rad2deg()


def errors(motion, rotations):
    """By joint, against the motion on a rig with straight limbs. Files may face another way than we do."""
    expected = retarget(to_global(rotations), {name: torch.tensor(along(name)) for name in LIMBS})
    heading = motion.rotations[0, 0] @ expected[0, 0].T
    assert heading[1, 1] > 0.999, "not upright"
    expected[:, 0] = heading @ expected[:, 0]
    return degrees(motion.rotations, expected).amax(0), heading


def limbs(rotations):
    joints = positions(to_global(rotations), OFFSETS)
    return torch.stack([joints[:, SKELETON.index(*pair)].diff(dim=1)[:, 0] for pair in LIMBS.items()], 1)


def degrees_apart(first, second):
    first, second = torch.as_tensor(first).double(), torch.as_tensor(second).double()
    return torch.atan2(torch.linalg.cross(first, second).norm(dim=-1), (first * second).sum(-1)).rad2deg()


@pytest.mark.parametrize("nameless", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_rigs_convert_without_configuration(tmp_path, style, nameless):
    rotations, translation = moving()
    write_rig(tmp_path / "a.bvh", replace(STYLES[style], nameless=nameless), rotations, translation)
    motion = read_bvh(tmp_path / "a.bvh")
    off, heading = errors(motion, rotations)
    assert off[[0, *CORE]].max() < 1
    assert off.max() < 7  # a foot may go with its shin or lie flat, and our shin leans by 6 degrees
    assert (motion.translation - translation @ heading.T).norm(dim=-1).max() < 0.05
    assert motion.fps == 60 and not motion.notes


@settings(max_examples=8)
@given(
    st.sampled_from(sorted(STYLES)),
    st.floats(0.85, 1.2),
    st.floats(0.85, 1.2),
    st.floats(0.01, 100),
    st.booleans(),
)
def test_limbs_are_found_whatever_the_proportions(tmp_path, style, wide, legs, size, still):
    def stretch(place):
        x, y, z = place
        return np.array([x * wide, min(y, 0.93) * legs + max(y - 0.93, 0), z])

    rotations, translation = (part[:1] if still else part for part in moving())
    rig = replace(STYLES[style], nameless=True, unit=size)
    write_rig(tmp_path / "a.bvh", rig, rotations, translation, stretch=stretch)
    motion = read_bvh(tmp_path / "a.bvh")
    expected = retarget(to_global(rotations), {name: torch.tensor(along(name)) for name in LIMBS})
    knees_and_elbows = [
        degrees_apart(v[:, ::2], v[:, 1::2]) for v in map(limbs, (motion.rotations, expected))
    ]
    assert torch.allclose(*knees_and_elbows, atol=0.5)
    assert 0.6 < motion.translation[:, 1].max() / translation[:, 1].max() * legs < 1.6


def test_a_rig_with_rolled_arms_that_looks_right_at_rest(tmp_path, monkeypatch):
    def rolled(style, driver):
        arm = (driver or "").endswith(("shoulder", "elbow", "wrist"))
        return np.diag([1.0, -1, -1]) if arm and driver.startswith("right") else np.eye(3)

    monkeypatch.setattr("tests.formats.rigs._axes", rolled)
    rotations, translation = moving()
    write_rig(tmp_path / "a.bvh", STYLES["mixamo"], rotations, translation)
    assert errors(read_bvh(tmp_path / "a.bvh"), rotations)[0].max() < 7


@pytest.mark.parametrize("style", ["mixamo", "rigify", "maya"])
def test_somebody_lying_on_the_floor_stays_lying(tmp_path, style):
    rotations = torch.eye(3).repeat(5, 24, 1, 1)
    rotations[:, 0] = about("x", torch.tensor(-torch.pi / 2))
    write_rig(tmp_path / "a.bvh", STYLES[style], rotations, torch.tensor([[0, 0.12, 0.0]]).repeat(5, 1))
    motion = read_bvh(tmp_path / "a.bvh")
    assert motion.rotations[:, 0, 1, 2].min() > 0.99  # the belly is up
    assert motion.translation[:, 1].max() < 0.2
    assert "seldom upright" in motion.notes[0]
    other = "y" if style == "rigify" else "z"
    assert read_bvh(tmp_path / "a.bvh", BvhOptions(up=other)).rotations[:, 0, 1, 1].abs().min() > 0.99


def test_an_unusual_unit_is_scaled_to_an_adult_or_given(tmp_path):
    rotations, translation = moving()
    write_rig(tmp_path / "a.bvh", replace(STYLES["mixamo"], unit=0.004), rotations, translation)
    guessed, told = (read_bvh(tmp_path / "a.bvh", BvhOptions(unit=unit)) for unit in (None, 0.004))
    assert "no usual unit" in guessed.notes[0] and not told.notes
    assert torch.allclose(guessed.translation[:, 1], translation[:, 1], atol=0.05)
    assert torch.allclose(told.translation, translation, atol=0.05)


def test_sides_follow_the_body_when_the_names_are_swapped(tmp_path):
    rotations, translation = moving()
    write_rig(
        tmp_path / "a.bvh", replace(STYLES["smpl"], sided=("right_{}", "left_{}")), rotations, translation
    )
    motion = read_bvh(tmp_path / "a.bvh")
    assert errors(motion, rotations)[0].max() < 1
    assert "mirror image" in motion.notes[0]


def test_a_hinge_elbow_takes_over_the_hands_twist(tmp_path):
    angle, rotations = torch.linspace(0, 1, 8), torch.eye(3).repeat(8, 24, 1, 1)
    elbow, wrist = SKELETON.index("left_elbow", "left_wrist")
    rotations[:, elbow], rotations[:, wrist] = about("y", -angle), about("x", angle)
    write_rig(tmp_path / "a.bvh", STYLES["mixamo"], rotations, torch.tensor([[0, 0.98, 0]]).repeat(8, 1))
    rotations[:, elbow], rotations[:, wrist] = about("y", -angle) @ about("x", angle), torch.eye(3)
    assert errors(read_bvh(tmp_path / "a.bvh"), rotations)[0].max() < 1


@pytest.mark.parametrize("fps", [24, 120])
def test_a_reference_pose_before_the_motion_is_left_out(tmp_path, fps):
    source = clip(0)
    rotations = torch.cat([torch.eye(3).expand(1, 24, 3, 3), source.rotations[:20]])
    write_rig(tmp_path / "a.bvh", STYLES["smpl"], rotations, source.translation[:21], fps)
    motion = read_bvh(tmp_path / "a.bvh")
    assert errors(motion, rotations[1:])[0].max() < 1
    assert "reference pose" in motion.notes[0]


def test_a_joint_map_overrides_and_rescues(tmp_path):
    def ape(place):
        return place * (3, 1, 1) if place[1] > 1.4 else place

    path, (rotations, translation) = tmp_path / "a.bvh", moving()
    names = write_rig(path, replace(STYLES["mixamo"], nameless=True), rotations, translation, stretch=ape)
    with pytest.raises(UserError, match=r"not recognised as a human body.*joints="):
        read_bvh(path)
    joints = {name: names[name] for name in LIMB_JOINTS}
    assert errors(read_bvh(path, BvhOptions(joints)), rotations)[0].max() < 1
    world = to_global(read_bvh(path, BvhOptions(joints | {"head": names["neck"].upper()})).rotations)
    assert torch.allclose(world[:, 15], to_global(rotations)[:, 12], atol=1e-3)
    with pytest.raises(UserError, match=r"no joint 'Bone\.04'.*Bone\.04"):
        read_bvh(path, BvhOptions({"head": "Bone.04"}))
    with pytest.raises(UserError, match="no bone from left_hip to left_knee"):
        read_bvh(path, BvhOptions(joints | {"left_knee": names["left_hip"]}))
    with pytest.raises(UserError, match="joint=skull is not known"):
        BvhOptions({"skull": "Head"})


def test_of_two_people_the_first_is_read_with_a_note(tmp_path):
    path, (rotations, translation) = tmp_path / "a.bvh", moving()
    write_rig(path, STYLES["smpl"], rotations, translation)
    tree, _, motion = path.read_text().removeprefix("HIERARCHY").partition("MOTION\n")
    count, time, *rows = motion.splitlines()
    path.write_text("\n".join(["HIERARCHY", tree, tree, "MOTION", count, time, *(f"{r} {r}" for r in rows)]))
    both = read_bvh(path)
    assert errors(both, rotations)[0].max() < 1 and "several skeletons" in both.notes[0]


def creature(path, chains):
    """Each chain is its names, the offset of its first joint from the root, and that of each further one."""
    lines = ["HIERARCHY ROOT Hips { OFFSET 0 0 0 CHANNELS 1 Yrotation"]
    for names, first, step in chains:
        for index, name in enumerate(names):
            lines.append("JOINT {} {{ OFFSET {} {} {} CHANNELS 0".format(name, *(step if index else first)))
        lines.append("End Site { OFFSET 0 0 5 }" + " }" * len(names))
    path.write_text("\n".join([*lines, "}", "MOTION", "Frames: 1", "Frame Time: 0.04", "0"]))
    return path


def pair(names, first, step):
    return [
        ([side + name for name in names.split()], (sign * first[0], *first[1:]), (sign * step[0], *step[1:]))
        for side, sign in (("Left", 1), ("Right", -1))
    ]


@pytest.mark.parametrize(
    "chains",
    [
        pair("UpLeg Leg Foot", (6, 0, 0), (0, -20, 0)) + pair("Arm ForeArm Hand", (7, 0, 45), (0, -18, 0)),
        [leg for z in (0, 3, 6, 9) for leg in pair("a b c", (3, 0, z), (10, -5, z))],
        [([f"bone{i}" for i in range(30)], (0, 0, 10), (0, 0, 10))],
        pair("Arm ForeArm Hand", (18, 50, 0), (27, 0, 0)),
    ],
    ids=["dog", "spider", "snake", "upper body"],
)
def test_other_creatures_are_refused(tmp_path, chains):
    with pytest.raises(UserError, match=r"a\.bvh: not recognised as a human body"):
        read_bvh(creature(tmp_path / "a.bvh", chains))


def test_four_limbs_are_enough(tmp_path):
    chains = pair("UpLeg Leg Foot", (9, 0, 0), (0, -42, 0)) + pair(
        "Arm ForeArm Hand", (18, 50, 0), (27, 0, 0)
    )
    motion = read_bvh(creature(tmp_path / "a.bvh", chains))
    assert errors(motion, torch.eye(3).expand(1, 24, 3, 3))[0].max() < 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mixamorig1:LeftUpLeg", ("hip", 1, False)),
        ("CC_Base_R_Calf", ("knee", -1, False)),
        ("Bip001 L UpperArm", ("shoulder", 1, False)),
        ("lowerarm_twist_01_r", ("elbow", -1, True)),
        ("J_Bip_L_LowerLeg", ("knee", 1, False)),
        ("rfemur", ("hip", -1, False)),
        ("lowerback", ("trunk", 0, False)),
        ("LeftHandIndex1", ("other", 1, False)),
        ("HeadTop_End", ("head", 0, True)),
        ("Bone.007", ("", 0, False)),
    ],
)
def test_names(name, expected):
    assert hint(name) == Hint(*expected)


_HIK = "{}UpLeg {}Leg {}Foot {}Arm {}ForeArm {}Hand", ("Left", "Right")
_XSENS = "{}Hip {}Knee {}Ankle {}Shoulder {}Elbow {}Wrist", ("Left", "Right")
SAMPLES = {  # names, whether z is up, metres per unit
    "bvh/cmu_02_01_daz": ("{}Thigh {}Shin {}Foot {}Shldr {}ForeArm {}Hand", ("l", "r"), False, 0.01),
    "bvh/cmu_02_01_motionbuilder": (*_HIK, False, 0.056444),
    "bvh/inches_z_up": (*_HIK, True, 0.0254),
    "bvh/makehuman": ("UpLeg_{} LoLeg_{} Foot_{} UpArm_{} LoArm_{} Hand_{}", ("L", "R"), True, 0.1),
    "bvh/rokoko": (*_HIK, False, 0.01),
    "bvh/xsens_names_arms_down": (*_XSENS, False, 0.01),
    "bvh/z_up_mixed_orders": (*_HIK, True, 0.0376),
    "mvnx/test_mocap": (*_XSENS, False, 0.01),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_real_files_are_upright_in_metres_with_their_limbs(reference, sample):
    path, (names, sides, z_up, metres) = reference / f"samples/{sample}.bvh", SAMPLES[sample]
    motion, source = read_bvh(path), joint_positions(path)
    at = np.array([[source[name.format(side)] for name in names.split()] for side in sides])
    at = at[:, :, -len(motion.rotations) :]
    at = at[..., [0, 2, 1]] * (1, 1, -1) if z_up else at
    theirs = np.diff(at, axis=1)[:, [0, 1, 3, 4]].reshape(8, -1, 3).swapaxes(0, 1)
    assert degrees_apart(limbs(motion.rotations), theirs).max() < 0.01
    world = to_global(motion.rotations)
    assert world[:, [0, 9], 1, 1].mean(0).min() > 0.8 and world[:, 15, 1, 1].mean() > 0.6  # trunk and head
    hips = positions(world, OFFSETS)[:, 1:3].mean(1) + motion.translation
    assert (hips - torch.tensor(at[:, 0].mean(0) * metres)).diff(dim=0).abs().max() < 1e-3
    assert 0.85 < motion.translation[:, 1].max() < 1.5 or sample.startswith("mvnx")  # a suit without legs


@pytest.mark.parametrize("sample", SAMPLES)
def test_real_files_convert_alike_without_their_names(reference, tmp_path, sample):
    path = reference / f"samples/{sample}.bvh"
    (tmp_path / "a.bvh").write_text(re.sub(r"(ROOT|JOINT)\s+\S+", r"\1 bone", path.read_text()))
    assert degrees(read_bvh(tmp_path / "a.bvh").rotations, read_bvh(path).rotations).max() < 0.1


def test_a_real_non_body_is_refused(reference):
    with pytest.raises(UserError, match="not recognised as a human body"):
        zoo.read(reference / "samples/bvh/four_joints_not_a_body.bvh")


def test_two_conversions_of_a_cmu_take_agree_with_its_amc(reference, cmu_takes):
    amc = read_amc(cmu_takes / "02_01.amc")
    same = read_bvh(reference / "samples/bvh/cmu_02_01_motionbuilder.bvh")
    assert degrees(same.rotations, amc.rotations)[:, :22].max() < 1.5
    assert (same.translation - amc.translation).norm(dim=-1).max() < 0.06  # CMU's root is behind its hips
    # DAZ's figure has its own rest pose, with elbows bent by 20 degrees, and the file keeps that.
    daz = read_bvh(reference / "samples/bvh/cmu_02_01_daz.bvh")
    apart = degrees_apart(limbs(daz.rotations), limbs(amc.rotations[-len(daz.rotations) :])).mean(0)
    assert apart[[0, 1, 2, 4, 5, 6]].max() < 9 and apart.max() < 21


def test_an_mvnx_file_agrees_with_its_bvh(reference):
    mvnx, bvh = (
        read_mvnx(reference / "samples/mvnx/test_mocap.mvnx"),
        read_bvh(reference / "samples/mvnx/test_mocap.bvh"),
    )
    assert degrees(bvh.rotations, mvnx.rotations[1:]).max() < 0.5  # the BVH has a T-pose in place of frame 0
    assert (bvh.translation - mvnx.translation[1:]).abs().max() < 0.003
