import json
import shutil
from itertools import combinations

import numpy as np
import pytest
import roma
import torch

from tests.data.camera_writers import ORDERS, motion, rig, write_capture
from zoo.body.bones import BONES, LIMB_SENSORS
from zoo.errors import UserError
from zoo.recordings.capture import DETECTED, read_capture
from zoo.sensors.layout import ALL_SENSORS
from zoo.viewer.file import read_viewer

PREDICT = ("predict", "input=pose", "cameras.calibration=calib.toml", "output=joints.npz")
LIMBS = BONES.index(*DETECTED)


@pytest.fixture
def truth(tmp_path):
    joints = motion(6)[1]
    write_capture(tmp_path, rig(joints), [joints])
    return joints


def read(folder, **more):
    return read_capture(folder / "pose", folder / "calib.toml", **more)


def error(joints, truth):
    return (torch.as_tensor(joints) - truth)[:, LIMBS].norm(dim=-1)


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(("layout", "unit"), [*zip(ORDERS, (1, 1000, 100, 1, 1, 1, 1), strict=True)])
def test_every_layout_and_unit_gives_the_joints(cli, tmp_path, layout, unit):
    joints = motion(4)[1]
    write_capture(tmp_path, rig(joints), [joints], layout, unit)
    cli(*PREDICT, f"cameras.layout={layout}")
    result = np.load(tmp_path / "joints.npz")
    assert (
        error(result["joints"], joints).max() < 1e-4
        and np.abs(result["joints"] - joints.numpy()).max() < 0.08
    )
    assert tuple(result["joint_names"]) == BONES.names and result["first_frame"] == 7
    assert "already exists" in cli(*PREDICT, code=1).err


def test_inches_do_not_pass_for_centimetres(tmp_path):
    joints = motion(4)[1]
    write_capture(tmp_path, rig(joints), [joints], "coco_17", 1 / 0.0254)
    with pytest.raises(UserError, match="Give translations in metres"):
        read(tmp_path)


def test_the_imu_recording_is_never_the_output(cli, tmp_path):
    (tmp_path / "joints.npz").write_text("readings")
    assert "recording itself" in cli(*PREDICT, "cameras.imus=joints.npz", "overwrite=true", code=1).err


def test_the_viewer_holds_the_joints(cli, tmp_path, truth):
    cli(*PREDICT[:-1], "output=joints.html")
    scene = read_viewer(tmp_path / "joints.html")
    shown = torch.tensor(scene.excerpts[0].figures[0]).float()
    assert scene.joints == BONES.names and "cameras.fps was not given" in scene.notes[1]
    assert torch.allclose(*(torch.cdist(j[:, LIMBS], j[:, LIMBS]) for j in (shown, truth)), atol=3e-3)


def test_the_subject_is_followed_past_a_bystander_and_through_a_gap(tmp_path):
    subject = motion(30)[1]
    other = motion(30, 1)[1]
    other = (
        other
        - other[:, :1]
        + subject[:, :1]
        + torch.linspace(-1.5, 1.5, 30)[:, None, None] * torch.tensor([1, 0, 0])
    )
    other[..., 2] += 0.7

    def hide(person, frame, view):
        return view == 3 if person else frame in (3, 4) or (frame > 25 and view < 2)

    write_capture(tmp_path, rig(subject), [subject, other], hide=hide)
    capture = read(tmp_path)
    seen = capture.found.all(1)
    assert (~seen).nonzero().flatten().tolist() == [3, 4]
    assert error(capture.joints, subject)[seen].max() < 1e-4
    assert error(read(tmp_path, person=1).joints, other).max() < 1e-4
    with pytest.raises(UserError, match="only 2 person"):
        read(tmp_path, person=2)


def test_a_wild_keypoint_is_outvoted_and_null_is_missing(tmp_path, truth):
    for view, value in ((1, 100.0), (2, None)):
        path = sorted((tmp_path / "pose" / f"cam{view}_json").iterdir())[view]
        content = json.loads(path.read_text())
        content["people"][0]["pose_keypoints_2d"][27] = (
            value and content["people"][0]["pose_keypoints_2d"][27] + value
        )
        path.write_text(json.dumps(content), encoding="utf-16")
    assert error(read(tmp_path).joints, truth).max() < 0.01


def test_folders_are_matched_by_number_not_by_the_calibrations_order(tmp_path, truth):
    sections = (tmp_path / "calib.toml").read_text().split("\n\n")
    (tmp_path / "calib.toml").write_text("\n\n".join(reversed(sections)))
    assert error(read(tmp_path).joints, truth).max() < 1e-4


def swap(folder):
    for old, new in (("cam1", "x"), ("cam2", "cam1"), ("x", "cam2")):
        (folder / "pose" / f"{old}_json").rename(folder / "pose" / f"{new}_json")


def renumber(folder):
    for path in (folder / "pose" / "cam2_json").iterdir():
        path.rename(path.with_name(path.name.replace("_0", "_1", 1)))


def first_file(folder):
    return min((folder / "pose" / "cam2_json").iterdir())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda at: shutil.rmtree(at / "pose" / "cam2_json"), "3 folder.* 4 cameras"),
        (lambda at: first_file(at).write_text('{"people": [{'), "not OpenPose JSON"),
        (lambda at: rewrite(first_file(at), 'd": [', 'd": [1, 1, 1, '), "18 keypoints, but coco_17 has 17"),
        (lambda at: rewrite(at / "calib.toml", "matrix", "matrics"), r"\[cam_0\]: 'matrix' must hold 9"),
        (lambda at: rewrite(at / "calib.toml", "= false", "= maybe"), "not a TOML file"),
        (lambda at: rewrite(at / "calib.toml", "1920.0, 1080.0", "640, 360"), "size is 640 x 360"),
        (renumber, "no frame in common"),
        (swap, "cam._json.* do not fit the other views"),
    ],
)
def test_mismatches_are_named(tmp_path, truth, damage, message):
    damage(tmp_path)
    with pytest.raises(UserError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(("written", "claimed"), [("body_25", "body_25b"), ("body_25b", "body_25")])
def test_the_two_layouts_of_25_are_never_guessed_or_mixed_up(tmp_path, written, claimed):
    joints = motion(3)[1]
    write_capture(tmp_path, rig(joints), [joints], written)
    with pytest.raises(UserError, match="Say which"):
        read(tmp_path)
    with pytest.raises(UserError, match="human proportions"):
        read(tmp_path, layout=claimed)


def test_a_subject_who_is_lost_is_not_replaced_and_the_user_may_join_the_tracks(cli, tmp_path):
    first, second = motion(60)[1], motion(60, 1)[1]
    second = second - second[45, 0] + first[24, 0]  # comes back where the first was last seen
    write_capture(
        tmp_path, rig(first, 2), [first, second], hide=lambda who, at, _: at < 45 if who else at > 24
    )
    outcome = cli(*PREDICT, "cameras.fps=10")
    assert "track ends at frame 31, of 66" in outcome.out + outcome.err
    assert "cameras.person=[0,1]" in outcome.out + outcome.err
    assert np.load(tmp_path / "joints.npz")["found"].any(1).tolist() == [True] * 25 + [False] * 35
    outcome = cli(*PREDICT, "cameras.fps=10", "cameras.person=[0,1]", "overwrite=true")
    assert "lacks two views in frames 32 to 51" in outcome.out + outcome.err
    assert error(np.load(tmp_path / "joints.npz")["joints"], second)[45:].max() < 1e-3
    assert "whole number" in cli(*PREDICT, "cameras.person=[0,x]", "overwrite=true", code=1).err


def test_everyone_who_may_be_the_lost_subject_is_named(tmp_path, caplog):
    first, second = motion(60)[1], motion(60, 1)[1]
    second = second - second[:, :1] + first[24, 0]
    people = [first, second, second + torch.tensor([1.0, 0, 1.0])]
    write_capture(tmp_path, rig(first, 3), people, hide=lambda who, at, _: at < 50 if who else at > 29)
    read(tmp_path, fps=10)
    assert "Track(s) 1, 2 may be this person's, or someone else's" in caplog.text


def test_a_short_track_that_is_no_body_is_named_as_such(tmp_path):
    subject, odd = motion(45)[1], motion(45, 1)[1]
    odd = odd - odd[:, :1] + subject[:, :1] + torch.tensor([1.2, 0, 0])
    for side in ("left", "right"):
        elbow, wrist = BONES.index(f"{side}_elbow", f"{side}_wrist")
        odd[:, wrist] = odd[:, elbow].lerp(odd[:, wrist], 0.3)
    write_capture(
        tmp_path, rig(subject, 3), [subject, odd], "body_25", hide=lambda who, at, _: who and at >= 20
    )
    with pytest.raises(UserError, match=r"track of 20 frames \(frames 7 to 26\).*false match") as refusal:
        read(tmp_path, layout="body_25", person=1)
    assert "layout" not in str(refusal.value)
    with pytest.raises(UserError, match="0 and 1 are seen at the same time"):
        read(tmp_path, layout="body_25", person=[0, 1])


def test_folders_that_pose2sim_synchronised_give_their_common_frames(tmp_path, truth, caplog):
    first_file(tmp_path).unlink()
    max((tmp_path / "pose" / "cam4_json").iterdir()).unlink()
    sorted((tmp_path / "pose" / "cam1_json").iterdir())[2].unlink()
    (tmp_path / "pose" / "sync_cam1_vs_cam2.png").touch()
    rewrite(tmp_path / "calib.toml", "[cam_1]", "[take.2.cam2]")
    capture = read(tmp_path)
    assert capture.first_frame == 8 and error(capture.joints, truth[1:-1]).max() < 1e-4
    assert "Using 8 to 11" in caplog.text and "no file for 1 frame(s), from 9" in caplog.text
    with pytest.raises(UserError, match=r"Give input=.*pose"):
        read_capture(tmp_path, tmp_path / "calib.toml")


def test_imus_with_their_own_clock_and_heading_fill_in_a_hidden_wrist(cli, tmp_path):
    clip, joints = motion(200)
    truth, worn = joints[30:190:4], [name for name in LIMB_SENSORS if "thigh" not in name]
    write_capture(tmp_path, rig(truth), [truth])
    for path in (tmp_path / "pose").rglob("*.json"):
        content = json.loads(path.read_text())
        content["people"][0]["pose_keypoints_2d"][29] *= int(path.stem.split("_")[1]) < 17
        path.write_text(json.dumps(content))
    heading, columns = roma.rotvec_to_rotmat(torch.tensor([0, 2.0, 0])), [*map(ALL_SENSORS.index, worn)]
    wxyz = roma.quat_xyzw_to_wxyz(roma.rotmat_to_unitquat(heading @ clip.sensor_orientation[:, columns]))
    values = torch.cat([wxyz, clip.sensor_acceleration[:, columns] @ heading.T], dim=-1).flatten(1)
    header = ",".join(
        ["time", *(f"{name}_{part}" for name in worn for part in ("qw", "qx", "qy", "qz", "ax", "ay", "az"))]
    )
    np.savetxt(
        tmp_path / "imus.csv", np.c_[np.arange(200) / 60, values], delimiter=",", header=header, comments=""
    )

    assert "cameras.fps" in cli(*PREDICT, "cameras.imus=imus.csv", code=1).err
    cli(*PREDICT)
    assert error(np.load(tmp_path / "joints.npz")["joints"], truth).max() > 0.15
    fused = (*PREDICT, "cameras.imus=imus.csv", "cameras.fps=15", "overwrite=true")
    outcome = cli(*fused)
    assert "start at 0.5" in outcome.out + outcome.err
    assert error(np.load(tmp_path / "joints.npz")["joints"], truth).max() < 0.03
    assert "miss the videos" in cli(*fused, "cameras.imu_start=60", code=1).err
    outcome = cli(*fused, "cameras.imu_start=1")
    assert "cover 35 of 40" in outcome.out + outcome.err


def test_entries_that_cannot_take_detections_are_refused(cli, truth):
    assert "No trained weights" in cli(*PREDICT, "ckpt=adadeepfuse", code=1).err
    assert ".npz" in cli(*PREDICT[:-1], "output=joints.bvh", code=1).err


@pytest.mark.parametrize("entry", ["algtri", "kinefuse", "smoothfuse"])
def test_real_detections_with_a_bystander(cli, tmp_path, reference, entry):
    sample = reference / "samples" / "pose2sim"
    files = (f"input={sample / 'balancing'}", f"cameras.calibration={sample / 'Calib_qualisys.toml'}")
    cli("predict", *files, "cameras.layout=body_25b", "output=joints.npz", f"ckpt={entry}")
    result = np.load(tmp_path / "joints.npz")
    assert result["found"].all() and np.median(result["reprojection_px"]) < 15
    assert np.linalg.norm(np.diff(result["joints"], axis=0), axis=-1).max() < 0.12
    assert np.median(result["joints"][:, 9, 2]) == pytest.approx(1.48, abs=0.05)


def test_each_pair_of_the_real_cameras_follows_the_subject(tmp_path, reference):
    sample = reference / "samples" / "pose2sim"
    whole = read_capture(sample / "balancing", sample / "Calib_qualisys.toml", "body_25b").joints
    sections = (sample / "Calib_qualisys.toml").read_text().split("\n\n")
    for pair in combinations(range(4), 2):
        folder = tmp_path / "".join(map(str, pair))
        for name in (f"cam0{view + 1}_json" for view in pair):
            shutil.copytree(sample / "balancing" / name, folder / "pose" / name)
        (folder / "calib.toml").write_text("\n\n".join(sections[view] for view in pair))
        capture = read(folder, layout="body_25b")
        assert capture.found.any(1).all() and capture.found.float().mean() > 0.85
        assert error(capture.joints, whole)[capture.found[:, LIMBS]].median() < 0.1
