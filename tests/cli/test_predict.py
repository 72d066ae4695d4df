from pathlib import Path

import numpy as np
import pybvh
import pytest
import torch

import zoo
from tests.cli.own_sensors_doc import doc_code
from tests.formats import imu_writers as files
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.body.skeleton import SIP_JOINTS, SKELETON
from zoo.cli import main
from zoo.core.checkpoint import save
from zoo.formats.motion.bvh_writer import NAMES
from zoo.recordings.read import read_recording
from zoo.sensors.layout import SENSORS
from zoo.viewer.file import read_viewer

SPARE = ("left_thigh", "right_thigh", "left_upper_arm", "right_upper_arm")  # on SIP_JOINTS, in their order


def test_a_recording_becomes_an_npz_and_a_bvh_of_the_same_motion(cli, tmp_path):
    folder, rig = files.write_xsens(tmp_path / "take (2)")
    for name in ("walk.npz", "walk.bvh", "walk.html"):
        cli("predict", f"input={folder}", f"rig={rig}", f"output={name}")
    arrays, recording = np.load("walk.npz"), read_recording(folder, rig)
    pose = zoo.load("anypose").estimate(recording.orientation, recording.acceleration)
    for key in ("rotations", "joints", "translation"):
        np.testing.assert_allclose(arrays[key], getattr(pose, key), atol=1e-5)
    np.testing.assert_array_equal(arrays["imu_acceleration"], recording.acceleration)

    bvh = pybvh.read_bvh_file("walk.bvh", world_up="+y")  # another project's parser
    order = [bvh.joint_names.index(NAMES[name]) for name in SKELETON.names]
    assert bvh.frame_time == pytest.approx(1 / 60)
    np.testing.assert_allclose(bvh.joint_positions()[:, order] / 100, arrays["joints"], atol=1e-4)
    np.testing.assert_allclose(bvh.to_rotmat()[1][:, order], arrays["rotations"], atol=1e-4)

    shown = read_viewer(Path("walk.html")).excerpts[0].figures[0]
    np.testing.assert_allclose(shown[:, :24, ::2], arrays["joints"][..., ::2], atol=1e-3)

    cli("predict", "input=walk.npz", "output=again.npz")
    np.testing.assert_allclose(np.load("again.npz")["joints"], arrays["joints"], atol=1e-5)


def test_another_checkpoint_and_overwriting(cli, tmp_path):
    save(zoo.create_model("dip", "smoke"), tmp_path / "dip.ckpt")
    arguments = ("predict", f"input={files.write_table(tmp_path, files.plain_columns())}", "ckpt=dip.ckpt")
    Path("out.npz").write_text("mine")
    assert "already exists" in cli(*arguments, "output=out.npz", code=1).err
    assert Path("out.npz").read_text() == "mine"
    cli(*arguments, "output=out.npz", "overwrite=true")
    assert not np.load("out.npz")["has_translation"]
    assert (
        "the recording itself"
        in cli("predict", "input=out.npz", "output=out.npz", "overwrite=true", code=1).err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["input=take", "output=a.bvh"], "Write one with `imu-zoo inspect"),
        (["input=take", "rig=nowhere.yaml", "output=a.bvh"], "nowhere.yaml: no such file"),
        (["input=nowhere", "output=a.bvh"], "nowhere: no such file or folder"),
        (["input=take", "output=a.fbx"], "must end in"),
        (["input=take", "output=a.bvh", "cameras.fps=30"], "needs cameras.calibration"),
        (["input=take"], "output= is required"),
    ],
)
def test_mistakes_leave_nothing_behind(cli, tmp_path, arguments, message):
    files.write_xsens(tmp_path / "take")
    assert message in cli("predict", *arguments, code=1).err
    assert [path.name for path in tmp_path.iterdir()] == ["take"]


def test_the_documented_live_loop_gives_what_predict_gives(tmp_path):
    worn, shown = files.wear(np.arange(-120, 240) / 60), []
    namespace = {"show": shown.append}
    exec(doc_code("zoo.Calibration("), namespace)
    for frame in range(360):
        readings = [(raw.wxyz[frame].tolist(), raw.specific_force[frame].tolist()) for raw in worn.values()]
        namespace["on_frame"](*zip(*readings, strict=True))
    recording = read_recording(*files.write_xsens(tmp_path))
    pose = zoo.load("anypose").estimate(recording.orientation, recording.acceleration, "online")
    assert len(shown) == 180
    pose = pose[60 - namespace["stream"].delay :]
    torch.testing.assert_close(
        torch.stack([p.joints for p in shown]), pose.joints[: len(shown)], atol=2e-3, rtol=0
    )


def test_the_documented_rigs_work(tmp_path):
    folder, rig = files.write_xsens(tmp_path, files.wear(np.arange(300) / 60))
    rig.write_text(doc_code("00B40005").replace("end: 3", "end: 1.5"))
    assert (files.errors(read_recording(folder, rig)) < 0.02).all()

    columns = {"millis": np.arange(300) / 0.06}
    for number, raw in enumerate(files.wear().values(), start=1):
        columns[" ".join(f"imu{number}_q{part}" for part in "0123")] = raw.orientation.as_quat()
        columns[" ".join(f"imu{number}_acc{part}" for part in "XYZ")] = raw.specific_force / 9.81
    rig.write_text(doc_code("imu1").replace("end: 3", "end: 1.5"))
    assert (files.errors(read_recording(files.write_table(tmp_path, columns), rig)) < 0.02).all()


@pytest.mark.parametrize(("weights", "worst"), [("anypose", 15.0), ("livepose", 16.0)])
def test_the_real_walk(reference, tmp_path, weights, worst):
    """Out, about, and back. The four sensors that the model does not see are the reference."""
    folder = reference / "samples" / "xsens_walk"
    rig = files.write_rig(tmp_path, sensors=files.WALK_IDS, calibration=files.WALK_WINDOW)
    options = (f"ckpt={weights}", "sensors=six", f"output={tmp_path / 'walk.npz'}")
    assert main(["predict", f"input={folder}", f"rig={rig}", *options]) == 0
    arrays = np.load(tmp_path / "walk.npz")
    world = to_global(torch.from_numpy(arrays["rotations"]))
    spare = read_recording(folder, rig, SPARE).orientation
    sip = angle_between(world[:, SIP_JOINTS], spare)[340:1000].mean().rad2deg()
    away = np.linalg.norm((arrays["translation"] - arrays["translation"][0])[:, [0, 2]], axis=1)
    assert sip < worst  # never leaving the N-pose has 17.1
    assert away.max() > 2 and away[-1] < away.max() / 4
    assert arrays["imu_measured"].tolist() == [True] * len(SENSORS)
