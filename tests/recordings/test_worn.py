"""Recordings of any sensors, some of which fall silent."""

import numpy as np
import pybvh
import pytest
import torch

import zoo
from tests.any_layout import Tiny
from tests.formats import imu_writers as files
from zoo.inference.readings import built_in_height
from zoo.recordings.read import read_recording, read_worn
from zoo.sensors.layout import SENSORS
from zoo.viewer.file import read_viewer

LEGS = ("left_shin", "right_shin", "pelvis", "left_foot")
TIME = np.arange(480) / 60


def silent_frames(recording, start=0.0):
    """The first and last of each sensor that has any. All other readings must be true."""
    spans, time = {}, start + np.arange(len(recording.orientation)) / 60
    for column, name in enumerate(recording.sensors):
        silent = recording.acceleration[:, column].isnan().any(-1).numpy()
        bone = files.truth(name, time)[0].as_matrix()
        np.testing.assert_allclose(
            recording.orientation[~silent, column], bone[~silent], atol=2e-3, err_msg=name
        )
        if silent.any():
            spans[name] = tuple(np.flatnonzero(silent)[[0, -1]])
    return spans


def table_of(folder, **prefixes):
    columns = {"time": TIME}
    for prefix, name in prefixes.items():
        bone, acceleration = files.truth(name, TIME)
        columns[" ".join(f"{prefix}_q{part}" for part in "wxyz")] = np.roll(bone.as_quat(), 1, axis=1)
        columns[" ".join(f"{prefix}_a{part}" for part in "xyz")] = acceleration
    return files.write_table(folder, columns)


def test_six_whole_sensors_read_as_for_a_bound_entry(tmp_path):
    worn = files.wear()
    worn["head"] = worn["head"][3:-5]
    bound, free = (read(*files.write_xsens(tmp_path, worn)) for read in (read_recording, read_worn))
    assert free.sensors == SENSORS and free.orientation.equal(bound.orientation)


def test_a_gap_an_early_end_and_a_freeze_are_left_out(tmp_path, caplog):
    worn = files.wear(TIME, sensors=LEGS)
    worn["pelvis"] = worn["pelvis"][np.r_[:120, 420:480]]  # over half of the recording
    worn["left_foot"] = worn["left_foot"][:300]
    worn["left_shin"] = worn["left_shin"][np.r_[:200, [199] * 100, 300:480]]
    worn["left_shin"].time = TIME
    recording = read_worn(*files.write_xsens(tmp_path, worn))
    assert len(recording.orientation) == 480 and recording.measured == LEGS
    assert silent_frames(recording) == {
        "pelvis": (120, 419),
        "left_foot": (300, 479),
        "left_shin": (200, 299),
    }
    assert (
        "is silent from 5.0 to 8.0 s" in caplog.text and "frozen or silent from 3.3 to 5.0 s" in caplog.text
    )


@pytest.mark.parametrize("sensors", [None, ["pelvis", "left_shin"]])
def test_calibration_times_count_from_when_the_six_have_begun(tmp_path, caplog, sensors):
    time = np.arange(-120, 300) / 60
    worn = files.wear(time, sensors=(*SENSORS, "left_foot"))
    worn["left_shin"] = files.wear(np.where(time < 0, 2 - time, time), sensors=SENSORS)["left_shin"]
    worn["left_shin"].time = time  # it moves until the head's sensor starts
    worn["head"], worn["left_foot"] = worn["head"][120:], worn["left_foot"][300:]
    recording = read_worn(*files.write_xsens(tmp_path, worn, first=500), sensors)
    assert recording.sensors == tuple(sensors or SENSORS) and len(recording.orientation) == 420
    if sensors is None:
        assert (
            recording.acceleration[:120, 4].isnan().all() and "silent during the calibration" in caplog.text
        )
    recording.orientation, recording.acceleration = recording.orientation[120:], recording.acceleration[120:]
    assert not silent_frames(recording) and "head starts 2.0 s late" in caplog.text


def test_one_sensor_needs_its_facing(tmp_path):
    worn = files.wear(sensors=["head"], askew=False)
    with pytest.raises(zoo.UserError, match=r"no pelvis sensor.*\{head: z\}"):
        read_worn(*files.write_xsens(tmp_path, worn, calibration=files.WINDOW | {"headings": "keep"}))
    window = files.WINDOW | {"facing": {"head": "-z"}}
    recording = read_worn(*files.write_xsens(tmp_path, worn, calibration=window))
    assert recording.sensors == ("head",) and not silent_frames(recording)


def test_a_sensor_without_a_site_is_never_dropped_in_silence(tmp_path, caplog):
    table = table_of(tmp_path, pelvis="pelvis", left_shn="left_shin")
    with pytest.raises(zoo.UserError, match=r"left_shn \(left_shin\?\).*sensors=\[pelvis\]"):
        read_worn(table)
    assert read_worn(table, sensors=["pelvis"]).sensors == ("pelvis",)
    assert read_worn(table, files.write_rig(tmp_path, sensors={"pelvis": "pelvis"})).sensors == ("pelvis",)
    assert "no site is known for left_shn" in caplog.text
    with pytest.raises(zoo.UserError, match="no file, device or columns for head"):
        read_worn(table, sensors=["pelvis", "head"])


def test_the_name_of_a_trial_is_not_taken_for_a_site(tmp_path):
    folder, rig = files.write_xsens(tmp_path)
    for path in folder.glob("*.txt"):
        path.rename(path.with_name(f"left_hand_overhead_{path.name}"))
    files.write_rig(folder, sensors={"pelvis": files.IDS["pelvis"]}, calibration=files.WINDOW)
    assert read_worn(folder, rig).sensors == ("pelvis",)


def test_predict_keeps_the_layout_the_silence_and_the_height(cli, tmp_path):
    zoo.save(Tiny(), tmp_path / "tiny.ckpt")
    worn = files.wear(TIME, sensors=LEGS)
    worn["left_foot"] = worn["left_foot"][:300]
    folder, rig = files.write_xsens(tmp_path / "take", worn)
    command = ("predict", f"input={folder}", f"rig={rig}")
    assert "livepose is bound to its 6 sensors" in cli(*command, "ckpt=livepose", "output=a.npz", code=1).err
    for name in ("a.npz", "a.bvh", "a.html"):
        said = cli(*command, "ckpt=tiny.ckpt", "height=1.5", f"output={name}").out
    assert (
        "Measured: shins, pelvis, left foot. Guessed: forearms, head, upper arms, thighs, chest, right foot"
        in said
    )
    arrays = np.load("a.npz")
    assert tuple(arrays["imu_sensors"]) == LEGS and np.isnan(arrays["imu_acceleration"][300:, 3]).all()
    readings = arrays["imu_orientation"], arrays["imu_acceleration"]
    pose = zoo.load("tiny.ckpt").estimate(*readings, sensors=arrays["imu_sensors"], height=1.5)
    np.testing.assert_allclose(arrays["joints"], pose.joints, atol=1e-4)
    thigh = torch.dist(*pose.joints[0, [1, 4]]) / Tiny().body.offsets[4].norm()
    assert thigh == pytest.approx(1.5 / built_in_height(), rel=1e-4)
    reach = np.ptp(pybvh.read_bvh_file("a.bvh", world_up="+y").joint_positions()[0], axis=0) / 100
    np.testing.assert_allclose(reach, np.ptp(arrays["joints"][0], axis=0), atol=1e-3)
    assert read_viewer(tmp_path / "a.html").excerpts[0].figures[0].shape[1] == 24 + 2 + len(LEGS)

    cli("predict", "input=a.npz", "ckpt=tiny.ckpt", "height=1.5", "output=b.npz")
    np.testing.assert_allclose(np.load("b.npz")["joints"], arrays["joints"], atol=1e-4)
    clip = zoo.read("a.npz")
    assert clip.measured == LEGS[:3] and "left_foot falls silent" in clip.notes[0]


def test_a_motion_file_gives_its_real_readings_or_else_simulated_ones(cli, tmp_path):
    zoo.save(Tiny(), tmp_path / "tiny.ckpt")
    table = table_of(tmp_path, pelvis="pelvis", left_foot="left_foot")
    for name in ("real.npz", "bare.bvh"):
        cli("predict", f"input={table}", "ckpt=tiny.ckpt", f"output={name}")
    assert "left_foot are left out" in cli("convert", "input=real.npz", "output=six.npz").out
    assert np.load("six.npz")["imu_measured"].tolist() == [False] * 5 + [True]
    cli("convert", "input=real.npz", "sensors=all", "output=all.npz")
    recording = read_worn(tmp_path / "all.npz")
    assert recording.sensors == recording.measured == ("pelvis", "left_foot") and not silent_frames(recording)
    simulated = read_worn(tmp_path / "bare.bvh", simulated=["head"])
    assert (simulated.sensors, simulated.measured) == (("head",), ())
