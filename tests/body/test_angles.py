import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.angles import joint_angles
from zoo.body.kinematics import positions, to_global, to_local
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON, mirror_order, opposite
from zoo.formats.retarget.transfer import LIMBS, retarget
from zoo.sensors.imu.calibration import pose_orientations

OFFSETS = torch.tensor(SKELETON.offsets)
LEFT, UP, FORWARD = torch.eye(3)


def turn(axis, degrees):
    return about(axis, torch.as_tensor(degrees, dtype=torch.float32).deg2rad())


def standing(*moves):
    """The calibration's N-pose, after turning joints, and all below them, about the world's axes."""
    world = torch.eye(3).repeat(24, 1, 1)
    for side in ("left", "right"):
        (shoulder,) = SKELETON.index(f"{side}_shoulder")
        world[[shoulder, *SKELETON.descendants(shoulder)]] = pose_orientations("n", [f"{side}_forearm"])
    for name, rotation in moves:
        (joint,) = SKELETON.index(name)
        moved = [joint, *SKELETON.descendants(joint)]
        world[moved] = rotation @ world[moved]
    return to_local(world)


def degrees(local):
    return {name: angle.rad2deg() for name, angle in joint_angles(local).items()}


def nonzero(local):
    return {name: round(float(angle), 1) for name, angle in degrees(local).items() if abs(angle) > 0.05}


def test_standing_is_zero_and_the_t_pose_is_abduction():
    assert nonzero(standing()) == {}
    assert nonzero(torch.eye(3).repeat(24, 1, 1)) == {
        f"{side}_shoulder_{name}": 90 for side in ("left", "right") for name in ("abduction", "elevation")
    }


def test_straight_limbs_read_as_the_manual_says():
    directions = dict.fromkeys(LIMBS, -UP) | {
        f"{side}_{joint}": way
        for side, way in (("left", LEFT), ("right", -LEFT))
        for joint in ("shoulder", "elbow")
    }
    angles = nonzero(retarget(to_global(standing()), directions))
    left = {
        name[5:]: round(angle) for name, angle in angles.items() if name.startswith("left") and abs(angle) > 1
    }
    assert left == {
        "hip_adduction": 6, "knee_flexion": -5, "knee_adduction": -9, "shoulder_flexion": 7,
        "shoulder_abduction": 3, "shoulder_elevation": 7, "elbow_flexion": -4, "elbow_abduction": -5,
    }  # fmt: skip


# The angle, its joint, a direction on the standing body, and the way in which a positive angle moves that.
MEANINGS = [
    ("pelvis_tilt_forward", "pelvis", UP, FORWARD),
    ("pelvis_tilt_right", "pelvis", UP, -LEFT),
    ("pelvis_rotation_left", "pelvis", FORWARD, LEFT),
    ("trunk_flexion", "spine1", UP, FORWARD),
    ("trunk_bend_right", "spine2", UP, -LEFT),
    ("trunk_rotation_left", "spine3", FORWARD, LEFT),
    ("neck_flexion", "neck", UP, FORWARD),
    ("neck_bend_right", "head", UP, -LEFT),
    ("neck_rotation_left", "head", FORWARD, LEFT),
] + [
    (f"{side}_{name}", f"{side}_{joint}", part, towards)
    for side, inwards in (("left", -LEFT), ("right", LEFT))
    for name, joint, part, towards in [
        ("hip_flexion", "hip", -UP, FORWARD),
        ("hip_adduction", "hip", -UP, inwards),
        ("hip_internal_rotation", "hip", FORWARD, inwards),
        ("knee_flexion", "knee", -UP, -FORWARD),
        ("knee_adduction", "knee", -UP, inwards),
        ("knee_internal_rotation", "knee", FORWARD, inwards),
        ("ankle_dorsiflexion", "ankle", FORWARD, UP),
        ("ankle_inversion", "ankle", -UP, inwards),
        ("ankle_internal_rotation", "ankle", FORWARD, inwards),
        ("shoulder_flexion", "shoulder", -UP, FORWARD),
        ("shoulder_abduction", "collar", -UP, -inwards),
        ("shoulder_internal_rotation", "shoulder", FORWARD, inwards),
        ("elbow_flexion", "elbow", -UP, FORWARD),
        ("elbow_abduction", "elbow", -UP, -inwards),
        ("elbow_pronation", "elbow", FORWARD, inwards),
        ("elbow_pronation", "wrist", FORWARD, inwards),
        ("wrist_flexion", "wrist", -UP, inwards),
        ("wrist_radial_deviation", "wrist", -UP, FORWARD),
    ]
]


@pytest.mark.parametrize(("name", "joint", "part", "towards"), MEANINGS, ids=[row[0] for row in MEANINGS])
def test_each_movement_changes_its_own_angle_alone(name, joint, part, towards):
    wide = name.endswith(("flexion", "abduction"))
    for angle in (-40, 25, 89, *([90, 91, 170] if wide else [])):
        rotation = roma.rotvec_to_rotmat(torch.linalg.cross(part, towards) * torch.tensor(angle).deg2rad())
        expected = {name: angle}
        if "shoulder" in name and wide:
            expected[name.rpartition("_")[0] + "_elevation"] = abs(angle)
        assert nonzero(standing((joint, rotation))) == expected


def test_a_flexed_elbow_has_the_hand_in_front_whatever_the_pronation():
    local = standing(("left_elbow", turn("x", -90) @ turn("y", -60)))
    elbow, wrist = positions(to_global(local), OFFSETS)[SKELETON.index("left_elbow", "left_wrist")]
    assert (wrist - elbow)[2] > 0.26
    assert nonzero(local) == {"left_elbow_flexion": 90, "left_elbow_pronation": 60}


@given(st.floats(-30, 130), st.floats(-45, 45), st.floats(-60, 60), st.floats(-179, 179))
def test_combined_angles_are_recovered_at_any_heading(flexion, adduction, rotation, heading):
    hip = turn("x", -flexion) @ turn("z", -adduction) @ turn("y", -rotation)
    pelvis = turn("y", heading) @ turn("z", 7) @ turn("x", 12)
    angles = degrees(standing(("left_hip", hip), ("pelvis", pelvis)))
    found = [float(angle) for name, angle in angles.items() if name.startswith(("pelvis", "left_hip"))]
    assert found == pytest.approx([12, 7, heading, flexion, adduction, rotation], abs=0.01)


@given(st.floats(0, 170), st.floats(-180, 180), st.floats(-120, 120))
def test_the_shoulder_is_its_swing_and_twist_everywhere(elevation, plane, twist):
    arm = turn("y", -plane) @ turn("z", elevation) @ turn("y", plane - twist)  # the ISB's Y-X-Y
    angles, plane = degrees(standing(("left_shoulder", arm))), torch.tensor(plane).deg2rad()
    found = [float(angle) for name, angle in angles.items() if name.startswith("left_shoulder")]
    expected = [elevation * float(plane.sin()), elevation * float(plane.cos()), twist, elevation]
    assert found == pytest.approx(expected, abs=0.02)


@given(st.integers(0, 1000))
def test_a_mirrored_pose_swaps_the_sides(seed):
    torch.manual_seed(seed)
    local, flip = roma.random_rotmat(24, dtype=torch.float64), torch.tensor([-1.0, 1, 1])
    mirrored = degrees((flip[:, None] * local * flip)[mirror_order(SKELETON.names)])
    for name, angle in degrees(local).items():
        sign = -1 if name.endswith(("_left", "_right")) else 1
        assert float(mirrored[opposite(name)]) == pytest.approx(sign * float(angle), abs=1e-6), name
