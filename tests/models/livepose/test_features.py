import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.body import Body
from zoo.body.rotations import about, rotate
from zoo.body.skeleton import SKELETON
from zoo.models.livepose.features import DELAY, FEATURES, HISTORY, SensorFeatures
from zoo.sensors.imu.synthesis import acceleration_of, synthesise

EXTRACTOR = SensorFeatures()


def run(orientation, acceleration, stride=1, offsets=None):
    offsets = (torch.eye(3) if offsets is None else offsets).expand_as(orientation[None, HISTORY:])
    return EXTRACTOR(orientation[None], acceleration[None], offsets, EXTRACTOR.initial_memory(1), stride)


def random_readings(frames):
    return roma.random_rotmat((HISTORY + frames, 6)), torch.randn(HISTORY + frames, 6, 3)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_features_ignore_the_heading(seed, heading):
    torch.manual_seed(seed)
    (orientation, acceleration), rotation = random_readings(3), about("y", torch.tensor(heading))
    rotated = run(rotation @ orientation, rotate(rotation, acceleration))[0]
    assert rotated.shape == (1, 3, 6, FEATURES)
    torch.testing.assert_close(rotated, run(orientation, acceleration)[0], atol=2e-4, rtol=1e-4)


def test_training_frames_have_the_features_that_inference_gives_them():
    torch.manual_seed(0)
    readings = random_readings(30)
    torch.testing.assert_close(run(*readings, stride=6)[0], run(*readings)[0][:, DELAY::6])


@pytest.mark.parametrize(("joint", "moves"), [("left_elbow", False), ("left_shoulder", True)])
def test_only_the_bone_above_a_sensor_makes_it_travel(joint, moves):
    local = torch.eye(3).repeat(60, 24, 1, 1)
    local[:, SKELETON.index(joint)[0]] = about("y", (torch.arange(60) / 6).sin())
    orientation, sites = synthesise(Body(), local, torch.zeros(60, 3))
    acceleration = acceleration_of(sites).float()[:, :6]
    integrals = run(orientation[:, :6], acceleration)[1][1][0, 0]
    assert acceleration[:, 0].norm(dim=-1).max() > 10
    assert integrals.abs().max() > 1 if moves else integrals.abs().max() < 1e-3


def test_calibration_offsets_are_removed_from_the_features():
    torch.manual_seed(0)
    (orientation, acceleration), offsets = random_readings(9), roma.random_rotmat(6)
    plain = run(orientation, acceleration)
    torch.testing.assert_close(
        run(orientation @ offsets, acceleration, offsets=offsets), plain, atol=1e-3, rtol=1e-4
    )
