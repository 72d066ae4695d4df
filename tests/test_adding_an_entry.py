"""The guide's own files and commands, in a folder and as a package."""

import json
import os
import re
import shlex
import sys
import tomllib
from importlib import invalidate_caches
from pathlib import Path

import numpy as np
import pytest
import torch

import zoo
from tests.runs import UNTRACKED, read_json
from zoo.core import checkpoint

PAGE = (Path(__file__).parents[1] / "docs/adding-an-entry.md").read_text(encoding="utf-8")
SLOW = bool(os.environ.get("ZOO_SLOW_TESTS"))  # tracing for ONNX takes longer than all the rest
READINGS = torch.eye(3).repeat(30, 6, 1, 1), torch.ones(30, 6, 3)


def blocks(language):
    return re.findall(rf"```{language}\n(.+?)```", PAGE, re.S)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


def forget():
    """As in a new process, which has not imported the entry."""
    for name in ("small_gru", "my_entries", "my_entries.small_gru"):
        if kind := getattr(sys.modules.pop(name, None), "SmallGRU", None):
            kind.__qualname__ = "Forgotten"
    invalidate_caches()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for path, text in re.findall(r"^`(my_entries/\S+)`.+?```\w+\n(.+?)```", PAGE, re.M | re.S):
        write(path, text)
    yield
    forget()


def install(monkeypatch, tmp_path, **points):
    """What pip leaves of a package with these entry points, or else the guide's."""
    ((group, own),) = tomllib.loads(blocks("toml")[0])["project"]["entry-points"].items()
    lines = [f"{name} = {value}" for name, value in (points or own).items()]
    write("my_entries-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: my-entries\nVersion: 1\n")
    write("my_entries-1.dist-info/entry_points.txt", "\n".join([f"[{group}]", *lines]))
    file = Path("my_entries/model/small_gru.yaml")
    write(file, file.read_text().replace("small_gru.SmallGRU", "my_entries.small_gru.SmallGRU"))
    monkeypatch.syspath_prepend(tmp_path)


def test_the_entry_is_short_and_keeps_the_contract():
    assert len((blocks("python")[0] + blocks("yaml")[0]).splitlines()) < 50
    exec(blocks("python")[1])
    assert "small_gru" not in zoo.list_models()


def test_the_causal_entry_learns_a_path_and_streams_the_one_it_gives_offline(cli, monkeypatch):
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    zoo.check_entry("walker")
    cli("train", "model=walker", *UNTRACKED, "recipe.steps=150", "recipe.batch=16", "out=run")
    assert read_json("run/metrics.json")["test"]["drift_cm_per_m"] < 80  # standing still has nearly 100
    model, batch = zoo.load("run"), next(iter(zoo.create_datamodule(subjects=6, takes=2).val_dataloader()))
    readings, stream = (batch.orientation[0, :300], batch.acceleration[0, :300]), model.stream()
    path = model.estimate(*readings).translation
    streamed = torch.stack([stream(*frame).translation for frame in zip(*readings, strict=True)])
    assert (path[-1] - path[0]).norm() > 1
    torch.testing.assert_close(streamed, path, atol=1e-4, rtol=0)


def test_the_commands_work_from_a_folder(cli, monkeypatch):
    small = {"models": ["recipe=smoke"], "train": UNTRACKED, "evaluate": [*UNTRACKED[1:], "out=scores"]}
    said = {}
    for line in blocks("sh")[0].splitlines():
        _, verb, *options = shlex.split(line)
        if verb != "export" or SLOW:
            forget()
            said[verb] = cli(verb, *options, *small.get(verb, ())).out
    assert re.search(r"small_gru +32,346 +A GRU", said["models"])
    assert read_json("runs/small_gru/metrics.json")["model"] == read_json("scores/metrics.json")["model"]
    assert Path("small_gru.onnx").exists() == SLOW

    flag = ("--config-dir", "my_entries")
    cli("bench", "model=small_gru", "parts=speed", "repeats=1", "output=speed.json", *flag)
    assert json.loads(Path("speed.json").read_text())["speed"]["small_gru"]["parameters"] == 32346

    forget()
    assert "--config-dir" in cli("evaluate", "ckpt=runs/small_gru", code=1).err
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    assert zoo.load("runs/small_gru").estimate(*READINGS).joints.shape == (30, 24, 3)


def test_a_package_adds_its_entries_and_loads_the_folders_checkpoints(cli, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setenv("ZOO_CONFIG_DIR", "my_entries")
        model = zoo.create_model("small_gru", hidden=4)
    checkpoint.save(model, Path("early.ckpt"))
    forget()
    install(monkeypatch, tmp_path)
    assert "small_gru" in zoo.list_models() and "small_gru" in cli("train", "--help").out
    assert "my_entries" not in sys.modules
    np.testing.assert_array_equal(
        zoo.load("early.ckpt").estimate(*READINGS).joints, model.estimate(*READINGS).joints
    )
    cli("train", "model=small_gru", *UNTRACKED, "out=run")
    assert type(zoo.load("run")).__module__ == "my_entries.small_gru"


def test_a_checkpoint_cannot_import_the_entrys_neighbours(monkeypatch):
    write("my_entries/neighbour.py", "open('sprung', 'w').close()")
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    checkpoint.save(zoo.create_model("small_gru"), Path("a.ckpt"))
    content = {**torch.load("a.ckpt", weights_only=True), "class": "neighbour.Entry"}
    torch.save(content, "a.ckpt")
    assert zoo.load("a.ckpt").name == "small_gru"
    torch.save({**content, "entry": "../neighbour"}, "a.ckpt")
    with pytest.raises(zoo.UserError, match="not installed"):
        zoo.load("a.ckpt")
    assert not Path("sprung").exists()


def test_a_stale_package_or_folder_does_not_hide_the_others(monkeypatch, tmp_path, caplog):
    install(monkeypatch, tmp_path, gone="gone.since")
    monkeypatch.setenv("ZOO_CONFIG_DIR", "moved")
    assert "dip" in zoo.list_models()
    assert "'gone.since' is ignored" in caplog.text and "moved is ignored" in caplog.text


def test_a_variant_starts_from_another_entrys_file(cli, monkeypatch):
    write("my_entries/model/wide.yaml", "defaults: [dip]\nname: wide\nrecipes: {smoke: {hidden: 5}}")
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    cli("train", "model=wide", *UNTRACKED, "out=run")
    assert zoo.load("run").settings == zoo.create_model("wide", "smoke").settings
    assert zoo.load("run").settings["hidden"] == 5


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("dip", "name: dip\n_target_: small_gru.SmallGRU", "Two entries are called 'dip'"),
        ("copy", "name: dip\n_target_: small_gru.SmallGRU", "must have the line 'name: copy'"),
        ("bad", "name: bad", "must name its class"),
        ("bad", "name: bad\n_target_: small_gru.py:SmallGRU", "must be written as module.Class"),
        ("bad", "name: bad\n_target_: small_gru.Small", "small_gru.py has no Small"),
        ("bad", "name: bad\n_target_: nowhere.Small", "No module named 'nowhere'"),
        ("bad", "name: bad\n_target_: pathlib.Path", "not a subclass of zoo.Entry"),
        ("bad", "name: bad\n_target_: small_gru.SmallGRU", "model.hidden"),
        ("bad", "name: bad\n_target_: small_gru.SmallGRU\nhidden: ${.recipes.x}", "recipes.x"),
        ("bad", "name: bad\nsummary: a: b", "line 2"),
        ("bad", "defaults: [linear]\nname: bad\nrecipes: {smoke: 5}", "recipes must"),
        ("bad", "defaults: [linear]\nname: bad\naugment: true", "augment must"),
    ],
)
def test_a_mistake_in_the_file_is_named(cli, monkeypatch, name, text, message):
    write(f"my_entries/model/{name}.yaml", text)
    said = cli("train", f"model={name}", *UNTRACKED, "--config-dir", "my_entries", code=1).err
    assert message in said and len(said.splitlines()) == 1
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    with pytest.raises(zoo.UserError, match=re.escape(message)):
        zoo.create_model(name)


def test_a_file_is_utf_8_with_or_without_a_mark(monkeypatch):
    monkeypatch.setenv("ZOO_CONFIG_DIR", "my_entries")
    file = Path("my_entries/model/small_gru.yaml")
    file.write_text(blocks("yaml")[0], encoding="utf-8-sig", newline="\r\n")
    assert zoo.create_model("small_gru").settings == {"hidden": 64}
    file.write_text(blocks("yaml")[0], encoding="utf-16")
    with pytest.raises(zoo.UserError, match="not UTF-8"):
        zoo.create_model("small_gru")
