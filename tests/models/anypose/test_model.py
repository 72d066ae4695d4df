import functools

import pytest
import roma
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from zoo.body.body import site_joints
from zoo.body.kinematics import to_global
from zoo.body.rotations import about, rotate
from zoo.body.skeleton import SKELETON, mirror_order
from zoo.data.augment import mirrored
from zoo.data.batch import Batch
from zoo.models.anypose import model as module
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.layout import ALL_SENSORS, SENSORS

LAYOUTS = st.lists(st.sampled_from(ALL_SENSORS), min_size=1, unique=True)


@functools.cache
def prepared():
    """Untrained, but with answers that depend on the readings; and two windows with all sites."""
    torch.manual_seed(0)
    model = zoo.create_model("anypose", "smoke").eval()
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.03 * torch.randn_like(parameter))
    data = zoo.create_datamodule(subjects=6, takes=1, seconds=4).adapt_to(model)
    return model, data.sampler.sample((0,), 2, 41)


def readings(sensors):
    batch, columns = prepared()[1], [ALL_SENSORS.index(name) for name in sensors]
    return batch.orientation[0][:, columns], batch.acceleration[0][:, columns]


@settings(max_examples=8)
@given(LAYOUTS, st.sampled_from(["online", "offline"]))
def test_measured_bones_follow_their_sensors(sensors, mode):
    orientation, acceleration = readings(sensors)
    pose = prepared()[0].estimate(orientation, acceleration, mode, sensors=sensors)
    torch.testing.assert_close(
        to_global(pose.rotations)[:, site_joints(sensors)], orientation, atol=5e-3, rtol=0
    )


@settings(max_examples=8)
@given(LAYOUTS, st.floats(-3, 3))
def test_nothing_depends_on_the_heading(sensors, angle):
    model, turn = prepared()[0], about("y", torch.tensor(angle))
    orientation, acceleration = readings(sensors)
    pose = model.estimate(orientation, acceleration, sensors=sensors)
    turned = model.estimate(turn @ orientation, rotate(turn, acceleration), sensors=sensors)
    torch.testing.assert_close(turned.joints, rotate(turn, pose.joints), atol=5e-3, rtol=0)


def test_the_mirror_image_gets_the_mirrored_pose():
    model, batch = prepared()
    with torch.no_grad():
        left = (
            batch.orientation
            * torch.tensor([not name.startswith("right") for name in ALL_SENSORS])[:, None, None]
        )
        batch = Batch.of(left, batch.acceleration * left.any(-1), ALL_SENSORS)
        pose, image = model(batch), model(mirrored(batch, ALL_SENSORS))
    expected = pose.joints[:, :, mirror_order(SKELETON.names)] * torch.tensor([-1, 1, 1])
    torch.testing.assert_close(image.joints, expected, atol=1e-4, rtol=0)


def test_online_sees_five_frames_ahead_and_offline_all():
    model, (orientation, acceleration) = prepared()[0], readings(SENSORS)
    changed = acceleration.clone()
    changed[30:] += 5

    def differs(mode):
        poses = (model.estimate(orientation, values, mode).rotations for values in (acceleration, changed))
        return int((torch.sub(*poses).abs().amax((1, 2, 3)) > 1e-6).nonzero()[0])

    assert differs("online") == 25 and differs("offline") < 15


@given(st.lists(st.integers(1, 9), min_size=1, max_size=4))
@settings(max_examples=8)
def test_advancing_in_pieces_of_any_length_gives_the_same_poses(sizes):
    model, batch = prepared()
    orientation, acceleration = (part[:, : sum(sizes)] for part in (batch.orientation, batch.acceleration))
    with torch.no_grad():
        whole, state, poses = (
            model.advance(orientation, acceleration, model.initial_state(2))[0],
            model.initial_state(2),
            [],
        )
        for piece in zip(orientation.split(sizes, 1), acceleration.split(sizes, 1), strict=True):
            pose, state = model.advance(*piece, state)
            poses.append(pose.joints)
    torch.testing.assert_close(torch.cat(poses, 1), whole.joints, atol=1e-4, rtol=0)


def test_a_long_file_is_estimated_in_pieces_without_a_seam(monkeypatch):
    model, (orientation, acceleration) = prepared()[0], readings(SENSORS)
    long = orientation.repeat(4, 1, 1, 1), acceleration.repeat(4, 1, 1)
    whole = model.estimate(*long)
    monkeypatch.setattr(module, "_FRAMES_AT_ONCE", 67)
    torch.testing.assert_close(model.estimate(*long).joints, whole.joints, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("tilt", "calibrated"), [(1.0, True), (6.0, False)])
@pytest.mark.parametrize("pose", ["n", "t"])
def test_a_held_calibration_pose_is_recognised_and_shows_the_bias(pose, tilt, calibrated):
    offsets = prepared()[0].sequence.offsets
    lean = roma.rotvec_to_rotmat(torch.tensor([tilt, 0, 0]).deg2rad())
    orientation = (about("y", torch.tensor(1.0)) @ lean @ pose_orientations(pose, ALL_SENSORS)).repeat(
        1, 30, 1, 1, 1
    )
    orientation[:, :, 3:] = 0  # three sensors are worn
    orientation[:, 20:] = about("x", torch.tensor(1.0)) @ orientation[:, 20:]
    acceleration = torch.zeros(1, 30, 15, 3)
    acceleration[:, :20, 2] = 0.2
    flags, bias, _ = offsets.detect(orientation, acceleration, torch.zeros(1, 16))
    assert flags.flatten().tolist() == [0] * 11 + [calibrated] * 19
    assert bias[0, -1, 2].tolist() == pytest.approx([0, 0.2 * calibrated, 0]) and not bias[0, :, :2].any()
