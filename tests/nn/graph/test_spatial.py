import pytest
import torch
from torch_geometric.nn import GCNConv
from torch_geometric.utils import to_dense_adj

from zoo.body.skeleton import SKELETON
from zoo.models.gaip import STAR, TRUNK
from zoo.nn.graph.spatial import SpatialGraphConv, partition

GRAPHS = pytest.mark.parametrize("graph", [STAR, TRUNK, SKELETON], ids=len)


@GRAPHS
def test_the_kernels_partition_each_graph(graph):
    itself, inwards, outwards = kernels = partition(graph)
    assert set(kernels.unique().tolist()) == {0, 1}
    assert torch.equal(kernels.sum(0), to_dense_adj(graph.graph().edge_index)[0] + torch.eye(len(graph)))
    assert torch.equal(itself, torch.eye(len(graph)))
    assert inwards.nonzero().tolist() == [[joint, graph.parents[joint]] for joint in range(1, len(graph))]
    assert torch.equal(outwards, inwards.T)


def test_the_graphs_are_the_papers():
    assert STAR.parents == (-1, 0, 0, 0, 0, 0)
    assert SKELETON.index(*STAR.names) == [0, 18, 19, 4, 5, 15]
    assert TRUNK.parents == (-1, 0, 0, 0, 1, 2, 3, 6, 7, 7, 7, 8, 9, 10, 12, 13)


@GRAPHS
def test_one_kernel_starts_as_pygs_graph_convolution(graph):
    torch.manual_seed(0)
    layer, theirs = SpatialGraphConv(partition(graph).sum(0, keepdim=True), 4), GCNConv(4, 4, bias=False)
    layer.linear.bias.data.zero_()
    theirs.lin.weight.data = layer.linear.weight.data
    values = torch.randn(2, len(graph), 4)
    torch.testing.assert_close(layer(values), values + theirs(values, graph.graph().edge_index))


@pytest.mark.parametrize(
    ("kernel", "expected"), [(0, [1, 2, 3, 4, 5, 6]), (1, [0] + [5**-0.5] * 5), (2, [20 * 5**-0.5] + [0] * 5)]
)
def test_each_kernel_passes_messages_its_own_way(kernel, expected):
    layer, values = SpatialGraphConv(partition(STAR), 1), torch.arange(1.0, 7)[:, None]
    layer.linear.load_state_dict({"weight": torch.eye(3)[:, [kernel]], "bias": torch.zeros(3)})
    assert (layer(values) - values)[:, 0].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_offset_can_link_any_two_joints():
    layer = SpatialGraphConv(partition(STAR), 1)
    layer.offset.data[0, 1, 2] = 1
    links = torch.autograd.functional.jacobian(layer, torch.zeros(6, 1)).squeeze() != 0
    assert (links & (layer.kernels.sum(0) == 0)).nonzero().tolist() == [[1, 2]]
