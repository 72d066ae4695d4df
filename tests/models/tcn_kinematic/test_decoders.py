import pytest
import torch

from zoo.body.skeleton import CORE, CORE_NAMES
from zoo.models.tcn_kinematic.decoders import KinematicDecoder

# SMPL's numbers, written out apart from the code under test.
BELOW = {
    1: [4], 2: [5], 3: [6, 9, 12, 13, 14, 15, 16, 17, 18, 19], 6: [9, 12, 13, 14, 15, 16, 17, 18, 19],
    9: [12, 13, 14, 15, 16, 17, 18, 19], 12: [15], 13: [16, 18], 14: [17, 19], 16: [18], 17: [19],
}  # fmt: skip


def decoder(attention):
    torch.manual_seed(0)
    network = KinematicDecoder(5, 4, attention).double()
    for parameter in network.parameters():
        parameter.data += torch.randn_like(parameter) / 5
    return network


@pytest.mark.parametrize("attention", [True, False])
@pytest.mark.parametrize("joint", CORE, ids=CORE_NAMES)
def test_a_joint_depends_on_its_descendants_and_on_no_other_joint(attention, joint):
    network = decoder(attention)
    rotations = network(torch.randn(3, 5, 4, dtype=torch.float64))
    # A joint's bias is added to its output alone, so the gradient by it is the gradient by that output.
    (gradient,) = torch.autograd.grad(rotations[:, CORE.index(joint)].sum(), network.bias)
    assert [other for other, row in zip(CORE, gradient, strict=True) if row.any()] == [
        joint,
        *BELOW.get(joint, []),
    ]


def test_it_equals_the_equations_taken_joint_by_joint():
    network, features, done = decoder(True), torch.randn(5, 4, dtype=torch.float64), {}
    attention = network.attention
    for node, joint in reversed(list(enumerate(CORE))):
        own = slice(4 * node, 4 * node + 4)
        query = attention.query.weight[own] @ features.sum(0).relu() + attention.query.bias[own]  # Eq. 9
        mixed = (features @ attention.key.weight[own].T + query).tanh()
        scores = (mixed @ attention.score[node, 0] + attention.score_bias[node]).sigmoid()  # Eq. 10
        enhanced = features + scores[:, None] * features
        weights = [network.of_sensors[node].flatten(1)]
        weights += [network.of_descendants[str(node)].weight] if joint in BELOW else []
        given = torch.cat([enhanced.flatten(), *(done[other] for other in BELOW.get(joint, []))])
        done[joint] = torch.cat(weights, dim=1) @ given + network.bias[node]  # Eq. 11, 12
    torch.testing.assert_close(network(features[None])[0], torch.stack([done[joint] for joint in CORE]))
