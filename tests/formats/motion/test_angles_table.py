import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import zoo
from tests.formats import imu_writers, writers
from tests.formats.writers import clip
from zoo.body.angles import JOINTS, joint_angles
from zoo.body.rotations import about
from zoo.errors import UserError
from zoo.formats.motion.angles import write_angles
from zoo.formats.motion.measured import describe, measured_joints
from zoo.sensors.layout import ALL_SENSORS


def test_convert_writes_a_plain_table(cli, tmp_path):
    writers.own_file(tmp_path / "a.npz", clip())
    cli("convert", "input=a.npz", "output=a.CSV")
    table, angles = pd.read_csv("a.CSV"), joint_angles(clip().rotations)
    assert list(table) == ["time_s", *(f"{name}_deg" for name in angles), "joint_angles_version"]
    assert np.allclose(table.time_s, np.arange(60) / 60, atol=1e-6) and set(table.joint_angles_version) == {1}
    assert np.allclose(table.iloc[:, 1:-1], torch.stack(list(angles.values()), 1).rad2deg(), atol=0.006)
    assert "-0.00," not in Path("a.CSV").read_text()


def test_the_manual_names_every_angle():
    page = (Path(__file__).parents[3] / "docs/outputs.md").read_text(encoding="utf-8")
    names = {re.sub("^(left|right)_", "", name) for name in joint_angles(clip().rotations[0])}
    assert names <= set(re.findall(r"`(\w+)`", page))


def test_the_heading_counts_whole_turns(tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.formats.motion.angles._CHUNK", 7)
    rotations = torch.eye(3).repeat(50, 24, 1, 1)
    rotations[:, 0] = about("y", torch.arange(50.0).mul(20).deg2rad())
    write_angles(tmp_path / "a.csv", rotations, 60, None)
    assert np.allclose(pd.read_csv(tmp_path / "a.csv").pelvis_rotation_left_deg, np.arange(50) * 20)
    write_angles(tmp_path / "a.csv", rotations[:1], 60, None)
    assert len(pd.read_csv(tmp_path / "a.csv")) == 1


def test_a_joint_is_measured_while_the_pose_follows_both_of_its_sensors():
    source = clip()
    rotations = source.rotations.clone()
    readings = dict(zip(ALL_SENSORS, source.sensor_orientation.clone().unbind(1), strict=True))
    readings = {name: o for name, o in readings.items() if name.endswith(("pelvis", "thigh", "shin"))}
    readings["left_shin"][:10] = torch.nan
    readings["right_shin"] = readings["right_shin"] @ about("x", torch.tensor(0.2))  # the entry knew better
    rotations[:, [7, 8, 20, 21]] = torch.eye(3)
    measured = measured_joints(rotations, readings)
    counts = {joint: int(frames.sum()) for joint, frames in measured.items() if frames.any()}
    assert counts == {"pelvis": 60, "left_hip": 60, "left_knee": 50, "right_hip": 60}
    assert describe(rotations, measured) == (
        "Measured angles: pelvis, left hip, left knee (in 50 of 60 frames), right hip. "
        "Estimated angles: trunk, neck, left shoulder, left elbow, right knee, right shoulder, right elbow. "
        "Not estimated, so 0: left ankle, left wrist, right ankle, right wrist."
    )


def test_predict_marks_what_it_measured_and_keeps_the_recording(cli, tmp_path):
    source = imu_writers.write_table(tmp_path, imu_writers.plain_columns())
    outcome = cli("predict", f"input={source}", "output=angles.csv")
    assert "Measured angles: pelvis. Estimated angles: trunk" in outcome.out + outcome.err
    flags = pd.read_csv("angles.csv").filter(like="_measured").mean().to_dict()
    assert flags == {f"{joint}_measured": joint == "pelvis" for joint in JOINTS}
    assert "table of joint angles" in cli("predict", "input=angles.csv", "output=a.npz", code=1).err
    assert (
        "recording's own files" in cli("predict", "input=.", f"output={source}", "overwrite=true", code=1).err
    )


@pytest.mark.parametrize(("encoding", "separator"), [("ascii", ","), ("utf-8-sig", ";"), ("utf-16", "\t")])
def test_the_table_is_refused_as_an_input(tmp_path, encoding, separator):
    path = tmp_path / "a.csv"
    write_angles(path, clip().rotations, 60, None)
    path.write_text(path.read_text().replace(",", separator), encoding=encoding)
    with pytest.raises(UserError, match="table of joint angles, which imu-zoo writes but does not read"):
        zoo.read(path)


def test_a_real_suits_angles_agree_with_xsens_own_and_never_jump(reference):
    path = reference / "samples/mvnx/test_mocap.mvnx"
    text, ours = path.read_text(encoding="utf-8"), joint_angles(zoo.read(path).rotations)
    joints = re.findall(r'<joint label="(\w+)"', text)
    theirs = np.array([row.split() for row in re.findall("<jointAngle>([^<]+)", text)], float)
    for joint in ("Shoulder", "Elbow", "Wrist"):
        flexion = theirs[:, 3 * joints.index(f"jRight{joint}") + 2]
        assert np.abs(ours[f"right_{joint.lower()}_flexion"].rad2deg().numpy() - flexion).max() < 6
    assert np.abs(np.diff(theirs, axis=0)).max() > 25  # its left elbow is near gimbal lock
    assert max(angle.diff().abs().max().rad2deg() for angle in ours.values()) < 10
