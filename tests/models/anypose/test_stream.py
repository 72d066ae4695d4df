"""The NumPy stream against the readable ``advance``."""

import copy
import functools

import numpy as np
import pytest
import roma
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

from zoo import Pose, UserError
from zoo.inference import export
from zoo.inference.readings import Inputs
from zoo.inference.stream import StateStream
from zoo.models.anypose import AnyPose
from zoo.models.anypose.stream import AnyPoseStream
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import POSES, pose_orientations
from zoo.sensors.layout import ALL_SENSORS, LAYOUTS, SENSORS, at_all_sites


@functools.cache
def lively():
    """Random weights, large enough for every clamp to be reached. The sizes lie around a block's."""
    torch.manual_seed(0)
    model = AnyPose(hidden=(40, 32, 9)).eval().requires_grad_(False)
    estimator = model.sequence.estimator
    for expert in (estimator.body, estimator.legs, estimator.arm):
        expert.head[-1].weight.mul_(15)
        expert.head[-1].bias.normal_(std=0.1)
    estimator.root_head[-1].weight.mul_(10)
    estimator.height.head[-1].weight.mul_(20)
    model.sequence.offsets.fit(torch.randn(24, 3) / 5)
    return model


def motion(sensors, frames, held=0, pose="n", seed=0):
    """Sensors that stand in a calibration pose for ``held`` frames, with a bias, and then swing."""
    generator = torch.Generator().manual_seed(seed)
    speed, phase = 5 * torch.rand(2, len(sensors), 3, generator=generator)
    time = (torch.arange(frames)[:, None, None] - held).clamp(min=0) / FPS
    swing = 0.6 * ((time * speed + phase).sin() - phase.sin() * (held > 0))
    orientation = roma.rotvec_to_rotmat(swing) @ pose_orientations(pose, sensors)
    noise = 0.05 * torch.randn(swing.shape, generator=generator)
    return orientation.numpy(), (0.2 + noise - swing * speed).numpy()


def joined(poses):
    return Pose.cat([pose.map(lambda part: part[None]) for pose in poses if pose is not None])


def streamed(stream, readings):
    return joined([stream(*frame) for frame in zip(*readings, strict=True)] + stream.finish())


def assert_same(one, other, atol=2e-4):
    torch.testing.assert_close(vars(one), vars(other), atol=atol, rtol=0)


@settings(max_examples=12)
@given(
    sensors=st.lists(st.sampled_from(ALL_SENSORS), min_size=1, unique=True),
    held=st.sampled_from([0, 8, 30]),
    pose=st.sampled_from(list(POSES)),
    height=st.none() | st.floats(1.2, 2.1),
    gaps=st.lists(st.tuples(st.integers(0, 110), st.integers(1, 30), st.integers(-1, 14)), max_size=4),
    frames=st.just(120),
)
@example(SENSORS, 260, "n", 1.9, [], 400)  # longer in the pose than the bias is taken from
@example(ALL_SENSORS, 30, "t", None, [(0, 3, -1), (50, 20, 5), (80, 1, 8), (150, 20, -1)], 300)
@example(LAYOUTS["phone_watch_earbuds"], 0, "n", None, [(40, 10, -1)], 300)
@example(LAYOUTS["pelvis_shins"], 30, "n", None, [(60, 30, 2)], 120)
def test_it_gives_the_poses_and_the_path_of_advance(sensors, held, pose, height, gaps, frames):
    readings, options = motion(sensors, frames, held, pose), {"sensors": sensors, "height": height}
    for start, length, sensor in gaps:  # -1 silences them all
        readings[1][start : start + length, slice(None) if sensor < 0 else sensor % len(sensors)] = np.nan
    stream = lively().stream(**options)
    assert isinstance(stream, AnyPoseStream)
    assert_same(streamed(stream, readings), lively().estimate(*readings, "online", **options))


def test_one_stream_serves_several_recordings():
    stream = lively().stream()
    for seed, (frames, held) in enumerate([(41, 20), (2, 0), (30, 0), (30, 20)]):
        readings = motion(SENSORS, frames, held, seed=seed)
        assert_same(streamed(stream, readings), lively().estimate(*readings, "online"))


def test_two_streams_run_at_once():
    streams = lively().stream(), lively().stream()
    people, poses = (motion(SENSORS, 30, 15), motion(SENSORS, 30, seed=1)), ([], [])
    for frame in range(30):
        for stream, (orientation, acceleration), own in zip(streams, people, poses, strict=True):
            own.append(stream(orientation[frame], acceleration[frame]))
    for stream, readings, own in zip(streams, people, poses, strict=True):
        assert_same(joined(own + stream.finish()), lively().estimate(*readings, "online"))


def test_a_stream_keeps_the_weights_that_it_was_made_with():
    model, readings = copy.deepcopy(lively()), motion(SENSORS, 30, 15)
    earlier = model.stream()
    for tensor in model.sequence.estimator.parameters():
        tensor.mul_(0.8)
    model.sequence.offsets.fit(torch.zeros(24, 3))
    assert_same(streamed(earlier, readings), lively().estimate(*readings, "online"))
    assert_same(streamed(model.stream(), readings), model.estimate(*readings, "online"))


def test_a_refused_frame_leaves_no_trace():
    stream, (orientation, acceleration), poses = lively().stream(), motion(SENSORS, 12), []
    for frame in zip(orientation, acceleration, strict=True):
        with pytest.raises(UserError, match="not rotation matrices"):
            stream(-frame[0], frame[1])
        with pytest.raises(UserError, match="infinite"):
            stream(frame[0], frame[1] + np.inf)
        poses.append(stream(*frame))
    assert_same(joined(poses + stream.finish()), lively().estimate(orientation, acceleration, "online"))


def test_it_ignores_its_callers_mixed_precision():
    readings = motion(SENSORS, 10)
    with torch.autocast("cpu", torch.bfloat16):
        poses = streamed(lively().stream(), readings)
    assert_same(poses, streamed(lively().stream(), readings), atol=0)


def test_double_precision_runs_advance():
    stream, readings = copy.deepcopy(lively()).double().stream(), motion(SENSORS, 20, 15)
    assert isinstance(stream, StateStream)
    assert_same(streamed(stream, readings).map(torch.Tensor.float), streamed(lively().stream(), readings))


def test_a_subclass_streams_its_own_advance():
    class Pinned(AnyPose):
        def advance(self, orientation, acceleration, state):
            pose, state = super().advance(orientation, acceleration, state)
            return pose.moved_to(0 * pose.translation), state

    assert not streamed(Pinned(hidden=(8, 8, 8)).stream(), motion(SENSORS, 3)).translation.any()


def test_an_export_is_checked_before_and_after_calibration():
    inputs = Inputs.of("anypose", AnyPose.needs, "pelvis_shins", None)
    readings = at_all_sites(*export._checked_readings(inputs, export._CHECKED_FRAMES["step"]), inputs.given)
    held = lively().initial_state(1)[2]
    calibrated, bias, _ = lively().sequence.offsets.detect(*(part[None] for part in readings), held)
    assert 0.3 < calibrated.mean() < 0.7 and bias.any()
