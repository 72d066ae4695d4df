"""The path of an entry that is not causal: online, streamed and exported."""

import numpy as np
import onnxruntime
import pytest
import torch

import zoo
from zoo.inference.export import export_onnx


class Summing(zoo.Entry):
    """It takes the pelvis's acceleration for a velocity, and the head's for a height."""

    def forward(self, batch):
        path = batch.acceleration[:, :, 5].cumsum(1) / 60 + batch.acceleration[:, :, 4]
        return self.pose(torch.eye(3).expand(*path.shape[:2], 15, 3, 3), batch, path)


class WithAt(Summing):
    def at(self, batch, index):
        return self(batch)[:, index]


def readings(*shape):
    torch.manual_seed(0)
    return torch.eye(3).repeat(*shape, 6, 1, 1), 1 + torch.randn(*shape, 6, 3)


@pytest.mark.parametrize("kind", [Summing, WithAt])
def test_the_online_path_is_the_offline_one_where_a_window_holds_all_that_matters(kind):
    orientation, acceleration = readings(3, 200)
    batch = zoo.Batch(orientation=orientation, acceleration=acceleration, lengths=(200, 1, 70))
    offline, online = kind().infer(batch), kind().infer(batch, "online")
    assert (offline.translation[0, -1] - offline.translation[0, 0]).norm() > 3
    for part in ("translation", "joints"):
        values = getattr(online, part)[batch.mask], getattr(offline, part)[batch.mask]
        torch.testing.assert_close(*values, atol=1e-4, rtol=0)


def test_each_streamed_recording_has_its_offline_path():
    model = Summing()
    stream = model.stream()
    for length in (60, 2, 9):
        poses = [stream(*frame) for frame in zip(*readings(length), strict=True)] + stream.finish()
        joints = torch.stack([pose.joints for pose in poses if pose is not None])
        torch.testing.assert_close(joints, model.estimate(*readings(length)).joints, atol=1e-4, rtol=0)


def test_an_exported_window_gives_the_displacement(tmp_path):
    export_onnx(Summing(), tmp_path / "path.onnx")
    orientation, acceleration = readings(26)
    feed = {"orientation": orientation.numpy(), "acceleration": acceleration.numpy()}
    (step,) = onnxruntime.InferenceSession(tmp_path / "path.onnx").run(["displacement"], feed)
    path = Summing().estimate(orientation, acceleration).translation
    np.testing.assert_allclose(step, path[20] - path[19], atol=1e-5)
