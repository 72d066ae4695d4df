import math

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.data.camera_writers import seeded
from zoo.body.bones import (
    BONES,
    LIMB_SENSORS,
    bones_of,
    forward_kinematics,
    inverse_kinematics,
    joints_of,
    sensor_bones,
)
from zoo.body.kinematics import to_global
from zoo.body.rotations import about

REST = BONES.rest_positions()
LENGTHS = bones_of(REST).norm(dim=-1)


def round_trip(joints):
    return forward_kinematics(inverse_kinematics(joints), joints[..., 0, :], bones_of(joints).norm(dim=-1))


def test_the_skeleton_is_the_papers():
    assert BONES.parents == (-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 8, 10, 11, 8, 13, 14)
    assert sensor_bones(LIMB_SENSORS) == [5, 2, 6, 3, 11, 14, 12, 15]
    assert torch.allclose(inverse_kinematics(REST), torch.eye(3), atol=1e-6)


def test_a_bone_turns_itself_and_all_below_it():
    local = torch.eye(3).repeat(16, 1, 1)
    local[11] = about("z", torch.tensor(-math.pi / 2))  # the left upper arm hangs down
    joints = forward_kinematics(local, torch.zeros(3), LENGTHS)
    assert torch.allclose(joints[12] - REST[10], torch.tensor([-0.005, -0.53, -0.04]), atol=1e-6)
    assert torch.allclose(joints[:11], REST[:11], atol=1e-6)


@given(st.integers(0, 2**32))
def test_ik_then_fk_is_exact_to_a_hundredth_of_a_millimetre(seed):
    joints = joints_of(torch.randn(50, 16, 3, generator=seeded(seed)) / 4, torch.tensor([3.0, 1.0, -2.0]))
    assert (round_trip(joints) - joints).norm(dim=-1).max() < 1e-5


@given(st.sampled_from([1, -1]), st.sampled_from([0, 1e-8, 1e-6, 1e-4, 3e-3, 1e-2]), st.integers(1, 15))
def test_parallel_and_opposite_bones_are_exact_with_finite_gradients(sign, nudge, bone):
    bones = bones_of(REST)
    bones[bone] = sign * bones[bone] + nudge * torch.tensor([0.2, -0.1, 0.3])
    joints = joints_of(bones, torch.zeros(3)).requires_grad_()
    assert (round_trip(joints) - joints).norm(dim=-1).max() < 1e-5
    (inverse_kinematics(joints) * torch.randn(16, 3, 3, generator=seeded())).sum().backward()
    assert joints.grad.abs().max() < 1e5


@pytest.mark.parametrize("direction", [(0, 0, 0), (1, 0, 0), (0, 1, 0)])
def test_a_collapsed_body_still_gives_rotations(direction):
    joints = (torch.arange(16.0)[:, None] * torch.tensor(direction)).requires_grad_()
    local = inverse_kinematics(joints)
    local.sum().backward()
    assert torch.allclose(local @ local.mT, torch.eye(3), atol=1e-5) and joints.grad.isfinite().all()


def test_turning_the_body_changes_only_the_root_and_known_rotations_are_kept():
    joints = torch.randn(16, 3, generator=seeded())
    known = roma.rotvec_to_rotmat(torch.randn(16, 3, generator=seeded(1)))
    assert torch.allclose(
        inverse_kinematics(joints @ known[0])[1:], inverse_kinematics(joints)[1:], atol=1e-4
    )
    world = to_global(inverse_kinematics(joints, known, torch.arange(16) == 2), BONES)
    assert torch.allclose(world[2], known[2], atol=1e-5)
