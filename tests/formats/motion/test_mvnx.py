import re

import pytest
import torch

import zoo
from tests.formats.text_writers import mvnx_file
from tests.formats.writers import clip
from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.errors import UserError
from zoo.sensors.layout import ALL_SENSORS


@pytest.mark.parametrize("version", [3, 4])
def test_pose_and_sensors_are_recovered(tmp_path, version):
    source, read = clip(0, 10), zoo.read(mvnx_file(tmp_path / "a.xml", clip(0, 10), version))
    assert read.measured == ALL_SENSORS
    for name in ("rotations", "translation", "sensor_orientation", "sensor_acceleration"):
        assert torch.allclose(getattr(read, name), getattr(source, name), atol=1e-3), name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_any_encoding(tmp_path, encoding):
    path = mvnx_file(tmp_path / "a.mvnx", clip(0, 3))
    path.write_bytes(("\r\n" + path.read_text(encoding="utf-8")).encode(encoding))
    assert torch.allclose(zoo.read(path).rotations, clip(0, 3).rotations, atol=1e-4)


def test_an_export_of_orientations_alone(tmp_path):
    path = mvnx_file(tmp_path / "a.mvnx", clip(0, 3))
    path.write_bytes(re.sub(rb"<(position|sensorOrientation)>.*", b"", path.read_bytes()))
    read = zoo.read(path)
    assert not read.measured and not read.has_translation


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</frames>", "", "not well-formed"),
        ("<mvnx ", '<!DOCTYPE mvnx [<!ENTITY a "b">]><mvnx ', "entities are not allowed"),
        ("<segments>", "<a>" * 50, "nested more than"),
        ('index="2"', 'index="5"', "index 5 follows 1"),
        ('"LeftToe"', '"Tail"', "lacks the segment 'lefttoe'"),
        ('type="normal"', 'type="tpose"', "no frames"),
        ("<position>", "<position>1 ", "70 values of position, not 69"),
        ('frameRate="60"', "", "no frameRate"),
    ],
)
def test_broken_files_name_their_fault(tmp_path, old, new, message):
    path = mvnx_file(tmp_path / "a.mvnx", clip(0, 3))
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(UserError, match=message):
        zoo.read(path)


def test_a_real_suits_sensors_follow_its_segments(reference):
    read = zoo.read(reference / "samples/mvnx/test_mocap.mvnx")
    assert len(read) == 112
    legs = {f"{side}_{part}" for side in ("left", "right") for part in ("thigh", "shin", "foot")}
    assert set(ALL_SENSORS) - set(read.measured) == legs
    bones = to_global(read.rotations)[:, site_joints(ALL_SENSORS)]
    assert 0.1 < angle_between(read.sensor_orientation, bones).rad2deg().max() < 3
    assert read.sensor_acceleration.mean(0).norm(dim=-1).max() < 1  # no gravity is left in
