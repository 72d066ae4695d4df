import pytest
import torch

from zoo.body.rotations import about
from zoo.models.tip.points import StationaryPoints, corrected_path


def rolling(pivot, frames=6):
    """A bone that turns at 6 rad/s about a point of its own, which rests at the origin."""
    rotations = about("x", 0.1 * torch.arange(frames))
    return rotations, -rotations @ pivot


def test_the_label_is_the_point_about_which_a_foot_rolls():
    pivot = torch.tensor([0.0, -0.085, 0.155])
    rotations, joints = rolling(pivot)
    labels = StationaryPoints(0.01)(*(torch.stack([part] * 5, dim=1)[None] for part in (rotations, joints)))[
        0
    ]
    assert labels[:, :, 0].tolist() == [[0] * 5] + [[1, 1, 0, 0, 0]] * 5  # the other boxes do not hold it
    torch.testing.assert_close(labels[1:, 0, 1:], (rotations @ pivot)[1:], atol=0.006, rtol=0)
    assert not labels[:, 2:].any()


@pytest.mark.parametrize(("speed", "active"), [(0.13, 1), (0.16, 0)])
def test_a_sliding_bone_has_a_point_only_while_it_is_slow(speed, active):
    joints = (torch.arange(3.0)[:, None, None] * torch.tensor([speed / 60, 0, 0])).expand(1, 3, 5, 3)
    labels = StationaryPoints(0.04)(torch.eye(3).expand(1, 3, 5, 3, 3), joints)
    assert (labels[:, 1:, :, 0] == active).all()


def path(active, velocity, height, frames):
    """Of a pelvis whose feet pass backwards at 1 m/s, with their points 0.9 m below it."""
    joints = torch.tensor([0, -0.8, 0]) - torch.arange(frames + 1)[:, None] * torch.tensor([0, 0, 1 / 60])
    feet = torch.cat([torch.eye(3).expand(frames + 1, 3, 3), joints[..., None]], dim=-1)
    points = torch.tensor([[flag, 0, -0.1, 0] for flag in active]).expand(1, frames, 2, 4)
    velocity = torch.tensor(velocity).expand(1, frames, 3)
    feet = feet[None, :, None].expand(-1, -1, 2, -1, -1)
    return corrected_path(velocity, feet, points, torch.tensor([[0, height, 0]]))[0, -1].tolist()


def test_a_stationary_foot_corrects_the_velocity_by_at_most_half_a_metre_a_second():
    assert path([0, 0], [0.2, 0.1, 0.7], 0.9, 60) == pytest.approx([0.2, 1.0, 0.7], abs=1e-4)
    assert path([1, 0], [0.2, 0.0, 0.7], 0.9, 60) == pytest.approx([0.0, 0.9, 1.0], abs=1e-4)
    assert path([1, 1], [0.0, 0.0, 0.2], 0.9, 60) == pytest.approx([0.0, 0.9, 0.7], abs=1e-4)


def test_stationary_feet_sink_to_the_floor_by_their_summed_heights_a_second():
    assert path([1, 1], [0.0, 0.0, 1.0], 1.0, 30)[1] == pytest.approx(
        0.9 + 0.1 * (1 - 2 / 60) ** 30, abs=1e-5
    )
