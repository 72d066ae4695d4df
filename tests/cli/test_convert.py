from dataclasses import replace

import numpy as np
import pytest
import torch

import zoo
from tests.formats import writers
from tests.formats.rigs import STYLES, write_rig
from tests.formats.writers import clip
from zoo.viewer.file import read_viewer


def test_there_and_back(cli, tmp_path):
    writers.amass_file(tmp_path / "walk (1).npz", clip())
    cli("convert", "input=walk (1).npz", "output=new/a.bvh")
    outcome = cli("convert", "input=new/a.bvh", "output=a.npz")
    assert "60 frames" in outcome.out + outcome.err
    assert np.allclose(np.load(tmp_path / "a.npz")["joints"], clip().joints, atol=1e-4)


def test_the_viewer_holds_the_motion(cli, tmp_path):
    writers.amass_file(tmp_path / "walk.npz", clip())
    cli("convert", "input=walk.npz", "output=a.HTML")
    (excerpt,) = read_viewer(tmp_path / "a.HTML").excerpts
    moved = excerpt.figures[0][:, :24] - clip().joints.numpy()
    assert excerpt.truth is None and excerpt.fps == 60
    assert np.allclose(moved, [0, moved[0, 0, 1], 0], atol=2e-3)  # only put on the floor
    assert "already exists" in cli("convert", "input=walk.npz", "output=a.HTML", code=1).err


def test_real_readings_stay_real(cli, tmp_path):
    writers.totalcapture_file(tmp_path / "a.pkl", clip(), bias=1)
    cli("convert", "input=a.pkl", "output=a.npz")
    read = zoo.read(tmp_path / "a.npz")
    assert len(read.measured) == 6 and not read.has_translation
    assert torch.allclose(read.imu_acceleration, clip().imu_acceleration[:58] + 1, atol=1e-5)


def test_on_smpl_a_clip_has_its_own_shape(cli, tmp_path):
    writers.amass_file(tmp_path / "a.npz", clip(), betas=2)
    cli(
        "convert",
        "input=a.npz",
        "output=b.npz",
        "body=smpl",
        f"body.path={writers.write_smpl(tmp_path / 'm.pkl')}",
    )
    joints = np.load(tmp_path / "b.npz")["joints"]
    assert np.allclose(joints - joints[:, :1], 1.1 * (clip().joints - clip().joints[:, :1]), atol=1e-4)


def test_bvh_options(cli, tmp_path):
    source = clip(0, 5)
    write_rig(tmp_path / "a.bvh", replace(STYLES["mixamo"], unit=0.005), source.rotations, source.translation)
    cli("convert", "input=a.bvh", "output=a.npz", "joints={head: Neck}", "unit=0.005", "up=y", "fps=30")
    read = zoo.read(tmp_path / "a.npz")
    assert len(read) == 9 and torch.allclose(read.translation[::2], source.translation, atol=0.05)
    assert torch.allclose(
        read.imu_orientation[0, 4], source.imu_orientation[0, 4] @ source.rotations[0, 15].T, atol=1e-3
    )


def test_nothing_is_overwritten_unasked(cli, tmp_path):
    writers.own_file(tmp_path / "a.npz", clip())
    (tmp_path / "a.bvh").write_text("mine")
    assert "overwrite=true" in cli("convert", "input=a.npz", "output=a.bvh", code=1).err
    assert (tmp_path / "a.bvh").read_text() == "mine"
    assert "input itself" in cli("convert", "input=a.npz", "output=./a.npz", "overwrite=true", code=1).err
    cli("convert", "input=a.npz", "output=a.bvh", "overwrite=true")
    assert len(zoo.read(tmp_path / "a.bvh")) == 60


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("input=none.bvh", "no such file"),
        ("input=.", "is a folder"),
        ("input=a.fbx", "Export it as BVH"),
        ("output=b.fbx", "must end in .npz or .bvh or .glb or .csv or .html"),
        ("fps=fast", "fps=fast must be a number"),
        ("sequence=first", "sequence=first must be a whole number"),
        ("up=z", "are for BVH files"),
        ("unit=yard", "unit=yard is not known"),
        ("joints=map.yaml", "must map our names"),
        ("body=smpl", "path= is required"),
    ],
)
def test_mistakes_end_in_one_line(cli, tmp_path, option, message):
    writers.own_file(tmp_path / "a.npz", clip())
    (tmp_path / "a.fbx").write_bytes(b"Kaydara FBX Binary  \0")
    error = cli("convert", "input=a.npz", "output=b.npz", option, code=1).err
    assert message in error and error.count("\n") == 1 and not list(tmp_path.glob("b.*"))
