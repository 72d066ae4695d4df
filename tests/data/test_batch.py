import torch
from torch_geometric.data import Batch as Graphs
from torch_geometric.data import Data

import zoo
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch


def readings(*sensors):
    count = len(sensors)
    return Batch.of(torch.eye(3).expand(2, 4, count, 3, 3), torch.zeros(2, 4, count, 3), sensors)


def test_the_graph_is_the_skeleton_with_the_node_of_each_sensor():
    graph = readings("left_shin", "pelvis").graph
    assert isinstance(graph, Data) and graph.validate() and graph.is_undirected()
    assert (graph.num_nodes, graph.num_edges) == (24, 46)
    assert [SKELETON.names[node] for node in graph.sensor_index] == ["left_knee", "pelvis"]
    assert Graphs.from_data_list([graph, graph]).sensor_index.tolist() == [4, 0, 28, 24]


def test_what_an_entry_adds_to_one_graph_stays_out_of_the_next():
    readings("head").graph.x = torch.zeros(24, 1)
    assert readings("head").graph.x is None


def test_a_turned_batch_is_the_same_motion_at_another_heading():
    data = zoo.create_datamodule("demo", subjects=6, takes=1, seconds=2)
    batch = next(data.training_windows(1, 2, 9))
    turned = batch.turned(torch.tensor([torch.pi / 2, 0.0]))
    torch.testing.assert_close(turned.root_aligned()[:, :, :5], batch.root_aligned()[:, :, :5])
    torch.testing.assert_close(turned.rotations[:, :, 0], turned.orientation[:, :, -1])
    torch.testing.assert_close(turned.velocities[0, ..., 0], batch.velocities[0, ..., 2], atol=1e-4, rtol=0)
    torch.testing.assert_close(turned.acceleration[1], batch.acceleration[1])
