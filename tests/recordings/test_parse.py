"""Real exports: each is read correctly, or refused with the true cause."""

import numpy as np
import pytest
import torch

from tests.formats.imu_writers import write_rig
from zoo.errors import UserError
from zoo.formats.imu.columns import find_schema
from zoo.formats.imu.rig import Rig
from zoo.formats.imu.sources import Source
from zoo.formats.imu.table import open_table
from zoo.recordings.parse import parse_tracks
from zoo.recordings.read import read_recording


def tracks(folder, *patterns, rate=None):
    rig = Rig(rate=rate)
    schemas = {name: find_schema(Source(open_table(next(folder.glob(name)))), rig) for name in patterns}
    return list(parse_tracks(schemas, rig, folder).values())


@pytest.fixture
def exports(reference):
    return reference / "samples" / "xsens_exports"


@pytest.mark.parametrize(("name", "rows"), [("*ALL*", 4), ("*EULER*", 5), ("*_MAT_*", 5), ("MT46*", 5)])
def test_a_resting_sensor_feels_gravity_along_z(exports, name, rows):
    (track,) = tracks(exports, name, rate=None if name == "MT46*" else 100)
    np.testing.assert_allclose(track.time, np.arange(rows) / 100, atol=1e-9)
    assert (track.world_acceleration - torch.tensor([0, 0, 9.9])).abs().max() < 0.2


def test_quaternions_and_matrices_of_one_take_agree(exports):
    quaternions, matrices = tracks(exports, "*ALL*", "*_MAT_*", rate=100)
    np.testing.assert_allclose(quaternions.time, matrices.time[1:])
    torch.testing.assert_close(quaternions.orientation, matrices.orientation[1:], atol=1e-5, rtol=0)


def test_angles_agree_with_the_quaternions_beside_them(exports):
    source, rig = Source(open_table(next(exports.glob("*ALL*")))), Rig(rate=100)
    by_angles = Rig(rate=100, columns={"orientation": ("Roll", "Pitch", "Yaw")})
    first, second = (
        parse_tracks({"head": find_schema(source, r)}, r, source.table.path)["head"] for r in (rig, by_angles)
    )
    torch.testing.assert_close(first.orientation, second.orientation, atol=1e-5, rtol=0)


def test_true_causes(exports, reference):
    with pytest.raises(UserError, match=r"has no orientation .* nor a gyroscope"):
        read_recording(exports / "MT2022_ACC_00B42D4B.txt")
    with pytest.raises(UserError, match="does not state its rate"):
        tracks(exports, "*EULER*")
    with pytest.raises(UserError, match="the readings of one sensor"):
        read_recording(exports / "MT46_01-000_00B42D4D.txt")
    with pytest.raises(UserError, match="Only 3 of the 6 sensors"):
        read_recording(reference / "samples" / "xsens_dot")
    with pytest.raises(UserError, match="no sensor on left_shin, right_shin"):
        read_recording(reference / "samples" / "mvnx" / "test_mocap.mvnx")


def test_dot_files_with_lost_packets_and_an_early_end(reference, tmp_path, caplog):
    folder = reference / "samples" / "xsens_dot"
    pelvis, thigh = tracks(folder, "Pelvis*", "LFemur*")
    assert (len(pelvis.time), len(thigh.time)) == (382, 195)
    assert thigh.time[0] - pelvis.time[0] == pytest.approx(0.016667)
    assert pelvis.acceleration[0].tolist() == pytest.approx([0.038134, 0.002781, 0.003076])

    worn = {"pelvis": "Pelvis", "left_thigh": "zdt", "left_shin": "LTibia"}
    rig = write_rig(tmp_path, sensors=worn, calibration={"pose": "n", "start": 0, "end": 1})
    recording = read_recording(folder, rig, list(worn))
    assert len(recording.orientation) == 352 and "ends 0.5 s early" in caplog.text
    assert (recording.orientation[:60] - torch.eye(3)).abs().max() < 0.02
