import re
from dataclasses import replace

import pytest
import torch

import zoo
from tests.formats.text_writers import mvnx_file
from tests.formats.writers import clip, own_file
from zoo.body.body import Body, site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import angle_between
from zoo.body.skeleton import SKELETON
from zoo.data.cache import open_store
from zoo.data.sources.folder import Folder
from zoo.errors import UserError
from zoo.formats.motion import mvnx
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


def test_a_real_t_poses_natural_stance_is_not_taken_for_axes(reference, tmp_path):
    path = reference / "samples/mvnx/test_mocap.mvnx"
    (tmp_path / "a.mvnx").write_bytes(path.read_bytes().replace(b'type="tpose"', b'type="other"'))
    assert torch.equal(zoo.read(path).rotations, zoo.read(tmp_path / "a.mvnx").rotations)


def test_the_arms_of_version_3_hang(reference):
    joints = zoo.read(reference / "recordings/mvnx3_arms/input/take.mvnx").joints[0]
    for side in ("left", "right"):
        wrist, shoulder = joints[SKELETON.index(f"{side}_wrist", f"{side}_shoulder")]
        assert (wrist - shoulder).tolist() == pytest.approx([0, -0.53, 0], abs=0.01)


@pytest.mark.parametrize(
    ("version", "pattern", "new", "message"),
    [
        (3, rb'<frame type="tpose">.*', b"", r"'leftupperarm' is \d+ degrees from .* no T-pose frame"),
        (3, rb'(<frame type="tpose">|<position>).*', b"", "has neither"),
        (3, rb'("tpose"><orientation>)\S+', rb"\g<1>5", "T-pose frame is not a unit quaternion"),
        (
            4,
            rb'"(Left|Right)LowerLeg"',
            lambda m: b'"%sLowerLeg"' % (b"Right" if m[1] == b"Left" else b"Left"),
            "degrees from",
        ),
        (4, rb"(?<=<position>)[^<]+", lambda m: m[0].replace(b" ", b"e2 "), "must be in metres"),
    ],
)
def test_a_file_that_cannot_be_squared_with_its_positions_is_refused(
    tmp_path, version, pattern, new, message
):
    path = mvnx_file(tmp_path / "a.mvnx", clip(0, 3), version)
    path.write_bytes(re.sub(pattern, new, path.read_bytes()))
    with pytest.raises(UserError, match=message):
        zoo.read(path)


def test_only_mvnx_files_are_converted_anew_for_a_new_reader(tmp_path):
    own_file(tmp_path / "others/a.npz", clip())
    mvnx_file(tmp_path / "suits/a.xml", clip())
    assert [take.settings for take in Folder(tmp_path / "others").takes()] == [None]  # as in 0.1.0

    class Earlier(Folder):
        def takes(self):
            return [replace(take, settings=None, read=lambda: [wrong]) for take in super().takes()]

    Earlier.__name__, wrong = "Folder", mvnx.read_mvnx(mvnx_file(tmp_path / "b.mvnx", clip(1, 30)))
    before, after = (
        open_store("folder", kind(tmp_path / "suits"), Body(), tmp_path / "cache")
        for kind in (Earlier, Folder)
    )
    assert before.fingerprint != after.fingerprint
    assert [store.clips[0].length for store in (before, after)] == [30, 60]
