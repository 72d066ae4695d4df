import pytest
import torch
from torch_geometric.nn import DenseGraphConv

import zoo
from zoo.nn.dropout import Dropout
from zoo.nn.graph.conv import GraphConv
from zoo.nn.graph.stages import SENSOR_NODES, core_adjacency
from zoo.nn.ridge import Ridge
from zoo.nn.standardise import Standardise


@pytest.mark.parametrize(("inputs", "outputs"), [(3, 7), (7, 3)])
def test_graph_convolution_equals_pygs(inputs, outputs):
    torch.manual_seed(0)
    ours, theirs = GraphConv(inputs, outputs, torch.rand(5, 5)), DenseGraphConv(inputs, outputs)
    ours.bias.data.normal_()
    theirs.lin_rel.weight, theirs.lin_rel.bias = ours.kernel, ours.bias
    theirs.lin_root.weight.data.zero_()
    values = torch.randn(2, 5, inputs)
    torch.testing.assert_close(ours(values), theirs(values, ours.adjacency))


def test_initial_adjacencies():
    released, mixed, printed = map(core_adjacency, ("released", "mixed", "printed"))
    assert SENSOR_NODES == [13, 14, 3, 4, 10]
    torch.testing.assert_close(released.sum(1), torch.ones(15))
    torch.testing.assert_close(printed.sum(1), torch.full((15,), 14.0))
    torch.testing.assert_close(2 * mixed - released, torch.eye(15))
    assert released[3, 13] == pytest.approx(0, abs=1e-6)  # knee to elbow is the longest path
    longest = 0.3871 + 0.2193 + 0.1432 + 0.06 + 0.1375 + 0.1304 + 0.2622
    assert released[0, 2] / released[0, 0] == pytest.approx(1 - 0.2193 / longest, abs=1e-3)  # hip to spine1


@pytest.mark.parametrize(
    ("name", "settings", "count"),
    [
        ("a3gc", {}, 4_506_553),
        ("a3gc", {"attention": False}, 3_470_597),
        ("a3gc", {"adaptive": False}, 4_506_553 - 3 * 4 * 4 * 15 * 15),
        ("ggru", {}, 2_944_609),
        ("aagc", {}, 10_513_883),
        ("transpose", {}, 3_537_198),
    ],
)
def test_parameter_counts_are_the_released_ones(name, settings, count):
    assert sum(parameter.numel() for parameter in zoo.create_model(name, **settings).parameters()) == count


def test_dropout_drops_its_share_and_keeps_the_mean():
    torch.manual_seed(0)
    dropped = Dropout(0.3)(torch.ones(20_000, 8))
    assert (dropped == 0).float().mean(0).tolist() == pytest.approx([0.3] * 8, abs=0.015)
    assert dropped.mean() == pytest.approx(1, abs=0.01)
    assert Dropout(0.3).eval()(torch.ones(9)).all()


def test_statistics_and_ridge_from_pieces():
    torch.manual_seed(0)
    given, weight = torch.randn(500, 4) * torch.tensor([1.0, 5, 0, 2]) + 3, torch.randn(2, 4)
    standardise, ridge = Standardise(4), Ridge(4, 2)
    standardise.fit(given.split(70))
    assert standardise(given).std(0, correction=0).tolist() == pytest.approx([1, 1, 0, 1], abs=1e-4)
    ridge.fit(((standardise(piece), piece @ weight.T + 7) for piece in given.split(70)), penalty=1e-6)
    torch.testing.assert_close(ridge(standardise(given)), given @ weight.T + 7, atol=1e-4, rtol=0)
    ridge.fit([(standardise(given), given[:, :2])], penalty=500)  # as much as the data: slopes halve
    assert ridge.weight[0, 0].item() == pytest.approx(standardise.std[0].item() / 2, rel=0.02)
