import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import roma
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import zoo
from tests.formats import imu_writers, writers
from tests.formats.writers import clip
from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.errors import UserError
from zoo.formats.motion.glb import write_glb

VALIDATE = """
const bytes = new Uint8Array(require("fs").readFileSync(process.argv[1]));
require("gltf-validator").validateBytes(bytes).then(report => console.log(JSON.stringify(report)));
"""


class Player:
    """Reads and poses a file by the specification, without the library that wrote it."""

    def __init__(self, path):
        data = Path(path).read_bytes()
        (length,) = struct.unpack_from("<I", data, 12)
        self.json, self.buffer = json.loads(data[20 : 20 + length]), data[28 + length :]
        self.mesh = {
            k: self.array(i) for k, i in self.json["meshes"][0]["primitives"][0]["attributes"].items()
        }
        (animation,) = self.json["animations"]
        self.times = self.array(animation["samplers"][0]["input"])[:, 0]
        self.tracks = {
            (c["target"]["node"], c["target"]["path"]): self.array(
                animation["samplers"][c["sampler"]]["output"]
            )
            for c in animation["channels"]
        }

    def array(self, index):
        accessor = self.json["accessors"][index]
        width = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}[accessor["type"]]
        dtype = {5126: "<f4", 5123: "<u2"}[accessor["componentType"]]
        start = self.json["bufferViews"][accessor["bufferView"]]["byteOffset"]
        return np.frombuffer(self.buffer, dtype, accessor["count"] * width, start).reshape(-1, width).copy()

    def pose(self, frame):
        """The joints and the skinned vertices; those of the rest pose for frame None."""
        world, (skin,) = {}, self.json["skins"]

        def visit(index, parent):
            node, own = self.json["nodes"][index], np.eye(4)
            tracks = {
                kind: v[frame] for (i, kind), v in self.tracks.items() if i == index and frame is not None
            }
            own[:3, :3] = Rotation.from_quat(tracks.get("rotation", [0, 0, 0, 1])).as_matrix()
            own[:3, 3] = tracks.get("translation", node["translation"])
            world[index] = parent @ own
            for child in node.get("children", ()):
                visit(child, world[index])

        visit(skin["skeleton"], np.eye(4))
        joints = np.stack([world[index] for index in skin["joints"]])
        moves = joints @ self.array(skin["inverseBindMatrices"]).reshape(-1, 4, 4).transpose(0, 2, 1)
        points = np.pad(self.mesh["POSITION"], ((0, 0), (0, 1)), constant_values=1)
        vertices = np.einsum("vk,vkrc,vc->vr", self.mesh["WEIGHTS_0"], moves[self.mesh["JOINTS_0"]], points)
        return joints[:, :3, 3], vertices[:, :3]


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0.5, 1.4), st.integers(1, 4))
def test_joints_and_skinned_vertices_read_back(tmp_path, seed, scale, frames):
    torch.manual_seed(seed)
    body, rotations, translation = Body(), roma.random_rotmat((frames, 24)), torch.randn(frames, 3) * 5
    write_glb(tmp_path / "a.glb", rotations, translation, scale, 60)
    player = Player(tmp_path / "a.glb")
    assert np.allclose(player.times, np.arange(frames) / 60)
    for frame, (local, pelvis) in enumerate(zip(rotations, translation, strict=True)):
        joints, vertices = player.pose(frame)
        assert np.allclose(joints, positions(to_global(local), body.offsets) * scale + pelvis, atol=1e-5)
        assert np.allclose(vertices, body.vertices(local) * scale + pelvis, atol=1e-5)
    turns = np.stack([values for (_, kind), values in player.tracks.items() if kind == "rotation"])
    assert ((turns[:, 1:] * turns[:, :-1]).sum(-1) >= 0).all()


def test_at_rest_and_without_a_path_it_stands_on_the_floor(tmp_path):
    write_glb(tmp_path / "a.glb", torch.eye(3).expand(1, 24, 3, 3), None, 0.8, 60)
    player = Player(tmp_path / "a.glb")
    for frame in (None, 0):
        vertices = player.pose(frame)[1]
        assert np.allclose(vertices, player.mesh["POSITION"], atol=1e-6)
        assert vertices[:, 1].min() == pytest.approx(0, abs=1e-6)
    rings, normals = (player.mesh[name].reshape(-1, 8, 3) for name in ("POSITION", "NORMAL"))
    assert (((rings - rings.mean(1, keepdims=True)) * normals).sum(-1) > 0).all()  # outwards


@pytest.mark.parametrize(("frames", "moving"), [(1, False), (60, True)])
def test_khronos_validator_finds_nothing(tmp_path, frames, moving):
    node = shutil.which("node")
    if not node or subprocess.run([node, "-e", "require('gltf-validator')"], capture_output=True).returncode:
        pytest.skip("node cannot find the npm package gltf-validator; NODE_PATH names its node_modules")
    source = clip().part(0, frames)
    write_glb(tmp_path / "a.glb", source.rotations, source.translation if moving else None, 0.9, 60)
    report = json.loads(subprocess.check_output([node, "-e", VALIDATE, tmp_path / "a.glb"]))
    assert report["issues"]["messages"] == []
    assert report["info"]["hasSkins"] and report["info"]["animationCount"] == 1


def test_nothing_is_written_of_a_motion_that_is_not_finite(tmp_path):
    with pytest.raises(UserError, match="not finite"):
        write_glb(tmp_path / "a.glb", clip().rotations, clip().translation * torch.nan, 1.0, 60)
    assert not list(tmp_path.iterdir())


def test_nothing_of_an_smpl_body_gets_into_the_file(cli, tmp_path):
    writers.amass_file(tmp_path / "a.npz", clip(), betas=2)
    smpl = writers.write_smpl(tmp_path / "m.pkl", scale=0.9)
    cli("convert", "input=a.npz", "output=smpl.GLB", "body=smpl", f"body.path={smpl}")
    cli("convert", "input=a.npz", "output=own.glb")
    assert Path("smpl.GLB").read_bytes() == Path("own.glb").read_bytes()
    assert np.allclose(Player("own.glb").pose(30)[0], zoo.read("a.npz").joints[30], atol=1e-5)
    assert "writes glTF but does not read it" in cli("convert", "input=own.glb", "output=b.npz", code=1).err


def test_the_figure_has_the_subjects_height(cli, tmp_path):
    table = imu_writers.write_table(tmp_path, imu_writers.plain_columns())
    cli("predict", f"input={table}", "output=a.glb", "height=1.5")
    assert Player("a.glb").mesh["POSITION"][:, 1].max() == pytest.approx(1.5, abs=1e-4)
