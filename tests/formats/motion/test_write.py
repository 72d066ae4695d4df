"""Writing BVH and the project's own .npz."""

import zipfile

import numpy as np
import pytest
import roma
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.formats.rigs import joint_positions
from tests.formats.writers import clip, own_file
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.motion.bvh import read_bvh
from zoo.formats.motion.bvh_file import parse_bvh
from zoo.formats.motion.bvh_writer import NAMES, write_bvh
from zoo.formats.motion.write import write_motion

OFFSETS = torch.tensor(SKELETON.offsets)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_any_rotations_survive_a_bvh(tmp_path, seed, locked):
    torch.manual_seed(seed)
    rotations, translation = roma.random_rotmat((6, 24)), torch.randn(6, 3) * 30
    if locked:
        z, y = torch.rand(2, 6, 24) * 6
        rotations = about("z", z) @ about("x", torch.tensor(torch.pi / 2)) @ about("y", y)
    write_bvh(tmp_path / "a.bvh", rotations, translation, OFFSETS, 60)
    theirs = joint_positions(tmp_path / "a.bvh")
    ours = positions(to_global(rotations), OFFSETS) + translation[:, None]
    assert np.allclose(np.stack([theirs[name] for name in NAMES.values()], 1) / 100, ours, atol=1e-4)
    motion = read_bvh(tmp_path / "a.bvh")
    assert torch.allclose(motion.rotations, rotations, atol=1e-4)
    assert torch.allclose(motion.translation, translation, atol=1e-4)


def test_curves_neither_flip_nor_wrap(tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.formats.motion.bvh_writer._CHUNK", 7)
    angle, rotations = torch.arange(100) * 0.2, torch.eye(3).repeat(100, 24, 1, 1)
    rotations[:, 0], rotations[:, 4] = about("y", angle), about("x", angle)
    write_bvh(tmp_path / "a.bvh", rotations, torch.zeros(100, 3), OFFSETS, 60)
    assert parse_bvh(tmp_path / "a.bvh").values.diff(dim=0).abs().max() == pytest.approx(11.459, abs=0.01)
    assert torch.allclose(read_bvh(tmp_path / "a.bvh").rotations, rotations, atol=1e-4)


def test_nothing_is_left_of_a_failed_write(tmp_path):
    with pytest.raises(UserError, match="not finite"):
        write_bvh(tmp_path / "a.bvh", torch.full((2, 24, 3, 3), torch.nan), torch.zeros(2, 3), OFFSETS, 60)
    assert not list(tmp_path.iterdir())


def test_without_translation_a_bvh_stands_on_the_floor(tmp_path):
    still = {"rotations": torch.eye(3).expand(2, 24, 3, 3), "translation": None, "offsets": OFFSETS}
    write_motion(tmp_path / "a.BVH", **still, orientation=None, acceleration=None)
    assert joint_positions(tmp_path / "a.BVH")["LeftToeBase"][0, 1] == pytest.approx(2, abs=0.01)


def test_an_npz_has_the_public_keys_and_reads_back(tmp_path):
    source, path = clip(), own_file(tmp_path / "a.npz", clip())
    with np.load(path, allow_pickle=False) as arrays:
        assert (arrays["format_version"], arrays["fps"]) == (2, 60)
        for key in ("rotations", "translation", "joints", "imu_orientation", "imu_acceleration"):
            assert np.allclose(arrays[key], getattr(source, key), atol=1e-6)
    back = zoo.read(path)
    assert (
        torch.allclose(back.sensor_acceleration, source.sensor_acceleration, atol=1e-3) and not back.measured
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "needs a newer"),
        ({"rotations": np.ones((60, 24, 3, 3))}, "not rotations"),
        ({"imu_orientation": np.ones((60, 6, 3, 3)), "imu_measured": [True] * 6}, "'imu_orientation' holds"),
        ({"rotations": np.ones((60, 72))}, "has shape"),
        ({"translation": np.full((60, 3), np.nan)}, "not a finite number in frame 0"),
        ({"fps": 0}, "rate of 0 Hz"),
        ({"fps": np.array([print], object)}, "not a readable .npz"),
    ],
)
def test_a_bad_npz_is_refused(tmp_path, change, message):
    np.savez(tmp_path / "b.npz", **dict(np.load(own_file(tmp_path / "a.npz", clip()))) | change)
    with pytest.raises(UserError, match=message):
        zoo.read(tmp_path / "b.npz")


def test_an_npz_that_declares_too_much_names_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("rotations.npy", "w") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**10, 24, 3, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(UserError, match=r"a\.npz: its arrays are over the limit of 4 GB"):
        zoo.read(tmp_path / "a.npz")
