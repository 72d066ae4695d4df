from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.func import functional_call

from zoo.models.a3gc.released_names import from_released
from zoo.nn.graph.cells import GraphGRU, GraphLSTM
from zoo.nn.graph.fused import packing
from zoo.nn.graph.lookup import lstm_or
from zoo.nn.graph.network import GraphNetwork, unfused
from zoo.nn.graph.stages import core_adjacency

CELLS = {
    "a3gc": partial(GraphLSTM, attention=True, adaptive=True, dropout=0.3),
    "aagc": lstm_or(None, dropout=0.3, input_dropout=0.2),
    "fixed": partial(GraphLSTM, attention=True, adaptive=False, dropout=0.3),
    "ggru": GraphGRU,
}


def small(cell, nodes=3, hidden=4):
    torch.manual_seed(0)
    network = GraphNetwork(2, hidden, 3, torch.rand(nodes, nodes) / 2, CELLS[cell]).double().eval()
    for parameter in network.parameters():  # biases start at zero, and gates with equal adjacencies
        parameter.data += torch.randn_like(parameter) / 5
    return network


def outputs_and_gradients(network, values, lengths):
    values = values.clone().requires_grad_()
    mask = torch.arange(values.shape[1]) < torch.tensor(lengths)[:, None]
    output = network(values, lengths)[mask]
    return output, *torch.autograd.grad(output.sin().sum(), [values, *network.parameters()])


@pytest.mark.parametrize("name", ["a3gc", "aagc", "ggru"])
def test_reproduces_the_released_networks(reference, name):
    arrays = {
        key: torch.from_numpy(value) for key, value in np.load(reference / f"parity/{name}.npz").items()
    }
    network = GraphNetwork(15, 8, 9, core_adjacency("released"), CELLS[name]).eval()
    network.load_state_dict(from_released(arrays))
    for path in (network, unfused(network)):
        torch.testing.assert_close(path(arrays["input"], (12, 12)), arrays["output"], atol=1e-5, rtol=0)


@pytest.mark.parametrize("cell", CELLS)
@settings(max_examples=8)
@given(
    lengths=st.lists(st.integers(1, 7), min_size=1, max_size=4),
    spare=st.integers(0, 2),
    rows=st.sampled_from([1, 20, 2048]),
)
def test_outputs_and_gradients_equal_the_equations(cell, lengths, spare, rows):
    network = small(cell)
    values = torch.randn(len(lengths), max(lengths) + spare, 3, 2, dtype=torch.float64)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "_ROWS", rows)
        fused = outputs_and_gradients(network, values, lengths)
    torch.testing.assert_close(fused, outputs_and_gradients(unfused(network), values, lengths))


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_large_tensors_equal_the_equations_too(cell):
    network, values = small(cell, nodes=15, hidden=32), torch.randn(8, 3, 15, 2, dtype=torch.float64)
    expected = outputs_and_gradients(unfused(network), values, [3] * 8)
    torch.testing.assert_close(outputs_and_gradients(network, values, [3] * 8), expected)
    with torch.no_grad():
        torch.testing.assert_close(network(values, [3] * 8).flatten(0, 1), expected[0])


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_products_large_enough_for_onednn_equal_the_equations(cell, monkeypatch):
    monkeypatch.setenv("ZOO_KERNELS", "0")
    monkeypatch.setenv("ZOO_MATMUL", "onednn")
    network, values, lengths = small(cell, nodes=15, hidden=64), torch.randn(16, 3, 15, 2), [3] * 15 + [2]
    expected = outputs_and_gradients(unfused(network), values.double(), lengths)
    for found, wanted in zip(outputs_and_gradients(network.float(), values, lengths), expected, strict=True):
        assert (found - wanted).norm() < 1e-3 * wanted.norm()


@pytest.mark.parametrize("cell", ["a3gc", "aagc", "ggru"])
def test_gradcheck_with_dropout(cell):
    network = small(cell, nodes=2, hidden=2).train()
    names, weights = zip(*network.named_parameters(), strict=True)

    def run(values, *weights):
        torch.manual_seed(1)
        return functional_call(network, dict(zip(names, weights, strict=True)), (values, (2, 3)))

    values = torch.randn(2, 3, 2, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(run, (values, *weights))


@pytest.mark.parametrize("rates", [(0.3, 0.3), (0, 0.5), (0.5, 0)])
def test_dropout_has_the_equations_distribution(rates):
    network = small("a3gc").train()
    for layer in (network.lower, network.upper):
        layer.input_dropout, layer.dropout = rates
    values = torch.randn(1, 4, 3, 2, dtype=torch.float64).expand(8000, -1, -1, -1)
    with torch.no_grad():
        fused, plain = (path(values, [4] * 8000) for path in (network, unfused(network)))
    assert ((fused.mean(0) - plain.mean(0)).abs() < 0.08 * plain.std(0)).all()
    torch.testing.assert_close(fused.std(0), plain.std(0), rtol=0.08, atol=0)


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_mixed_precision_is_close_to_full(cell):
    network, values = small(cell).float(), torch.randn(2, 6, 3, 2)
    exact = outputs_and_gradients(network, values, (6, 4))
    with torch.autocast("cpu", dtype=torch.bfloat16):
        rough = outputs_and_gradients(network, values, (6, 4))
    for one, other in zip(exact, rough, strict=True):
        assert (one - other).norm() < 0.1 * one.norm() + 1e-3


@pytest.mark.parametrize("cell", ["a3gc", "ggru"])
def test_nothing_is_made_on_another_device(cell):
    network = small(cell).float().train().to("meta")
    with pytest.MonkeyPatch.context() as patch:  # autocast does not know the meta device
        patch.setattr(torch, "is_autocast_enabled", lambda device: False)
        patch.setattr(
            torch,
            "autocast",
            lambda *args, **kwargs: torch.enable_grad() if torch.is_grad_enabled() else torch.no_grad(),
        )
        network(torch.empty(2, 3, 3, 2, device="meta"), (3, 2)).sum().backward()
    assert {parameter.grad.device.type for parameter in network.parameters()} == {"meta"}
