"""Converting an entry takes 5 to 30 s, so most entries are exported only with ZOO_SLOW_TESTS=1."""

import json
import os
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

import zoo
from tests.cli.own_sensors_doc import doc_code
from tests.formats.imu_writers import truth
from zoo.core.checkpoint import save
from zoo.data.pose import Pose
from zoo.inference.export import export_onnx
from zoo.sensors.layout import SENSORS

slow = pytest.mark.skipif(not os.getenv("ZOO_SLOW_TESTS"), reason="ZOO_SLOW_TESTS is unset")

_TRUTH = [truth(name, 2 + np.arange(60) / 60) for name in SENSORS]
ORIENTATION = np.stack([bone.as_matrix() for bone, _ in _TRUTH], 1).astype(np.float32)
ACCELERATION = np.stack([acceleration for _, acceleration in _TRUTH], 1).astype(np.float32)


class Echo(zoo.Entry):
    """The least that can be exported. With ``fault``, its trace differs from what it computes."""

    def __init__(self, fault=None):
        super().__init__()
        self.fault = fault

    def forward(self, batch):
        joints = batch.acceleration
        if self.fault == "differs" and torch.compiler.is_exporting():
            joints = joints + 0.01
        if self.fault == "untraceable":
            joints = joints * float(joints.numpy().max())
        return Pose(rotations=batch.orientation, joints=joints)


@pytest.mark.parametrize(("options", "name"), [(["ckpt=anypose"], "anypose"), ([], "livepose")])
def test_the_documented_loop_runs_the_shipped_models(cli, options, name):
    cli("export", *options, "output=anypose.onnx")
    namespace = {}
    exec(doc_code("InferenceSession"), namespace)
    model = zoo.load(name)
    results = [namespace["step"](*frame) for frame in zip(ORIENTATION, ACCELERATION, strict=True)][
        model.delay :
    ]
    pose = model.estimate(ORIENTATION, ACCELERATION, "online")[: len(results)]
    for column, expected in enumerate((pose.rotations, pose.joints, pose.translation)):
        np.testing.assert_allclose([result[column] for result in results], expected, atol=1e-4)
    metadata = namespace["session"].get_modelmeta().custom_metadata_map
    assert (metadata["format_version"], metadata["kind"], metadata["delay"]) == (
        "1",
        "step",
        str(model.delay),
    )
    assert json.loads(metadata["sensors"]) == list(SENSORS)
    assert [path.name for path in Path().iterdir()] == ["anypose.onnx"]
    assert str(Path(zoo.__file__).parent).encode() not in Path("anypose.onnx").read_bytes()


def test_a_window_gives_its_twenty_first_frame(tmp_path):
    export_onnx(Echo(), tmp_path / "echo.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "echo.onnx")
    (joints,) = session.run(["joints"], {"orientation": ORIENTATION[:26], "acceleration": ACCELERATION[:26]})
    np.testing.assert_array_equal(joints, ACCELERATION[20])


@pytest.mark.parametrize(("fault", "message"), [("differs", "by 0.01"), ("untraceable", "cannot be traced")])
def test_a_failure_leaves_the_old_file(cli, fault, message):
    model = Echo(fault)
    model.settings = {"fault": fault}
    save(model, Path("echo.ckpt"))
    Path("echo.onnx").write_text("old")
    assert message in cli("export", "ckpt=echo.ckpt", "output=echo.onnx", "overwrite=true", code=1).err
    assert Path("echo.onnx").read_text() == "old" and len(list(Path().iterdir())) == 2


def test_options_are_checked(cli):
    assert "must end in .onnx" in cli("export", "output=model.pt", code=1).err
    Path("model.onnx").write_text("old")
    assert "already exists" in cli("export", "output=model.onnx", code=1).err


@pytest.mark.parametrize(
    "name", [n if n == "aagc" else pytest.param(n, marks=slow) for n in zoo.list_models()]
)
def test_every_imu_entry_exports(name, tmp_path):
    torch.manual_seed(0)
    model, path = zoo.create_model(name, "smoke"), tmp_path / "model.onnx"
    if model.needs.cameras:
        with pytest.raises(zoo.UserError, match="only IMU entries"):
            export_onnx(model, path)
    else:
        assert export_onnx(model, path) < 1e-3
        assert onnxruntime.InferenceSession(path).get_modelmeta().custom_metadata_map["entry"] == name
