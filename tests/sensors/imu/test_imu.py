import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.body import Body
from zoo.body.rotations import about, angle_between, rotate
from zoo.sensors.imu.alignment import align_keeping_root, align_to_root, heading_free
from zoo.sensors.imu.noise import add_noise
from zoo.sensors.imu.synthesis import acceleration_of, synthesise


@given(st.integers(3, 30), st.floats(-20, 20))
def test_a_parabola_has_its_acceleration_in_every_frame(frames, rate):
    time = torch.arange(frames, dtype=torch.float64) / 60
    assert acceleration_of(rate * time**2 / 2 + 3 * time).tolist() == pytest.approx([rate] * frames, abs=1e-8)


def test_differences_span_four_frames_but_one_near_the_ends():
    position = torch.zeros(20)
    position[[2, 12]] = 1
    found = acceleration_of(position)
    assert found[[1, 2, 3, 6, 8, 11, 12]].tolist() == [3600, -7200, 3600, 225, 225, 0, -450]


def test_a_spinning_body_feels_centripetal_acceleration():
    local = torch.eye(3).repeat(60, 24, 1, 1)
    local[:, 0] = about("y", torch.arange(60) / 60 * 2.0)
    orientation, sites = synthesise(Body(), local, torch.zeros(60, 3))
    torch.testing.assert_close(orientation[:, 0], local[:, 0])
    measured = rotate(orientation[30, 0].T, acceleration_of(sites)[30, 0].float())
    torch.testing.assert_close(measured, -4 * torch.tensor([0.70, 0.0, -0.07]), atol=0.01, rtol=0)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_aligned_features_ignore_the_heading(seed, heading):
    torch.manual_seed(seed)
    readings = roma.random_rotmat((1, 2, 6)), torch.randn(1, 2, 6, 3)
    rotation = about("y", torch.tensor(heading))
    for features in (align_to_root, heading_free):
        rotated = features(rotation @ readings[0], rotate(rotation, readings[1]))
        torch.testing.assert_close(rotated, features(*readings), atol=1e-5, rtol=0)


def test_root_alignment_of_known_readings():
    orientation, acceleration = torch.eye(3).repeat(6, 1, 1), torch.zeros(6, 3)
    orientation[5] = torch.tensor([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])  # facing +x
    acceleration[0], acceleration[5] = torch.tensor([90.0, 0, 0]), torch.tensor([30.0, 0, 0])
    features = align_keeping_root(orientation, acceleration, scale=30)
    assert features[0].tolist() == [0, 0, 2, 0, 0, -1, 0, 1, 0, 1, 0, 0]
    assert features[5].tolist() == [0, 0, 1, 0, 0, 1, 0, 1, 0, -1, 0, 0]


def test_noise_has_a_realistic_size_leaks_gravity_and_repeats():
    still = torch.eye(3).expand(200, 120, 6, 3, 3), torch.zeros(200, 120, 6, 3)
    orientation, acceleration = add_noise(*still, torch.Generator().manual_seed(0))
    assert 4 < angle_between(orientation, still[0]).mean().rad2deg() < 7
    assert acceleration[..., 0].std() > 1.3 * acceleration[..., 1].std()  # a tilt leaks gravity sideways
    assert torch.equal(acceleration, add_noise(*still, torch.Generator().manual_seed(0))[1])
    torch.testing.assert_close(add_noise(*still, torch.Generator(), level=0), still)


def test_noise_equals_its_plain_statement():
    torch.manual_seed(0)
    bones, acceleration = roma.random_rotmat((2, 11, 4)).double(), torch.randn(2, 11, 4, 3).double()
    generator, degree = torch.Generator().manual_seed(1), 3 * torch.pi / 180  # at level 3
    wander, jitter, placement, bias, white, mounting = (
        torch.randn(2, steps, 4, 3, generator=generator).double() for steps in (11, 11, 1, 1, 11, 1)
    )
    keep, up = (-1 / (60 * bones.new_tensor([2, 60, 2]))).exp(), bones.new_tensor([0, 9.81, 0])
    for t in range(1, 11):
        wander[:, t] = keep * wander[:, t - 1] + (1 - keep**2).sqrt() * wander[:, t]
    error = roma.rotvec_to_rotmat((wander * bones.new_tensor([0.7, 2, 0.7]) + 0.1 * jitter) * degree)
    faults = (
        acceleration_of(rotate(bones, 0.01 * placement), dim=1) + rotate(bones, 0.05 * bias) + 0.1 * white
    )
    expected = (
        error @ bones @ roma.rotvec_to_rotmat(3 * degree * mounting),
        rotate(error, acceleration + up + 3 * faults) - up,
    )
    torch.testing.assert_close(add_noise(bones, acceleration, generator.manual_seed(1), level=3), expected)
