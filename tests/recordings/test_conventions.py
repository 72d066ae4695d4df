"""Each wrong convention is named with the rig line that mends it, and a right one raises no alarm."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml
from scipy.spatial.transform import Rotation

from tests.formats.convention_writers import FUSED, RAW, a_file_for_each_sensor, rig_of
from tests.formats.imu_writers import WALK_IDS, WALK_WINDOW, WINDOW, errors, truth, wear, write_rig
from zoo.benchmarks import conventions as measured
from zoo.benchmarks import public_recordings
from zoo.errors import UserError
from zoo.formats.imu.rig import read_rig
from zoo.recordings.conventions import fit_conventions
from zoo.recordings.excerpts import Excerpts, second_derivative, smoothed
from zoo.recordings.find import find_worn
from zoo.recordings.parse import parse_tracks
from zoo.recordings.read import read_recording, read_worn
from zoo.sensors.layout import SENSORS

WORN = wear()
SENSOR_FRAME = {"acceleration.frame": "sensor"}
GRAVITY = SENSOR_FRAME | {"acceleration.gravity": "included"}


def written(folder, true, stated, worn=WORN, **rig):
    path = a_file_for_each_sensor(folder / "input", worn, true)
    return path, write_rig(folder, **{"calibration": WINDOW} | rig_of(stated) | rig)


def mended(rig, message):
    """The rig with the lines that a message proposes."""
    content = yaml.safe_load(rig.read_text())
    for line in re.findall(r"`(\w+: \{.*?)`", message):
        for section, options in yaml.safe_load(line).items():
            content[section] = content.get(section, {}) | options
    return content


def refusal(*arguments):
    with pytest.raises(UserError) as caught:
        read_worn(*arguments)
    return str(caught.value)


def fits_of(path, rig_path):
    rig = read_rig(rig_path)
    schemas = find_worn(path, rig, rig_path, None)
    return fit_conventions(parse_tracks(schemas, rig, path), schemas, rig.calibration)


def contradicted(fits):
    return {key: fit.value for key, fit in fits.items() if fit.verdict == "contradicted"}


def warnings(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("stated", "change", "cause"),
    [
        (FUSED, SENSOR_FRAME, "in the sensor frame"),
        (FUSED | SENSOR_FRAME, {"acceleration.frame": "world"}, "in the world frame"),
        (FUSED, {"acceleration.unit": "-m/s^2"}, "opposite sign"),
        (FUSED, SENSOR_FRAME | {"acceleration.unit": "-g"}, "too small .* opposite sign"),
        (FUSED | {"acceleration.unit": "g"}, {"acceleration.unit": "m/s^2"}, "far too large"),
        (FUSED, {"orientation.inverse": "true"}, "opposite way"),
        (FUSED | {"orientation.inverse": "true"}, {"orientation.inverse": "false"}, "opposite way"),
        (FUSED, {"orientation.order": "xyzw"}, "order is xyzw"),
        (FUSED | {"orientation.order": "xyzw"}, {"orientation.order": "wxyz"}, "order is wxyz"),
        (FUSED, {"orientation.up": "y"}, "as if y were up"),
        (FUSED | GRAVITY, {"acceleration.gravity": "removed"}, "no gravity"),
        (FUSED | GRAVITY, {"acceleration.unit": "-m/s^2"}, "points along -z.*if -z is up"),
        (FUSED | GRAVITY, {"acceleration.unit": "1/4096 g"}, "it is in 1/4096 g"),
        (RAW, {"acceleration.unit": "g"}, "it is in g"),
        (RAW, {"gyroscope.unit": "1/16.4 deg/s"}, "no limb does"),
        (RAW | {"gyroscope.unit": "deg/s"}, {"gyroscope.unit": "rad/s"}, "stays under"),
        (RAW, {"gyroscope.columns": ["gx", "gy", "-gz"]}, "gyroscope's axes"),
        (RAW, {"acceleration.columns": ["ay", "ax", "-az"]}, "accelerometer's axes"),
        (RAW, {"magnetometer.columns": ["my", "mx", "-mz"]}, "magnetometer's axes"),
    ],
)
def test_a_refusal_gives_the_rig_line_that_fits(tmp_path, stated, change, cause):
    path, rig = written(tmp_path, stated | change, stated)
    message = refusal(path, rig)
    assert re.search(cause, message)
    recording = read_recording(path, write_rig(tmp_path, **mended(rig, message)))
    assert (errors(recording) < ((3, 0.7) if "gyroscope.unit" in stated else 0.1)).all()


def test_a_rig_can_ask_for_a_warning_instead(tmp_path, caplog):
    true = FUSED | {"acceleration.unit": "-m/s^2"}
    window = WINDOW | {"headings": "keep"}
    recording = read_worn(*written(tmp_path, true, FUSED, checks="warn", calibration=window))
    assert "opposite sign" in warnings(caplog)[0]
    expected = truth("head", np.arange(300) / 60)[1]
    np.testing.assert_allclose(recording.select(["head"]).acceleration[:, 0], -expected, atol=0.01)


def test_inverse_quaternions_of_level_sensors(tmp_path):
    """Either reading feels gravity on average."""
    time, worn = np.arange(300) / 60, {}
    for number, site in enumerate(SENSORS):
        angle = 0.15 * np.sin(4 * time + number)
        orientation = Rotation.from_euler("x", angle[:, None])
        worn[site] = replace(WORN[site], orientation=orientation, free=np.zeros((300, 3)))
    true = FUSED | GRAVITY | {"orientation.inverse": "true"}
    assert contradicted(fits_of(*written(tmp_path, true, FUSED | GRAVITY, worn))) == {
        "orientation.inverse": "true"
    }


def test_one_sensor_with_gaps_at_an_uneven_rate(tmp_path):
    time = np.arange(2000) / 100 + np.random.default_rng(0).uniform(0, 0.004, 2000)
    worn = wear(time[time % 5 < 4], sensors=["left_forearm"])
    assert contradicted(fits_of(*written(tmp_path, FUSED, FUSED, worn))) == {}
    change = {"acceleration.unit": "-g"}
    assert contradicted(fits_of(*written(tmp_path, FUSED | change, FUSED, worn))) == change


def test_the_sign_after_a_t_pose(tmp_path):
    worn, window = wear(pose="t"), WINDOW | {"pose": "t"}
    for unit, expected in (("m/s^2", {}), ("-m/s^2", {"acceleration.unit": "-m/s^2"})):
        true = FUSED | {"acceleration.unit": unit}
        assert contradicted(fits_of(*written(tmp_path, true, FUSED, worn, calibration=window))) == expected


def test_one_sensor_unlike_the_others(tmp_path, caplog):
    worn = WORN | {"left_forearm": replace(WORN["left_forearm"], free=-WORN["left_forearm"].free)}
    read_worn(*written(tmp_path, FUSED, FUSED, worn))
    (odd,) = [text for text in warnings(caplog) if "unlike the others" in text]
    assert odd.startswith("left_forearm") and "opposite sign" in odd


def test_where_the_motion_cannot_tell(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    worn = wear(np.arange(85) / 60)  # standing still
    unstated = {key: value for key, value in FUSED.items() if key != "acceleration.frame"}
    read_worn(*written(tmp_path, FUSED, unstated, worn))
    assert any("cannot tell the acceleration's frame" in text for text in warnings(caplog))
    caplog.clear()
    path, rig = written(tmp_path, FUSED, FUSED, worn)
    read_worn(path, rig)
    assert "cannot confirm it: the acceleration's frame" in caplog.text
    assert not any("frame" in text for text in warnings(caplog))
    assert not fits_of(path, rig)["acceleration.frame"].is_clear


def test_right_conventions_are_confirmed(tmp_path):
    for convention in (FUSED, FUSED | GRAVITY, RAW):
        fits = fits_of(*written(tmp_path, convention, convention))
        assert {
            key: list(fit.value) if "columns" in key else fit.value for key, fit in fits.items()
        } == convention
        assert all(fit.verdict == "confirmed" for fit in fits.values())


def test_a_raw_accelerometer_of_the_opposite_sign(tmp_path):
    path, rig = written(tmp_path, RAW | {"acceleration.unit": "-m/s^2"}, {"gyroscope.unit": "rad/s"})
    message = refusal(path, rig)
    assert "points upwards" in message and "face backwards" in message
    assert (errors(read_recording(path, write_rig(tmp_path, **mended(rig, message)))) < (3, 0.7)).all()


def test_the_southern_hemisphere_is_not_refused(tmp_path, caplog):
    south = {
        site: replace(raw, magnetometer=raw.orientation.inv().apply([0, 0.5, 0.8]))
        for site, raw in WORN.items()
    }
    assert (errors(read_recording(*written(tmp_path, RAW, RAW, south))) < (3, 0.7)).all()
    assert warnings(caplog) == []
    read_recording(*written(tmp_path, RAW, {"gyroscope.unit": "rad/s"}, south))
    assert "southern hemisphere" in warnings(caplog)[0]


def test_stored_readings_in_the_sensor_frame_give_a_warning(tmp_path, caplog):
    bones, free = zip(*(truth(site, np.arange(300) / 60) for site in SENSORS), strict=True)
    bones, free = np.stack([bone.as_matrix() for bone in bones], 1), np.stack(free, 1)
    np.savez(tmp_path / "right.npz", fps=60, imu_orientation=bones, imu_acceleration=free)
    read_recording(tmp_path / "right.npz")
    assert warnings(caplog) == []
    np.savez(tmp_path / "wrong.npz", fps=60, imu_orientation=bones, imu_acceleration=-free)
    read_recording(tmp_path / "wrong.npz")
    assert "opposite sign" in warnings(caplog)[0]


def test_excerpts_avoid_gaps_and_are_few():
    time = np.arange(3600 * 60) / 60
    excerpts = Excerpts.covering(time[time % 10 < 7])
    few = excerpts.spread(np.ones(len(excerpts), bool))
    assert (excerpts.instants % 10 < 7).all()
    assert len(few) == 24 and few.instants[0, 0] == 0 and few.instants[-1, -1] > 3596


def test_acceleration_is_averaged_as_positions_are_differenced():
    time = np.arange(1000) / 200
    excerpts, position = Excerpts.covering(time), np.sin(9 * time)
    implied = second_derivative(excerpts.at(position))
    np.testing.assert_allclose(smoothed(excerpts.mean(-81 * position)), implied, atol=0.6)
    assert implied.max() > 70


@pytest.mark.parametrize(
    ("case", "line"),
    [
        ("apple_watch_sign", "acceleration: {unit: -g}"),
        ("inverse_quaternion_flat", "orientation: {inverse: true"),
        ("linear_acc_sensor_frame", "acceleration: {frame: sensor}"),
        ("magnetometer_axes", "magnetometer: {columns: [my, mx, -mz]}"),
        ("raw_acc_sign", "acceleration: {unit: -m/s^2}"),
        ("sensor_logger_folders", "acceleration: {unit: -m/s^2}"),
    ],
)
def test_the_reference_cases(reference, tmp_path, case, line):
    path, rig = reference / "recordings" / case / "input", reference / "recordings" / case / "rig.yaml"
    if case == "sensor_logger_folders":  # its Metadata.csv states the sign, so the rig has to be wrong
        rig = write_rig(tmp_path, **yaml.safe_load(rig.read_text()), acceleration={"unit": "m/s^2"})
    message = refusal(path, rig)
    assert line in message
    recording = read_recording(path, write_rig(tmp_path, **mended(rig, message)))
    with np.load(reference / "recordings" / "truth.npz") as stored:
        error = recording.acceleration - torch.from_numpy(stored["imu_acceleration"])
    if case != "inverse_quaternion_flat":  # its motion is a smaller one
        assert error.square().mean().sqrt() < 0.3


def test_real_recordings_pass_and_their_mistakes_are_refused(reference, tmp_path):
    for write in (public_recordings.xsens_walk, public_recordings.opensense, public_recordings.ximu3):
        public_recordings.lay_out(write, reference / "samples", tmp_path)
    whole = [trial for kind, *trial in measured.real_trials(tmp_path) if kind == "whole"]
    assert len(whole) == 3
    for trial in whole:
        assert measured.outcome(*trial, measured.FREE, measured.FREE) == "passed"
        for name, pair in measured.MISTAKES.items():
            assert measured.outcome(*trial, *pair) == "refused", name


@pytest.mark.parametrize(
    ("quantity", "names"),
    [
        ("gyroscope", ["Gyr_X", "Gyr_Y", "Gyr_Z"]),
        ("gyroscope", ["Gyr_X", "Gyr_Y", "-Gyr_Z"]),
        ("acceleration", ["Acc_X", "Acc_Y", "-Acc_Z"]),
        ("magnetometer", ["Mag_Y", "Mag_X", "-Mag_Z"]),
    ],
)
def test_the_axes_of_real_raw_sensors(reference, tmp_path, quantity, names):
    sections = {"gyroscope": {"columns": ["Gyr_X", "Gyr_Y", "Gyr_Z"]}} | {quantity: {"columns": names}}
    rig = write_rig(tmp_path, sensors=WALK_IDS, calibration=WALK_WINDOW, **sections)
    right = tuple(sorted(name.removeprefix("-") for name in names))
    expected = {} if tuple(names) == right else {f"{quantity}.columns": right}
    assert contradicted(fits_of(reference / "samples" / "xsens_walk", rig)) == expected
