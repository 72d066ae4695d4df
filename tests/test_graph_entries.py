"""The code and commands of the guide to graph entries."""

import re
import shlex
import sys
from importlib import invalidate_caches
from pathlib import Path

import pytest
import torch
from torch_geometric.nn import GATv2Conv

import zoo
from tests.models.batches import truthful
from tests.runs import DATA, UNTRACKED, read_json, weights
from zoo.body.skeleton import CORE

PAGE = (Path(__file__).parents[1] / "docs/graph-entries.md").read_text(encoding="utf-8")
CONVOLVE, CELL, CREATE = re.findall(r"```python\n(.+?)```", PAGE, re.S)
(CELL_FILE,) = re.findall(r"```yaml\n(.+?)```", PAGE, re.S)
CONV_COMMANDS, CELL_COMMANDS = (
    [shlex.split(line)[1:] for line in block.splitlines()]
    for block in re.findall(r"```sh\n(.+?)```", PAGE, re.S)
)


def forget():
    """As in a new process, which has not imported the cell."""
    sys.modules.pop("gated_cell", None)
    invalidate_caches()
    for kind in zoo.GraphCell.__subclasses__():
        if kind.__name__ == "GatedCell":
            kind.__name__ = "Forgotten"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in zip(re.findall(r"^`(my_entries/\S+)`", PAGE, re.M), (CELL, CELL_FILE), strict=True):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    yield
    forget()


def test_the_graph_is_as_described():
    graph, names = truthful(1, 1).graph, {}
    assert (graph.edge_index.shape, graph.edge_attr.shape, graph.pos.shape) == ((2, 46), (46,), (24, 3))
    assert [*range(1, 7), 9, *range(12, 20)] == CORE
    exec(CONVOLVE, names)
    conv, x = GATv2Conv(4, 5), torch.randn(2, 3, 24, 4)
    torch.testing.assert_close(names["convolve"](conv, x, graph)[1, 2], conv(x[1, 2], graph.edge_index))


@pytest.mark.parametrize("command", CONV_COMMANDS, ids=lambda command: command[2])
def test_a_convolution_is_chosen_on_the_command_line(cli, command):
    cli(*command, *UNTRACKED, "out=run")
    conv = zoo.load("run").blocks[0].spatial
    assert f"model.conv={type(conv).__name__}" in command
    assert conv.heads == 2 if isinstance(conv, GATv2Conv) else len(conv.lins) == 3


def test_the_cell_trains_reloads_streams_and_exports(cli):
    assert len(CELL.splitlines()) < 25
    train, evaluate, export = CELL_COMMANDS
    cli(*train, *UNTRACKED)
    assert "network.upper.1.gate.weight" in weights("runs/gated/best.ckpt")
    forget()
    with pytest.raises(zoo.UserError, match=r"GatedCell is not known\. Add --config-dir"):
        zoo.load("runs/gated")
    cli(*evaluate, *DATA, "tracking.enabled=false", "out=online")
    assert read_json("online/metrics.json")["test"]["sip_deg"] > 0
    pytest.importorskip("onnxruntime")
    cli(*export)  # which holds the file against the stream
    assert Path("gated.onnx").exists()


@pytest.mark.parametrize("entry", ["a3gc", "ggru", "aagc", "aagc_tp"])
def test_the_cell_learns_in_each_graph_entry(entry):
    names = {}
    exec(CELL + CREATE.replace("a3gc", entry).replace("quick", "smoke"), names)
    model, batch = names["model"], truthful(2, 3)
    assert sum(isinstance(module, names["GatedCell"]) for module in model.modules()) in (4, 12)
    terms = model.loss(batch)
    (sum(terms.values()) if isinstance(terms, dict) else terms).backward()
    assert all(parameter.grad.any() for parameter in model.parameters())
    assert any(re.fullmatch(r"adjacency/.*lower\.1", name) for name in model.maps(batch))
