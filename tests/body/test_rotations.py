import math

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.rotations import (
    about,
    angle_between,
    from_6d,
    nearest_rotation,
    rotate,
    slerp,
    to_6d,
    turn_onto,
)

seeds = st.integers(0, 10_000)


def random_rotations(seed, *shape):
    torch.manual_seed(seed)
    return roma.random_rotmat(shape, dtype=torch.float64)


def assert_rotations(matrices, atol=1e-9):
    assert (matrices.mT @ matrices - torch.eye(3)).abs().max() < atol
    assert matrices.det().min() > 0


def test_quarter_turns_are_right_handed():
    x, y, z = torch.eye(3)
    for axis, start, end in (("x", y, z), ("y", z, x), ("z", x, y)):
        torch.testing.assert_close(rotate(about(axis, torch.tensor(math.pi / 2)), start), end)


def test_6d_is_the_first_two_columns():
    assert to_6d(torch.arange(9.0).view(3, 3)).tolist() == [0, 3, 6, 1, 4, 7]


@given(seeds)
def test_6d_round_trip(seed):
    rotations = random_rotations(seed, 2, 5)
    torch.testing.assert_close(from_6d(3 * to_6d(rotations)), rotations)


@given(seeds, st.sampled_from([0.0, 0.1, 1.0, 100.0]), st.sampled_from([1e-3, 1.0, 1e4]))
def test_nearest_rotation_agrees_with_the_svd(seed, noise, scale):
    matrices = scale * (random_rotations(seed, 50) + noise * torch.randn(50, 3, 3, dtype=torch.float64))
    found, best = nearest_rotation(matrices), roma.special_procrustes(matrices)
    assert_rotations(found)
    torch.testing.assert_close(
        (found - matrices).norm(dim=(1, 2)), (best - matrices).norm(dim=(1, 2)), rtol=1e-4, atol=1e-9
    )
    if noise < 1:
        torch.testing.assert_close(nearest_rotation(matrices.float()), best.float(), atol=1e-5, rtol=0)


def test_nearest_rotation_of_degenerate_matrices():
    flat = torch.stack(
        [torch.zeros(3, 3), -torch.eye(3), torch.ones(3, 3), torch.diag(torch.tensor([1.0, 1, -1]))]
    )
    assert_rotations(nearest_rotation(flat), atol=1e-5)
    assert nearest_rotation(torch.full((3, 3), torch.nan)).isnan().all()


@given(seeds, st.sampled_from([0, 1e-9, 1e-4, 0.5, 3.0, math.pi - 1e-2, math.pi - 1e-5, math.pi]))
def test_turn_onto_is_exact_with_finite_gradients(seed, angle):
    frames = random_rotations(seed, 20)
    start = (2 * frames[..., 0]).requires_grad_()
    end = (frames[..., 0] * math.cos(angle) + frames[..., 1] * math.sin(angle)).requires_grad_()
    turn = turn_onto(start, end)
    assert_rotations(turn)
    torch.testing.assert_close(rotate(turn, start), 2 * end)
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(turn.sum(), [start, end]))
    if angle <= 3:
        assert angle_between(turn, torch.eye(3).double()).tolist() == pytest.approx([angle] * 20, abs=1e-7)


@given(seeds, st.floats(0, 1))
def test_slerp_covers_its_share_of_the_angle(seed, share):
    start, end = random_rotations(seed, 2, 10)
    between = slerp(start, end, torch.full((10,), share, dtype=torch.float64))
    torch.testing.assert_close(
        angle_between(start, between), share * angle_between(start, end), atol=1e-6, rtol=0
    )
    torch.testing.assert_close(
        angle_between(between, end), (1 - share) * angle_between(start, end), atol=1e-6, rtol=0
    )
