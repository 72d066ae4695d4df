import copy
import functools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import roma
import torch

import zoo
from zoo import Batch, Pose, UserError
from zoo.data.augment import Augment
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.demo import Demo
from zoo.inference import windows
from zoo.sensors.layout import at_sites

IMU_ENTRIES = [name for name in zoo.list_models() if not zoo.create_model(name, "smoke").needs.cameras]


@functools.cache
def prepared(name):
    torch.manual_seed(0)
    model, source = zoo.create_model(name, "smoke"), {"demo": Demo(subjects=6, takes=2, seconds=8)}
    data = PoseDataModule(
        source, train={"demo": None}, test=["demo"], needs=model.needs, body=model.body, augment=Augment()
    )
    model.prepare(data)
    return model.eval(), data.sampler.sample((1,), 2, 30)


def assert_same(one, other, atol=2e-4):
    torch.testing.assert_close(
        (one.rotations, one.joints), (other.rotations, other.joints), atol=atol, rtol=0
    )


@pytest.mark.parametrize("name", IMU_ENTRIES)
def test_a_stream_gives_the_poses_of_online_evaluation(name):
    model, batch = prepared(name)
    if model.needs.layouts:
        own = model.needs.sensors
        batch = Batch.of(*at_sites(batch.orientation, batch.acceleration, batch.sensors, own), own)
    with torch.no_grad():
        readings = Batch.of(batch.orientation, batch.acceleration, batch.sensors)
        online = model.infer(replace(readings, lengths=(24, 2)), "online")
    stream = model.stream(sensors=batch.sensors)
    for row, length in enumerate((24, 2)):  # the same stream serves one recording after another
        poses = [
            stream(batch.orientation[row, t].numpy(), batch.acceleration[row, t].tolist())
            for t in range(length)
        ]
        assert [pose is None for pose in poses] == [t < stream.delay for t in range(length)]
        poses = [pose.map(lambda x: x[None]) for pose in poses[stream.delay :] + stream.finish()]
        assert_same(Pose.cat(poses), online[row, :length])


def test_an_online_pose_comes_from_twenty_frames_before_and_five_after():
    model, batch = prepared("dip")
    orientation, acceleration = batch.orientation[0], batch.acceleration[0]
    online = model.estimate(orientation, acceleration, mode="online")
    assert_same(online[22], model.estimate(orientation[2:28], acceleration[2:28])[20], 1e-5)
    start = [0] * 20 + list(range(6))
    assert_same(online[0], model.estimate(orientation[start], acceleration[start])[20], 1e-5)


def test_long_sequences_are_estimated_in_blocks(monkeypatch):
    model, batch = prepared("linear")
    whole, sizes = model(batch), []
    monkeypatch.setattr(windows, "LONGEST", 11)
    monkeypatch.setattr(windows, "CONTEXT", 2)
    blocks = windows.in_blocks(lambda block: sizes.append(block.acceleration.shape[1]) or model(block), batch)
    assert sizes == [9, 11, 11, 11, 4]
    assert_same(blocks, whole)


def test_a_path_goes_on_from_block_to_block(monkeypatch):
    def travel(block):
        path = block.acceleration[:, :, -1].cumsum(1)
        return Pose(
            rotations=block.orientation, joints=block.acceleration + path[:, :, None], translation=path
        )

    monkeypatch.setattr(windows, "LONGEST", 11)
    monkeypatch.setattr(windows, "CONTEXT", 2)
    batch = prepared("linear")[1]
    blocks, whole = windows.in_blocks(travel, batch), travel(batch)
    assert_same(blocks, whole)
    torch.testing.assert_close(blocks.translation, whole.translation, atol=2e-4, rtol=0)


def last_streamed(name):
    model, batch = prepared(name)
    stream = copy.deepcopy(model).stream()  # a copy is traced anew
    return [stream(batch.orientation[0, t], batch.acceleration[0, t]) for t in range(7)][-1]


@pytest.mark.parametrize("name", ["linear", "livepose"])
def test_a_stream_ignores_its_callers_mixed_precision(name):
    expected = last_streamed(name)
    with torch.autocast("cpu", torch.bfloat16):
        assert_same(last_streamed(name), expected, 1e-6)


def test_a_stream_works_with_torchscript_turned_off(monkeypatch):
    expected = last_streamed("livepose")
    monkeypatch.setattr(torch.jit._state._enabled, "enabled", False)  # as PYTORCH_JIT=0 does
    assert_same(last_streamed("livepose"), expected, 1e-5)


def test_streams_share_a_trace_until_the_weights_change(monkeypatch):
    model, batch = copy.deepcopy(prepared("livepose")[0]), prepared("livepose")[1]
    traces, trace = [], torch.jit.trace
    monkeypatch.setattr(
        torch.jit, "trace", lambda *args, **kwargs: traces.append(1) or trace(*args, **kwargs)
    )
    for count in (1, 2):
        streams = model.stream(), model.stream()
        for t in range(7):  # two people at once
            poses = [one(batch.orientation[n, t], batch.acceleration[n, t]) for n, one in enumerate(streams)]
        for n, pose in enumerate(poses):
            assert_same(pose, model.estimate(batch.orientation[n], batch.acceleration[n])[6 - model.delay])
        assert len(traces) == count
        model.experts["arm"].last.bias.data = model.experts["arm"].last.bias.data + 0.2


def test_a_stream_does_not_grow():
    stream, frame = zoo.load("livepose").stream(), (np.tile(np.eye(3), (6, 1, 1)), np.zeros((6, 3)))
    tracemalloc.start()
    sizes = []
    for _ in range(3):
        for _ in range(150):
            stream(*frame)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 10_000


def test_estimate_leaves_a_training_model_as_it_was():
    model, batch = zoo.create_model("dip", "smoke"), prepared("dip")[1]
    first, second = (model.estimate(batch.orientation[0], batch.acceleration[0]) for _ in range(2))
    assert (
        torch.equal(first.rotations, second.rotations) and model.training and not first.joints.requires_grad
    )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda o, a: (a, o), r"Expected orientation \(T, 6, 3, 3\)"),
        (lambda o, a: (o[:, :5], a[:, :5]), "Expected orientation"),
        (lambda o, a: (o[:0], a[:0]), "Expected orientation"),
        (lambda o, a: (o, a * torch.nan), "NaN"),
        (lambda o, a: (2 * o, a), "not rotation matrices"),
        (lambda o, a: (-o, a), "not rotation matrices"),
        (lambda o, a: ("walk.csv", a), "arrays of numbers"),
    ],
)
def test_wrong_readings_are_refused(spoil, cause):
    with pytest.raises(UserError, match=cause):
        prepared("dip")[0].estimate(*spoil(roma.random_rotmat((4, 6)), torch.zeros(4, 6, 3)))
