"""The usual mistakes are named, and the remedy that a message gives works."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from tests.formats import imu_writers as files
from tests.formats.imu_writers import IDS, WINDOW, errors, wear, write_rig, write_table, write_xsens
from zoo.errors import UserError
from zoo.recordings.read import read_recording
from zoo.sensors.layout import SENSORS

UP = np.array([0, 9.81, 0])


def refusal(*arguments):
    with pytest.raises(UserError) as caught:
        read_recording(*arguments)
    return str(caught.value)


def advice(message):
    """The rig lines that a message proposes."""
    return yaml.safe_load("\n".join(line for line in re.findall("`(.*?)`", message) if "{" in line))


def raw_columns(orientation=lambda raw: raw.wxyz, acceleration=lambda raw: raw.specific_force):
    columns = {"time": np.arange(300) / 60}
    for name, raw in wear().items():
        columns[" ".join(f"{name}_q{part}" for part in "wxyz")] = orientation(raw)
        columns[" ".join(f"{name}_a{part}" for part in "xyz")] = acceleration(raw)
    return columns


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda name, bone, free: free + UP, "gravity is left in"),
        (lambda name, bone, free: bone.inv().apply(free + UP), "gravity is left in"),
        (lambda name, bone, free: (free + UP) / 9.81, "it is in g"),
        (lambda name, bone, free: free / 9.81, "times too small"),
        (lambda name, bone, free: free / 9.81 * 1000, "far too large"),
    ],
)
def test_acceleration_in_other_conventions(tmp_path, change, cause):
    path = write_table(tmp_path, files.plain_columns(change=change))
    message = refusal(path)
    assert cause in message and str(path) in message
    assert (errors(read_recording(path, write_rig(tmp_path, **advice(message)))) < 0.02).all()


@pytest.mark.parametrize(
    ("orientation", "remedy"),
    [
        (lambda raw: raw.wxyz, "up: z"),
        (lambda raw: raw.orientation.as_quat(), "order: xyzw"),
        (lambda raw: raw.wxyz * [1, -1, -1, -1], "inverse: true"),
    ],
)
def test_orientation_in_other_conventions(tmp_path, orientation, remedy):
    path = write_table(tmp_path, raw_columns(orientation))
    message = refusal(path, write_rig(tmp_path, calibration=WINDOW))
    assert remedy in message
    assert "need a calibration" in refusal(path, write_rig(tmp_path, **advice(message)))
    rig = write_rig(tmp_path, calibration=WINDOW, **advice(message))
    assert (errors(read_recording(path, rig)) < 0.02).all()


def test_up_is_never_guessed_from_free_acceleration(tmp_path):
    path = write_table(tmp_path, raw_columns(acceleration=lambda raw: raw.free))
    message = refusal(path, write_rig(tmp_path, calibration=WINDOW))
    assert (
        errors(read_recording(path, write_rig(tmp_path, calibration=WINDOW, **advice(message)))) < 0.02
    ).all()


def test_time_in_milliseconds(tmp_path):
    columns = files.plain_columns()
    path = write_table(tmp_path, columns | {"time": columns["time"] * 1000})
    assert (errors(read_recording(path, write_rig(tmp_path, **advice(refusal(path))))) < 0.02).all()


def test_gyroscope_in_degrees(tmp_path):
    worn = {name: replace(raw, gyroscope=np.degrees(raw.gyroscope)) for name, raw in wear().items()}
    assert advice(refusal(*write_xsens(tmp_path, worn, "nine axes"))) == {"gyroscope": {"unit": "deg/s"}}


def test_one_sensor_in_g(tmp_path):
    worn = wear()
    worn["head"] = replace(worn["head"], specific_force=worn["head"].specific_force / 9.81)
    assert re.search(f"{IDS['head']}.*head.*unlike the others", refusal(*write_xsens(tmp_path, worn)))


def test_movement_during_calibration_points_to_a_still_window(tmp_path):
    message = refusal(*write_xsens(tmp_path, calibration={"pose": "n", "start": 1, "end": 3}))
    assert "the subject moves" in message and "still from 0 to 1.5 s" in message


def test_calibration_outside_the_recording_or_in_a_gap(tmp_path):
    assert "lasts 5.00 s" in refusal(
        *write_xsens(tmp_path, calibration={"pose": "n", "start": 60, "end": 120})
    )
    worn = wear()
    worn["head"] = worn["head"][np.r_[:20, 60:300]]
    assert "gap of head" in refusal(*write_xsens(tmp_path, worn))


def test_a_missing_sensor(tmp_path):
    folder, rig = write_xsens(tmp_path)
    next(folder.glob(f"*{IDS['head']}*")).unlink()
    assert f"head ({IDS['head']}). Found: {IDS['left_forearm']}" in refusal(folder, rig)
    columns = {name: values for name, values in files.plain_columns().items() if "right_shin" not in name}
    assert "columns for right_shin. Found: left_forearm" in refusal(write_table(tmp_path, columns))


def test_a_missing_column(tmp_path):
    path = write_table(tmp_path, files.plain_columns())
    path.write_text(path.read_text().replace("head_qz", "other"))
    assert "no column head_qz" in refusal(path)


def test_one_source_for_two_sensors(tmp_path):
    assert "head and pelvis are both" in refusal(
        *write_xsens(tmp_path, sensors=IDS | {"head": IDS["pelvis"]})
    )
    assert "fits both" in refusal(*write_xsens(tmp_path, sensors=IDS | {"head": "00B4"}))
    worn = wear()
    assert "the same readings" in refusal(*write_xsens(tmp_path, worn | {"head": worn["pelvis"]}))


def test_a_frozen_sensor(tmp_path, caplog):
    def frozen_from(row):
        worn = wear()
        stuck = worn["left_shin"][np.arange(300).clip(max=row)]
        return write_xsens(tmp_path, worn | {"left_shin": replace(stuck, time=np.arange(300) / 60)})

    assert re.search("left_shin .* is frozen from 0.0 to 5.0 s", refusal(*frozen_from(0)))
    read_recording(*frozen_from(228))
    assert "frozen from 3.8 to 5.0 s" in caplog.text


def test_two_recordings_in_one_table(tmp_path):
    columns = files.plain_columns()
    path = write_table(tmp_path, columns | {"time": columns["time"] % 3})
    assert "line 182: the time goes back by 3.0 s" in refusal(path)


def test_files_of_different_recordings(tmp_path):
    write_xsens(tmp_path / "other", first=9000)
    folder, rig = write_xsens(tmp_path)
    moved = next((tmp_path / "other").glob(f"*{IDS['head']}*"))
    moved.replace(folder / moved.name)
    assert "Give files of one recording" in refusal(folder, rig)


def test_a_wrong_facing_or_pose_gives_a_warning(tmp_path, caplog):
    read_recording(*write_xsens(tmp_path, calibration=WINDOW | {"facing": {"pelvis": "z"}}))
    assert "bend the wrong way" in caplog.text
    read_recording(*write_xsens(tmp_path, wear(pose="t")))
    assert "set calibration.pose to t" in caplog.text
    read_recording(*write_xsens(tmp_path, calibration=WINDOW | {"pose": "t"}))
    assert "set calibration.pose to n" in caplog.text


def test_uncalibrated_orientations_in_a_plain_table_give_a_warning(tmp_path, caplog):
    columns = files.plain_columns()
    name = next(name for name in columns if name.startswith("pelvis_q"))
    columns[name] = np.tile(np.roll(Rotation.from_euler("x", 90, degrees=True).as_quat(), 1), (300, 1))
    read_recording(write_table(tmp_path, columns))
    assert "never upright" in caplog.text


def numbered_files(folder, numbers):
    """Exports called imu1_walk.txt and so on, and a rig that names imu1 to imu6."""
    _, rig = write_xsens(folder, sensors={name: f"imu{n}" for n, name in enumerate(SENSORS, start=1)})
    for device, number in zip(IDS.values(), numbers, strict=True):
        next(folder.glob(f"*{device}*")).rename(folder / f"imu{number}_walk.txt")
    return folder, rig


def test_imu10_is_not_imu1(tmp_path):
    folder, rig = numbered_files(tmp_path, [10, 2, 3, 4, 5, 6])
    assert "no file, device or columns for left_forearm (imu1)" in refusal(folder, rig)
    (folder / "imu1_walk.txt").write_bytes((folder / "imu10_walk.txt").read_bytes())
    assert (errors(read_recording(folder, rig)) < 0.02).all()


def test_no_other_file_stands_in_for_a_broken_one(tmp_path):
    folder, rig = numbered_files(tmp_path, range(1, 7))
    (folder / "imu1.txt").touch()
    assert "imu1.txt: the file is empty" in refusal(folder, rig)


@pytest.mark.parametrize("listed", [{}, {"columns": ["qw", "qx", "qy", "qz"]}])
def test_an_order_that_repeats_the_header_does_not_turn_it_again(tmp_path, listed):
    columns = {"time": np.arange(300) / 60}
    for name, raw in wear().items():
        columns[" ".join(f"{name}_q{part}" for part in "xyzw")] = raw.orientation.as_quat()
        columns[" ".join(f"{name}_a{part}" for part in "xyz")] = raw.free
    rig = write_rig(tmp_path, calibration=WINDOW, orientation={"order": "xyzw", "up": "z"} | listed)
    assert (errors(read_recording(write_table(tmp_path, columns), rig)) < 0.02).all()


def test_angles_in_radians(tmp_path):
    columns = {"time": np.arange(300) / 60}
    for name, raw in wear().items():
        columns[f"{name}_roll {name}_pitch {name}_yaw"] = raw.orientation.as_euler("xyz")
        columns[" ".join(f"{name}_a{part}" for part in "xyz")] = raw.free
    path, angles = write_table(tmp_path, columns), {"columns": ["roll", "pitch", "yaw"], "up": "z"}
    window = WINDOW | {"facing": "x"}
    remedy = advice(refusal(path, write_rig(tmp_path, calibration=window, orientation=angles)))
    rig = write_rig(tmp_path, calibration=WINDOW, orientation=angles | remedy["orientation"])
    assert (errors(read_recording(path, rig)) < 0.02).all()
    read_recording(path, write_rig(tmp_path, calibration=window, orientation=angles | {"unit": "deg"}))


def test_a_time_column_added_to_an_xsens_export_is_in_seconds(tmp_path):
    for name, raw in wear().items():
        columns = {"time": raw.time} | files.xsens_columns(raw, "quaternion")
        (tmp_path / f"{name}.txt").write_text("// Start Time: Unknown\n" + files.table(columns))
    rig = write_rig(tmp_path, calibration=WINDOW, time={"column": "time"})
    assert (errors(read_recording(tmp_path, rig)) < 0.02).all()


def test_only_a_rate_in_hertz_is_a_table_s_own(tmp_path):
    columns = files.plain_columns()
    del columns["time"]
    path = tmp_path / "table.csv"
    path.write_text("Baud rate: 9600\n" + files.table(columns))
    assert "there is no time column" in refusal(path)
    path.write_text("Sample rate: 60 Hz\n" + files.table(columns))
    assert (errors(read_recording(path)) < 0.02).all()
