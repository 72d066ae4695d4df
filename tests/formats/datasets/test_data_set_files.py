"""The licensed sets' formats, on generated files. Each is recognised by content, whatever it is called."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import zoo
from tests.formats import writers
from tests.formats.writers import clip
from zoo.errors import UserError
from zoo.formats.detect import read_motions
from zoo.formats.pickles import load_pickle
from zoo.sensors.layout import ALL_SENSORS, SENSORS


def assert_same(read, source, *names, atol=1e-4):
    for name in names:
        assert torch.allclose(getattr(read, name), getattr(source, name)[: len(read)], atol=atol), name


def unnamed(path):
    return path.rename(path.with_name("file"))


@pytest.mark.parametrize(("name", "has_shape"), [("a_poses.npz", True), ("a_stageii.npz", False)])
@pytest.mark.parametrize("gender", ["female", b"female", "b'female'"])
def test_amass(tmp_path, name, has_shape, gender):
    path = unnamed(writers.amass_file(tmp_path / name, clip(), 59.99, gender, betas=2))
    assert_same(zoo.read(path), clip(), "rotations", "translation", "imu_orientation")
    (motion,) = read_motions(path)
    assert motion.gender == "female" and (motion.shape[0] == 2 if has_shape else motion.shape is None)


def test_amass_rates(tmp_path):
    path = writers.amass_file(tmp_path / "a.npz", clip(), 120.0000458)
    assert torch.allclose(zoo.read(path).rotations, clip().rotations[::2], atol=1e-5)
    assert len(zoo.read(path, fps=60)) == 60
    np.savez(path, **{key: value for key, value in np.load(path).items() if key != "mocap_framerate"})
    with pytest.raises(UserError, match="option fps"):
        zoo.read(path)
    assert len(zoo.read(path, fps=60)) == 60


def test_dip_imu_keeps_its_readings_and_bridges_their_gaps(tmp_path):
    source = replace(clip(), sensor_acceleration=torch.arange(2700.0).view(60, 15, 3) / 100)
    read = zoo.read(unnamed(writers.dip_file(tmp_path / "01.pkl", source)))
    assert read.measured == ALL_SENSORS and not read.has_translation and len(read) == 60
    assert torch.allclose(read.sensor_acceleration[1:], source.sensor_acceleration[1:], atol=1e-5)
    assert torch.equal(read.imu_acceleration[0, 4], read.imu_acceleration[1, 4])  # held at the start
    assert_same(read, source, "rotations", "sensor_orientation", atol=0.02)
    assert "3 of 60 frames" in read.notes[0]


def with_columns(source, order):
    order = [*order, *range(len(order), 15)]
    readings = {
        name: getattr(source, name)[:, order] for name in ("sensor_orientation", "sensor_acceleration")
    }
    return replace(source, **readings)


@pytest.mark.parametrize("write", [writers.dip_file, lambda path, source: writers.pt_file(path, [source])])
def test_dip_imus_early_release_has_its_knees_and_elbows_put_back(tmp_path, write):
    read, right = (
        zoo.read(write(tmp_path / "a", with_columns(clip(), order))) for order in ([2, 3, 0, 1], [])
    )
    assert_same(read, clip(), "imu_orientation", atol=0.05)
    assert torch.equal(read.imu_acceleration[30:], right.imu_acceleration[30:])
    assert "swapped" in read.notes[-1] and "swapped" not in str(right.notes)


def test_dip_imu_sensors_in_no_known_order_are_refused(tmp_path):
    with pytest.raises(UserError, match="degrees off its poses"):
        zoo.read(writers.dip_file(tmp_path / "01.pkl", with_columns(clip(), [1, 0, 3, 2])))


def test_pnps_totalcapture_gives_dips_poses_where_it_has_them(tmp_path):
    poses = [source.rotations for source in (clip(0), clip(1), clip(2))]
    fits = {"pose": None, "DIP_pose": [poses[0], None], "AMASS_pose": [poses[2], poses[1]]}
    path = writers.pt_file(tmp_path / "data.pt", [clip(0), clip(1)], raw=True, **fits)
    for index in (0, 1):
        assert_same(zoo.read(path, sequence=index), clip(index), "rotations", "imu_orientation")


@pytest.mark.parametrize("keys", [("RIM", "RSB", "RIS", "aS"), ("ori", "acc")])
def test_pnps_amass_has_no_readings_and_gets_synthetic_ones(tmp_path, keys):
    read = zoo.read(
        writers.pt_file(tmp_path / "data.pt", [clip()], "RIS" in keys, **{key: [] for key in keys})
    )
    assert not read.measured
    assert_same(read, clip(), "rotations", "translation", "imu_orientation")


def test_an_smpl_x_file_at_120_hz_is_doubted(tmp_path):
    path = writers.amass_file(tmp_path / "a_stageii.npz", clip(), 120.0)
    assert "SMPL+H" in zoo.read(path).notes[0] and not zoo.read(path, fps=100).notes
    assert not zoo.read(writers.amass_file(tmp_path / "a_poses.npz", clip(), 120.0)).notes


def test_a_dip_imu_hand_that_does_not_follow_its_bone_is_synthesised(tmp_path):
    orientation, hand = clip().sensor_orientation.clone(), ALL_SENSORS.index("left_hand")
    orientation[:, hand] = orientation[:, hand] @ torch.diag(torch.tensor([1.0, -1, -1]))
    read = zoo.read(writers.dip_file(tmp_path / "01.pkl", replace(clip(), sensor_orientation=orientation)))
    assert set(ALL_SENSORS) - set(read.measured) == {"left_hand"} and "left_hand" in read.notes[-1]
    assert_same(read, clip(), "sensor_orientation", atol=0.02)


@pytest.mark.parametrize("legs_first", [False, True])
def test_totalcaptures_sensor_order_is_detected(tmp_path, legs_first):
    read = zoo.read(unnamed(writers.totalcapture_file(tmp_path / "a.pkl", clip(), legs_first)))
    assert len(read) == 58 and read.measured == SENSORS and not read.notes
    assert_same(read, clip(), "rotations", "imu_orientation", "imu_acceleration")


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("ori", lambda array: array[:, ::-1], "degrees off its poses"),
        ("ori", lambda array: array * 0, "none of its sensor orientations"),
        ("acc", lambda array: array[:, :5], r"'acc' has shape \(58, 5, 3\)"),
        ("gt", lambda array: np.tile(array, (5, 1)), "300 poses, 58 orientations"),
        ("gt", lambda array: "text", "not an array of numbers"),
        ("gt", lambda array: array * np.nan, "not finite"),
    ],
)
def test_a_bad_pickle_names_its_fault(tmp_path, key, change, message):
    content = load_pickle(writers.totalcapture_file(tmp_path / "a.pkl", clip()))
    with pytest.raises(UserError, match=message):
        zoo.read(writers.python2_pickle(tmp_path / "a.pkl", content | {key: change(content[key])}))


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("zipped", [False, True])
def test_transpose_and_pnp(tmp_path, raw, zipped):
    path = unnamed(writers.pt_file(tmp_path / "a.pt", [clip(0), clip(1)], raw))
    torch.save(torch.load(path), path, _use_new_zipfile_serialization=zipped)
    assert_same(
        zoo.read(path, sequence=1), clip(1), "rotations", "translation", "imu_orientation", "imu_acceleration"
    )
    for sequence in (None, 2):
        with pytest.raises(UserError, match="Choose one with sequence=0 to 1"):
            zoo.read(path, sequence=sequence)


def test_a_pt_filled_with_zeros_has_no_translation(tmp_path):
    assert not zoo.read(writers.pt_file(tmp_path / "a.pt", [clip()], moving=False)).has_translation


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("with_shapes", [False, True])
def test_gaips_alignment_is_undone(tmp_path, count, with_shapes):
    paths = tmp_path / "Smpl_singleone_imus.npy", tmp_path / "Smpl_singleone_motion_SMPL24.npy"
    writers.gaip_files(*paths, [clip(seed) for seed in range(count)], with_shapes)
    for path in paths:
        read = zoo.read(path, sequence=count - 1)
        assert_same(read, clip(count - 1), "rotations", "imu_orientation", "imu_acceleration")
    assert (read_motions(paths[0])[0].shape is not None) == with_shapes
    paths[1].unlink()
    with pytest.raises(UserError, match="Put both in one folder"):
        zoo.read(paths[0])


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: writers.amass_file(folder / "a.npz", clip()),
        lambda folder: writers.dip_file(folder / "a.pkl", clip()),
        lambda folder: writers.pt_file(folder / "a.pt", [clip()]),
        lambda folder: writers.write_mixamo(folder) / "mixamoSMPLPos_imu_test.npy",
    ],
)
@pytest.mark.parametrize("share", [0, 0.001, 0.5])
def test_a_file_cut_short_is_refused(tmp_path, write, share):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(UserError, match=path.name):
        zoo.read(path)


def test_other_files_of_known_containers_are_refused(tmp_path):
    torch.save({"state_dict": {}}, tmp_path / "a.pt")
    np.savez(tmp_path / "shape.npz", betas=np.zeros(16))
    writers.python2_pickle(tmp_path / "a.pkl", [1])
    for name, message in [
        ("a.pt", "lacks 'pose'"),
        ("shape.npz", "known format"),
        ("a.pkl", "not of DIP-IMU"),
    ]:
        with pytest.raises(UserError, match=message):
            zoo.read(tmp_path / name)
