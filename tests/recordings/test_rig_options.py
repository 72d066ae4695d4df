"""What a rig can say of columns, clocks and the calibration."""

import numpy as np

from tests.formats import imu_writers as files
from tests.formats.imu_writers import WINDOW, errors, wear, write_rig, write_table, write_xsens
from zoo.recordings.read import read_recording, read_worn

RAW = {"frame": "sensor", "gravity": "included"}


def test_counts_on_signed_and_permuted_axes_with_clocks_of_their_own(tmp_path):
    for number, (name, raw) in enumerate(wear().items()):
        counts = raw.specific_force[:, [1, 0, 2]] * [1, 1, -1] / 9.81 * 4096
        columns = {"time": (raw.time + 7 * number) * 1e4, "qw qx qy qz": raw.wxyz, "ax ay az": counts}
        (tmp_path / f"{name}.csv").write_text(files.table(columns))
    rig = write_rig(
        tmp_path,
        calibration=WINDOW,
        time={"unit": "0.1 ms", "align": "first_row"},
        acceleration={"columns": ["ay", "ax", "-az"], "unit": "1/4096 g"} | RAW,
    )
    assert (errors(read_recording(tmp_path, rig)) < 0.02).all()


def test_a_minus_that_is_part_of_a_column_s_name_negates_nothing(tmp_path):
    for name, raw in wear().items():
        columns = {"time": raw.time, "qw qx qy qz": raw.wxyz, "ax ay -az": raw.specific_force}
        (tmp_path / f"{name}.csv").write_text(files.table(columns))
    rig = write_rig(tmp_path, calibration=WINDOW, acceleration={"columns": ["ax", "ay", "-az"]} | RAW)
    assert (errors(read_recording(tmp_path, rig)) < 0.02).all()


def test_columns_named_for_each_sensor(tmp_path):
    columns, quaternions, accelerations = {"time": np.arange(300) / 60}, {}, {}
    for number, (name, raw) in enumerate(wear().items()):
        names = [f"channel{7 * number + column}" for column in range(7)]
        quaternions[name], accelerations[name] = names[:4], names[4:]
        columns[" ".join(names)] = np.hstack([raw.wxyz, raw.specific_force])
    rig = write_rig(
        tmp_path,
        calibration=WINDOW,
        orientation={"columns": quaternions, "order": "wxyz"},
        acceleration={"columns": accelerations} | RAW,
    )
    assert (errors(read_recording(write_table(tmp_path, columns), rig)) < 0.02).all()


def test_calibration_in_another_recording(tmp_path):
    write_xsens(tmp_path / "pose", wear(np.arange(90) / 60))
    window = WINDOW | {"recording": "../pose"}
    paths = write_xsens(tmp_path / "walk", wear(np.arange(150, 400) / 60), calibration=window)
    for read in (read_recording, read_worn):
        assert (errors(read(*paths), start=2.5) < 0.02).all()
