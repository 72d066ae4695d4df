from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

import zoo
from tests.models.batches import truthful
from zoo.nn.graph.cells import GraphGRU, GraphLSTM
from zoo.nn.graph.fused.cells import FUSED
from zoo.nn.graph.fused.onnx_scan import scan_cell, scan_fused
from zoo.nn.graph.fused.packing import Plan
from zoo.nn.graph.fused.scan import scan
from zoo.nn.graph.layer import make_layer, run_layer


class RunningMean(zoo.GraphCell):
    """Its state has tensors of two ranks."""

    def initial_state(self, x):
        return torch.zeros_like(x), x.new_zeros(len(x))

    def forward(self, x, state):
        total, count = state[0] + x, state[1] + 1
        return total / count[:, None, None], (total, count)


class Unchanged(GraphLSTM):
    pass


class Negated(GraphLSTM):
    def forward(self, x, state):
        output, state = super().forward(x, state)
        return -output, state


@settings(max_examples=10)
@given(lengths=st.lists(st.integers(1, 5), min_size=1, max_size=3), spare=st.integers(0, 2))
def test_each_direction_sees_only_its_sequence(lengths, spare):
    values = torch.randn(len(lengths), max(lengths) + spare, 3, 2)
    outputs, states = run_layer(make_layer(RunningMean, 2, 2, torch.eye(3)), values, lengths)
    for row, output, length in zip(values, outputs, lengths, strict=True):
        means = [torch.cat([row[: t + 1].mean(0), row[t:length].mean(0)], dim=-1) for t in range(length)]
        torch.testing.assert_close(output[:length], torch.stack(means))
        assert not output[length:].any()
    assert [count.tolist() for _, count in states] == [lengths, lengths]


def test_cells_do_not_share_the_adjacency():
    class Keeping(RunningMean):
        def __init__(self, inputs, hidden, adjacency):
            super().__init__(inputs, hidden, adjacency)
            self.adjacency = nn.Parameter(adjacency)

    start = torch.eye(3)
    layer = make_layer(Keeping, 2, 2, start)
    layer[0].adjacency.data.zero_()
    assert layer[1].adjacency.equal(torch.eye(3)) and start.equal(torch.eye(3))


def test_a_subclass_of_a_papers_cell_runs_its_own_equations():
    paper, same, other = (
        zoo.create_model("a3gc", "smoke", cell=cell, fused=True).eval()
        for cell in (None, "Unchanged", "Negated")
    )
    state = {}
    for key, value in paper.state_dict().items():
        before, layer, after = key.partition(".lower." if ".lower." in key else ".upper.")
        state |= {f"{before}{layer}{i}.{after}": value[i] for i in (0, 1)} if layer else {key: value}
    same.load_state_dict(state)
    other.load_state_dict(state)
    batch = truthful(1, 4)
    torch.testing.assert_close(same(batch).joints, paper(batch).joints, atol=1e-4, rtol=0)
    assert (other(batch).joints - paper(batch).joints).abs().max() > 0.01
    attention = "attention/stages.rotations.upper"
    torch.testing.assert_close(same.maps(batch)[attention][0], paper.maps(batch)[attention][0])
    assert paper.stages.rotations.fused and not same.stages.rotations.fused


@pytest.mark.parametrize("entry", ["a3gc", "ggru", "aagc", "aagc_tp"])
def test_the_switch_changes_the_path_and_not_the_weights(entry, monkeypatch):
    calls, results = [], []
    for kind in (GraphLSTM, GraphGRU):
        monkeypatch.setattr(kind, "__call__", lambda cell, *args: calls.append(cell) or cell.forward(*args))
    for fused in (True, False):
        torch.manual_seed(0)
        model = zoo.create_model(entry, "smoke", fused=fused).eval()
        results.append((model.state_dict(), model(truthful(2, 3)).joints))
        assert bool(calls) != fused
    torch.testing.assert_close(*results, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"forward": lambda self, x, state: x}, r"must return \(output, state\)"),
        ({"forward": lambda self, x, state: (x, state[0])}, r"must return \(output, state\)"),
        ({"forward": lambda self, x, state: (x[..., :1], state)}, r"but are \[\(3, 4, 1\)"),
        ({"initial_state": lambda self, x: x}, "a tuple of tensors"),
        ({"initial_state": lambda self, x: (x[0],)}, "with the batch first"),
    ],
)
def test_a_step_of_the_wrong_form_is_refused(methods, message):
    with pytest.raises(zoo.UserError, match=f"Wrong.*{message}"):
        make_layer(type("Wrong", (RunningMean,), methods), 2, 2, torch.eye(4))


@torch.no_grad()
def test_the_loops_for_export_equal_the_ordinary_ones():
    inputs, state = torch.randn(2, 7, 5, 3), list(torch.randn(2, 2, 5, 2, 4))
    cell = FUSED[GraphLSTM](make_layer(partial(GraphLSTM, attention=True), 3, 4, torch.rand(5, 5)))
    expected, last = scan(cell, inputs, Plan([7, 7], 7, 5, inputs.device), state)
    hidden, final = scan_fused(cell.step, cell.weights(), inputs, state)
    torch.testing.assert_close([cell.output(hidden).flatten(-2), *final], [expected, *last])

    layer = make_layer(RunningMean, 3, 3, torch.eye(5))
    expected, (last, _) = run_layer(layer, inputs, [7, 7])
    outputs, final = scan_cell(layer[0], inputs.transpose(0, 1), layer[0].initial_state(inputs[:, 0]))
    torch.testing.assert_close([outputs.transpose(0, 1), *final], [expected[..., :3], *last])
