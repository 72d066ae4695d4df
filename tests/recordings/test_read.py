"""Recordings of a simulated wearer come back as the motion that made them."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.formats import imu_writers as files
from tests.formats.imu_writers import WINDOW, errors, wear, write_dot, write_rig, write_table, write_xsens
from tests.formats.text_writers import mvnx_file
from tests.formats.writers import clip
from zoo.data.clip import read
from zoo.errors import UserError
from zoo.recordings.read import read_recording
from zoo.sensors.layout import ALL_SENSORS, SENSORS

EXACT = (0.02, 0.01)  # degrees and m/s^2: what six decimals leave


@pytest.fixture(autouse=True)
def no_unasked_warning(caplog):
    yield
    assert [r.message for r in caplog.get_records("call") if r.levelname == "WARNING"] == []


def warned(caplog):
    text = caplog.text
    caplog.clear()
    return text


@pytest.mark.parametrize("kind", ["quaternion", "matrix", "angles", "free"])
def test_xsens(tmp_path, kind):
    recording = read_recording(*write_xsens(tmp_path, kind=kind))
    assert recording.orientation.shape == (300, 6, 3, 3) and recording.measured == SENSORS
    assert (errors(recording) < EXACT).all()


def test_t_pose_and_all_ten_sensors(tmp_path):
    window = WINDOW | {"pose": "t", "headings": "keep"}  # these hands do not hang from their forearms
    paths = write_xsens(tmp_path, wear(pose="t", sensors=ALL_SENSORS), calibration=window)
    assert (errors(read_recording(*paths, ALL_SENSORS), pose="t") < EXACT).all()


def test_the_pelvis_tells_the_heading_without_being_asked_for(tmp_path):
    recording = read_recording(*write_xsens(tmp_path), ["right_shin", "left_thigh", "head"], partial=True)
    assert recording.sensors == ("right_shin", "head") and (errors(recording) < EXACT).all()


def test_limbs_without_a_pelvis_keep_their_slopes(tmp_path):
    limbs = SENSORS[2:4]
    recording = read_recording(*write_xsens(tmp_path, wear(sensors=limbs)), ALL_SENSORS, partial=True)
    slope = files.truth("left_shin", np.arange(300) / 60)[0].as_matrix()[:, 1, 1]
    np.testing.assert_allclose(recording.orientation[:, 0, 1, 1], slope, atol=1e-4)


@pytest.mark.parametrize("first", [65500, 65533])
def test_files_align_by_a_counter_that_wraps(tmp_path, first):
    worn = {name: raw[number : 300 - number] for number, (name, raw) in enumerate(wear().items())}
    recording = read_recording(*write_xsens(tmp_path, worn, first=first))
    assert len(recording.orientation) == 290 and (errors(recording, start=5 / 60) < EXACT).all()


@pytest.mark.parametrize("first", [1000, 2**32 - 40_000])
def test_dot_aligns_by_time_not_by_counter(tmp_path, first):
    worn = {name: raw[number:] for number, (name, raw) in enumerate(wear().items())}
    assert (errors(read_recording(*write_dot(tmp_path, worn, first)), start=5 / 60) < EXACT).all()


def test_unsynchronised_dots_align_by_start_time(tmp_path, caplog):
    worn = {name: raw[3 * number :] for number, (name, raw) in enumerate(wear().items())}
    assert (errors(read_recording(*write_dot(tmp_path, worn, synced=False)), start=0.25) < EXACT).all()
    assert "not synchronised" in warned(caplog)


@pytest.mark.parametrize(("rate", "limits"), [(25, (0.5, 0.8)), (100, (0.05, 0.5)), (400, (0.02, 0.5))])
def test_any_rate(tmp_path, rate, limits):
    worn = wear(np.arange(4 * rate + 1) / rate)
    recording = read_recording(*write_xsens(tmp_path, worn, rate=rate))
    assert len(recording.orientation) == 241 and (errors(recording) < limits).all()


def test_the_rate_comes_from_the_rig_or_from_the_fine_time(tmp_path):
    with pytest.raises(UserError, match=r"does not state its rate.*`rate: 100`"):
        read_recording(*write_xsens(tmp_path, state_rate=False))
    rig = write_rig(tmp_path, sensors=files.IDS, calibration=WINDOW, rate=60)
    assert (errors(read_recording(tmp_path, rig)) < EXACT).all()
    for name, raw in wear().items():
        columns = {"PacketCounter": np.arange(300), "SampleTimeFine": np.round(raw.time * 1e4)}
        text = files.table(columns | files.xsens_columns(raw, "quaternion"))
        (tmp_path / f"MT_01-000_{files.IDS[name]}.txt").write_text(text)
    rig = write_rig(tmp_path, sensors=files.IDS, calibration=WINDOW)
    assert (errors(read_recording(tmp_path, rig)) < EXACT).all()


def test_uneven_times(tmp_path):
    time = np.cumsum(np.random.default_rng(0).uniform(0.004, 0.02, 400))
    recording = read_recording(write_table(tmp_path, files.plain_columns(time)))
    assert (errors(recording, start=time[0]) < (0.2, 0.5)).all()


def test_vibration_does_not_alias(tmp_path):
    time = np.arange(1201) / 300
    hum = 3 * np.cos(2 * np.pi * 60 * time)[:, None]
    path = write_table(
        tmp_path, files.plain_columns(time, lambda name, bone, specific_force: specific_force + hum)
    )
    assert read_recording(path).acceleration[1:60].abs().max() < 0.01


def test_a_plain_table_is_taken_as_it_is(tmp_path):
    columns = files.plain_columns()
    columns["time"] = np.round(columns["time"] + 1.7e9, 3)
    assert (errors(read_recording(write_table(tmp_path, columns))) < EXACT).all()


def test_short_gaps_are_bridged_and_long_ones_reported(tmp_path, caplog):
    worn = wear()
    worn["head"] = worn["head"][np.delete(np.arange(300), [200, 201, 202])]
    recording = read_recording(*write_xsens(tmp_path, worn))
    assert len(recording.orientation) == 300 and errors(recording)[0] < 0.5
    worn["left_shin"] = worn["left_shin"][np.r_[:181, 240:300]]
    assert len(read_recording(*write_xsens(tmp_path, worn)).orientation) == 300
    assert "left_shin" in caplog.text and "no readings from 3.0 to 4.0 s" in warned(caplog)


def test_a_file_that_ends_early_is_reported(tmp_path, caplog):
    worn = wear()
    worn["head"] = worn["head"][:240]
    assert len(read_recording(*write_xsens(tmp_path, worn)).orientation) == 240
    assert "head" in caplog.text and "ends 1.0 s early" in warned(caplog)


def test_repeated_and_late_packets(tmp_path):
    worn = wear()
    worn["pelvis"] = worn["pelvis"][np.r_[:200, 199, 201, 200, 202:300]]
    assert (errors(read_recording(*write_xsens(tmp_path, worn))) < EXACT).all()


def test_a_rig_maps_columns_order_units_and_frames(tmp_path):
    columns = {"Millis": np.arange(300) / 60 * 1000}
    for number, raw in enumerate(wear().values()):
        columns[" ".join(f"rot{part}.{number}" for part in "abcd")] = raw.orientation.inv().as_quat()
        columns[" ".join(f"acc{part}.{number}" for part in "XYZ")] = raw.specific_force / 9.81
    rig = write_rig(
        tmp_path,
        sensors={name: number for number, name in enumerate(SENSORS)},
        calibration=WINDOW,
        time={"column": "millis", "unit": "ms"},
        orientation={"columns": [f"rot{p}.{{sensor}}" for p in "abcd"], "order": "xyzw", "inverse": True},
        acceleration={
            "columns": [f"acc{part}.{{sensor}}" for part in "XYZ"],
            **{"unit": "g", "frame": "sensor", "gravity": "included"},
        },
    )
    assert (errors(read_recording(write_table(tmp_path, columns), rig)) < EXACT).all()


def test_a_file_for_each_sensor_with_units_in_the_header(tmp_path):
    for name in SENSORS:
        bone, acceleration = files.truth(name, np.arange(300) / 60)
        columns = {"time[ms]": np.arange(300) / 0.06, "qx qy qz qw": bone.as_quat()}
        (tmp_path / f"{name}.csv").write_text(
            files.table(columns | {"ax(g) ay(g) az(g)": acceleration / 9.81})
        )
    (tmp_path / "notes.txt").write_text("Second take, indoors.")
    assert (errors(read_recording(tmp_path)) < EXACT).all()


def test_orientation_from_gyroscope_accelerometer_and_magnetometer(tmp_path):
    worn = wear(np.arange(1000) / 200)
    assert errors(read_recording(*write_xsens(tmp_path, worn, "nine axes", rate=200)))[0] < 2


def test_without_a_magnetometer_each_sensor_needs_its_forward_axis(tmp_path):
    worn = wear(np.arange(1000) / 200, askew=False)
    kept = WINDOW | {"headings": "keep"}
    with pytest.raises(UserError, match=r"without a magnetometer.*`facing: \{left_forearm: z"):
        read_recording(*write_xsens(tmp_path, worn, "six axes", rate=200, calibration=kept))
    window = WINDOW | {"facing": dict.fromkeys(SENSORS, "-z")}
    assert (
        errors(read_recording(*write_xsens(tmp_path, worn, "six axes", rate=200, calibration=window)))[0] < 2
    )


def test_an_npz_gives_its_stored_readings(tmp_path):
    time = np.arange(600) / 120
    rotated, specific_force = zip(*(files.truth(name, time) for name in SENSORS), strict=True)
    arrays = {
        "imu_orientation": np.stack([r.as_matrix() for r in rotated], 1),
        "imu_acceleration": np.stack(specific_force, 1),
    }
    np.savez(tmp_path / "a.npz", fps=120, **arrays)
    recording = read_recording(tmp_path / "a.npz")
    assert len(recording.orientation) == 300 and (errors(recording) < (0.02, 0.5)).all()
    with pytest.raises(UserError, match="Leave out rig"):
        read_recording(tmp_path / "a.npz", write_rig(tmp_path, rate=60))
    np.savez(tmp_path / "b.npz", fps=120, **arrays | {"imu_orientation": arrays["imu_orientation"] * 2})
    with pytest.raises(UserError, match="not rotations"):
        read_recording(tmp_path / "b.npz")
    heavy = arrays["imu_acceleration"] + np.array([0, 9.81, 0])
    np.savez(tmp_path / "c.npz", fps=120, **arrays | {"imu_acceleration": heavy})
    with pytest.raises(UserError, match="with gravity taken out"):
        read_recording(tmp_path / "c.npz")


def test_a_full_suit_in_mvnx(tmp_path):
    source = clip(0, 10)
    recording = read_recording(mvnx_file(tmp_path / "suit.mvnx", source))
    assert recording.measured == SENSORS
    torch.testing.assert_close(recording.orientation, source.imu_orientation, atol=1e-3, rtol=0)
    torch.testing.assert_close(recording.acceleration, source.imu_acceleration, atol=1e-3, rtol=0)


def test_vibration_in_a_fast_mvnx_does_not_alias(tmp_path):
    hum = 3 * torch.cos(torch.arange(41) * torch.pi / 2)
    source = replace(clip(0, 41), sensor_acceleration=hum[:, None, None].expand(41, 15, 3))
    path = mvnx_file(tmp_path / "suit.mvnx", source)
    path.write_bytes(path.read_bytes().replace(b'frameRate="60"', b'frameRate="240"'))
    recording = read_recording(path)
    torch.testing.assert_close(recording.orientation, source.imu_orientation[::4], atol=1e-3, rtol=0)
    assert recording.acceleration[1:-1].abs().max() < 0.01


def test_a_dead_sensor_in_an_mvnx(tmp_path):
    source = clip(0, 90)
    rotated, specific_force = source.sensor_orientation.clone(), source.sensor_acceleration.clone()
    rotated[:, 2], specific_force[:, 2] = rotated[0, 2].clone(), 0
    path = mvnx_file(
        tmp_path / "a.mvnx", replace(source, sensor_orientation=rotated, sensor_acceleration=specific_force)
    )
    with pytest.raises(UserError, match=r"left_shin .* is frozen"):
        read_recording(path)


def test_simulated_readings_in_an_npz_are_named(tmp_path, caplog):
    source = clip(0, 10)
    arrays = {"imu_orientation": source.imu_orientation, "imu_acceleration": 0 * source.imu_acceleration}
    np.savez(tmp_path / "a.npz", fps=60, imu_measured=["shin" not in name for name in SENSORS], **arrays)
    read_recording(tmp_path / "a.npz")
    assert "left_shin, right_shin were simulated" in warned(caplog)


@pytest.mark.parametrize("reader", [read_recording, read])
def test_a_newer_npz_is_called_newer_whatever_it_lacks(tmp_path, reader):
    np.savez(tmp_path / "a.npz", format_version=3, rotations=[0], imu_orientation=[0])
    with pytest.raises(UserError, match="needs a newer imu-zoo"):
        reader(tmp_path / "a.npz")


def test_options_for_bvh_are_not_ignored_elsewhere(tmp_path):
    with pytest.raises(UserError, match="are for BVH files"):
        read(mvnx_file(tmp_path / "suit.mvnx", clip(0, 10)), unit="cm")


def test_the_real_walk_without_its_orientations(reference, tmp_path):
    """VQF's orientations are held against the sensors' own."""
    walk = reference / "samples" / "xsens_walk"
    for path in walk.glob("*.csv"):
        lines = [line.rsplit(";", 4)[0] for line in path.read_text().splitlines()]
        (tmp_path / path.name).write_text("\n".join(lines))
    rig = write_rig(tmp_path, sensors=files.WALK_IDS, calibration=files.WALK_WINDOW)
    own, computed = (read_recording(folder, rig).orientation for folder in (walk, tmp_path))
    cosines = ((own * computed).sum((-1, -2)) - 1) / 2
    assert torch.rad2deg(cosines.clamp(max=1).acos()).mean() < 5
