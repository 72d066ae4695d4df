"""The banded solver, against the sum that it minimises."""

import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from zoo.body.bones import bones_of
from zoo.nn.vision.trajectory import SECOND_DIFFERENCE, VALUE, Trajectory


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 1000))
def test_the_solution_is_the_minimum_of_the_sum(frames, seed):
    generator = torch.Generator().manual_seed(seed)

    def draw(*shape):
        return torch.randn(shape, generator=generator, dtype=torch.float64)

    problem, terms = Trajectory(frames), []
    for on_bones in (False, True):
        for stencil in (VALUE, (-0.9, 1.0), SECOND_DIFFERENCE)[:frames]:
            count = frames - len(stencil) + 1
            root, number = draw(count, 16, 3, 3), draw(count, 16).square()
            pairs = ((root @ root.mT,) * 2, (number, number[..., None, None] * torch.eye(3)))
            for weight, matrix in pairs:
                target = draw(count, 16, 3)
                (problem.add_bones if on_bones else problem.add_joints)(target, weight, stencil)
                terms.append((on_bones, stencil, target, matrix))

    joints, total = problem.solve().requires_grad_(), 0
    for on_bones, stencil, target, matrix in terms:
        values = torch.cat([joints[:, :1], bones_of(joints)[:, 1:]], 1) if on_bones else joints
        residual = sum(k * values[i : i + len(target)] for i, k in enumerate(stencil)) - target
        total = total + torch.einsum("tji,tjik,tjk->", residual, matrix, residual)
    assert torch.autograd.grad(total, joints)[0].abs().max() < 1e-9


def test_a_gap_is_bridged_by_the_parabola_of_its_acceleration():
    time = torch.arange(9.0, dtype=torch.float64)[:, None, None].expand(9, 16, 3)
    problem, ends = Trajectory(9), (time[..., 0] % 8 == 0).double()
    problem.add_joints(time**2 * ends.unsqueeze(-1), ends)
    problem.add_joints(torch.full_like(time[2:], 2), torch.ones_like(ends[2:]), SECOND_DIFFERENCE)
    torch.testing.assert_close(problem.solve(), time**2)
