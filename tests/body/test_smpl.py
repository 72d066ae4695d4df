import numpy as np
import pytest
import roma
import torch
from smplx.lbs import lbs

from tests.formats.writers import clip, python2_pickle, smpl_arrays, write_smpl
from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.smpl import read_smpl


@pytest.mark.parametrize(("name", "protocol"), [("a.pkl", 0), ("a.pkl", 2), ("a.npz", None)])
def test_a_model_of_the_builtin_body_behaves_like_it(tmp_path, name, protocol):
    body, builtin, pose = (
        read_smpl(write_smpl(tmp_path / name, protocol=protocol)),
        Body(),
        clip().rotations[:3],
    )
    assert torch.allclose(body.offsets, builtin.offsets, atol=1e-6)
    assert torch.allclose(body.site_positions(pose), builtin.site_positions(pose), atol=1e-5)
    assert body.name == "smpl" and not body.state_dict()


def test_joints_mesh_and_sensors_are_those_of_smplx(tmp_path):
    rng, arrays = np.random.default_rng(0), smpl_arrays()
    arrays["shapedirs"] = rng.normal(0, 0.02, (6890, 3, 12))
    arrays["weights"] = rng.dirichlet(np.full(24, 0.1), 6890)
    arrays["J_regressor"] = rng.dirichlet(np.full(6890, 0.001), 24)
    np.savez(tmp_path / "a.npz", **arrays)
    body, pose, shape = read_smpl(tmp_path / "a.npz"), clip().rotations[:2], torch.linspace(-1, 1, 16)
    given = {
        key: torch.tensor(arrays[key]).float()
        for key in ("v_template", "shapedirs", "J_regressor", "weights")
    }

    def skinned(betas):
        vertices, joints = lbs(
            betas.expand(2, -1), roma.rotmat_to_rotvec(pose).flatten(1), given["v_template"],
            given["shapedirs"][..., :10], torch.zeros(207, 6890 * 3), given["J_regressor"],
            torch.tensor(SKELETON.parents), given["weights"],
        )  # fmt: skip
        return vertices - joints[:, :1], joints - joints[:, :1]

    assert torch.allclose(body.vertices(pose), skinned(torch.zeros(10))[0], atol=1e-5)
    vertices, joints = skinned(shape[:10])
    assert torch.allclose(positions(to_global(pose), body.shaped_offsets(shape)), joints, atol=1e-5)
    sensors = vertices[:, [1961, 5424, 1176, 4662, 411, 3021]]
    assert torch.allclose(body.site_positions(pose, shape)[:, :6], sensors, atol=1e-5)


def test_female_subjects_use_the_female_model(tmp_path):
    male, female = write_smpl(tmp_path / "m.pkl"), write_smpl(tmp_path / "f.pkl", scale=0.9)
    alone, both = read_smpl(male), read_smpl(male, female)
    assert torch.allclose(both.shaped_offsets(None, "female"), 0.9 * alone.offsets, atol=1e-6)
    assert torch.equal(both.shaped_offsets(None, "male"), alone.shaped_offsets(None, "female"))
    assert alone.fingerprint == read_smpl(male).fingerprint != both.fingerprint


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "smplh.npz", **smpl_arrays() | {"weights": np.zeros((6890, 52))})
    python2_pickle(tmp_path / "other.pkl", {b"poses": 1})
    for name, message in [
        ("smplh.npz", r"SMPL\+H"),
        ("other.pkl", "lacks v_template"),
        ("none.pkl", "no such file"),
    ]:
        with pytest.raises(UserError, match=message):
            read_smpl(tmp_path / name)
