import math

import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.utils import contains_isolated_nodes, is_undirected

from zoo.body.body import Body
from zoo.body.kinematics import core_of, from_core, positions, to_global, to_local
from zoo.body.rotations import about
from zoo.body.skeleton import CORE, SKELETON

OFFSETS = torch.tensor(SKELETON.offsets, dtype=torch.float64)
poses = st.integers(0, 10_000).map(
    lambda seed: torch.manual_seed(seed) and roma.random_rotmat((2, 24), dtype=torch.float64)
)


def test_the_tree_is_smpls():
    assert SKELETON.parents == (
        -1,
        0,
        0,
        0,
        1,
        2,
        3,
        4,
        5,
        6,
        7,
        8,
        9,
        9,
        9,
        12,
        13,
        14,
        16,
        17,
        18,
        19,
        20,
        21,
    )
    assert CORE == [1, 2, 3, 4, 5, 6, 9, 12, 13, 14, 15, 16, 17, 18, 19]
    graph = SKELETON.graph()
    assert (
        graph.num_edges == 46
        and is_undirected(graph.edge_index)
        and not contains_isolated_nodes(graph.edge_index)
    )


def test_a_raised_thigh_carries_the_knee_forward():
    local = torch.eye(3).double().repeat(24, 1, 1)
    local[1] = about("x", torch.tensor(-math.pi / 2))
    knees = positions(to_global(local), OFFSETS)[[4, 5]]
    torch.testing.assert_close(knees.float(), torch.tensor([[0.10, -0.09, 0.365], [-0.10, -0.475, -0.02]]))


@given(poses)
def test_local_and_global_round_trip_and_bones_keep_their_lengths(local):
    world = to_global(local)
    torch.testing.assert_close(to_local(world), local)
    joints = positions(world, OFFSETS)
    lengths = (joints[:, 1:] - joints[:, list(SKELETON.parents[1:])]).norm(dim=-1)
    torch.testing.assert_close(lengths, OFFSETS[1:].norm(dim=-1).expand_as(lengths))


@given(poses)
def test_the_core_is_the_pose_with_pelvis_and_outer_joints_straight(local):
    straight = torch.eye(3).double().repeat(2, 24, 1, 1)
    straight[:, CORE] = local[:, CORE]
    torch.testing.assert_close(from_core(core_of(local)), to_global(straight))


def test_kinematics_is_differentiable():
    torch.manual_seed(0)
    vectors = torch.randn(24, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda v: positions(to_global(roma.rotvec_to_rotmat(v)), OFFSETS), vectors
    )


def test_the_mannequin_follows_its_bones():
    body, local = Body(), torch.eye(3).repeat(24, 1, 1)
    torch.testing.assert_close(body.vertices(local), body.template)
    torch.testing.assert_close(body.weights.sum(1), torch.ones(len(body.template)))
    local[18] = about("y", torch.tensor(-1.0))
    elbow, below = SKELETON.rest_positions()[18], body.weights[:, [18, 20, 22]].sum(1)
    posed, moved, still = body.vertices(local), below > 0.999, below == 0
    assert moved.any() and not body.state_dict()
    torch.testing.assert_close(posed[moved], (body.template[moved] - elbow) @ local[18].T + elbow)
    torch.testing.assert_close(posed[still], body.template[still])
