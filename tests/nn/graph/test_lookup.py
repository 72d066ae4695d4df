import sys

import pytest
import torch

import zoo
from zoo.core import checkpoint
from zoo.nn.graph.cells import GraphGRU
from zoo.nn.graph.lookup import find_cell


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "cell").mkdir()
    monkeypatch.setenv("ZOO_CONFIG_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    return tmp_path


@pytest.mark.parametrize("name", ["unwanted.Cell", "unwanted", "../unwanted", {"_target_": "unwanted.Cell"}])
def test_a_checkpoint_cannot_name_a_module(folder, name):
    (folder / "unwanted.py").write_text("raise SystemExit('imported')")
    (folder / "unwanted.yaml").write_text("_target_: unwanted.Cell")
    checkpoint.save(zoo.create_model("aagc", "smoke"), folder / "model.ckpt")
    content = torch.load(folder / "model.ckpt", weights_only=True)
    content["settings"]["cell"] = name
    torch.save(content, folder / "model.ckpt")
    with pytest.raises(zoo.UserError, match=r"is not known|must be text"):
        zoo.load(folder / "model.ckpt")


def test_the_latest_definition_counts_and_two_modules_are_refused():
    defined = [type("Twice", (GraphGRU,), {"__module__": "notebook"}) for _ in range(2)]
    assert find_cell("Twice") is defined[1]
    defined.append(type("Twice", (GraphGRU,), {"__module__": "library"}))
    with pytest.raises(zoo.UserError, match="in notebook and library"):
        find_cell("Twice")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("_target_: torch.nn.GRUCell", r"not a subclass of zoo\.GraphCell"),
        ("_target_: zoo.nn.graph.cells.GraphGRU\nhidden: 3", "the one line"),
        ("[", "the one line"),
        ("_target_: missing.Cell", "cannot be imported"),
    ],
)
def test_a_faulty_file_is_refused(folder, text, message):
    (folder / "cell/Mine.yaml").write_text(text)
    with pytest.raises(zoo.UserError, match=message):
        find_cell("Mine")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cell": "GraphGru"}, "Known cells: .*GraphGRU"),
        ({"cell": "GraphGRU", "attention": False}, r"model\.attention is a switch of the graph LSTM"),
        ({"fused": "no"}, r"model\.fused=no"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(zoo.UserError, match=message):
        zoo.create_model("a3gc", "smoke", **settings)
