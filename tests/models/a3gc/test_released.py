"""No released file is at hand: these are written in its format, and judged by numpy working on their keys."""

import os
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import expit

import zoo
from tests.models.batches import truthful
from zoo.body.kinematics import core_of
from zoo.models.a3gc.released import import_released

SIZES = [(12, 6, 3), (15, 4, 3), (15, 5, 9)]


def shapes(kind, inputs, hidden, outputs):
    found = {}
    for layer, size in (("linear_in", (hidden, inputs)), ("linear_out", (outputs, 2 * hidden))):
        found |= {f"{layer}.gcn_kernel": size, f"{layer}.adj": (15, 15), f"{layer}.gcn_bias": size[:1]}
    for layer, width in (("rnn1", hidden), ("rnn2", 2 * hidden)):
        square, cell = (hidden, hidden), {}
        if kind == "ggru":
            cell = {"a": (15, 15), "adjacency": (15, 15), "gcn_kernel": square}
            for g in "ruc":
                cell |= {f"dense_{g}_in.weight": (hidden, width), f"dense_{g}_in.bias": (hidden,)}
                cell |= {f"dense_{g}_hid.weight": square}
        for g in "" if kind == "ggru" else "ifco":
            cell |= {f"gcn_kernel_{g}": (hidden, width + hidden), f"gcn_bias_{g}": (hidden,)}
            cell |= {f"adjacency_{g}": (15, 15)}
        if kind == "a3gc":
            cell |= {f"attention_{name}": square for name in ("w", "wq", "wh")}
            cell |= {"attention_u": (1, hidden), "attention_bs": (hidden,), "attention_bu": (15,)}
        found |= {f"{layer}.directions.{d}.cell.{key}": size for d in (0, 1) for key, size in cell.items()}
    return found


def write_stage(path, kind, sizes, **options):
    weights = {key: torch.randn(size) * 0.3 for key, size in shapes(kind, *sizes).items()}
    torch.save({"epoch": 7, "state_dict": {f"pose_net.{k}": v for k, v in weights.items()}}, path, **options)
    return {key: value.double().numpy() for key, value in weights.items()}


def write_release(folder, kind):
    """Named out of order, and one in torch's old format. The aligned pelvis is constant: it has no spread."""
    torch.manual_seed(0)
    folder.mkdir()
    stages = [
        write_stage(folder / f"{name}.tar", kind, sizes, _use_new_zipfile_serialization=name != "a")
        for name, sizes in zip("cab", SIZES, strict=True)
    ]
    statistics = {}
    for group, width in (("acc", 3), ("ori", 9)):
        spread = torch.cat([torch.rand(5 * width) + 0.1, torch.zeros(width)])
        statistics[group] = {"mean_channel": torch.randn(6 * width) / 5, "std_channel": spread}
    torch.save(statistics, folder / "all_sym_train_stats.pt")
    return stages, statistics


def cell_step(w, x, h, c):
    if "gcn_kernel" in w:
        m = w["adjacency"].T @ h @ w["gcn_kernel"].T
        of_x = {g: x @ w[f"dense_{g}_in.weight"].T + w[f"dense_{g}_in.bias"] for g in "ruc"}
        of_m = {g: m @ w[f"dense_{g}_hid.weight"].T for g in "ruc"}
        r, u = (expit(of_x[g] + of_m[g]) for g in "ru")
        h = u * h + (1 - u) * np.tanh(of_x["c"] + r * of_m["c"])
        return h, h, c
    gate = {
        g: w[f"adjacency_{g}"] @ np.hstack([x, h]) @ w[f"gcn_kernel_{g}"].T + w[f"gcn_bias_{g}"]
        for g in "ifco"
    }
    c = expit(gate["f"]) * c + expit(gate["i"]) * np.tanh(gate["c"])
    h = expit(gate["o"]) * np.tanh(c)
    if "attention_w" in w:
        q = np.maximum((h @ w["attention_w"].T).sum(0), 0)
        mixed = np.tanh(h @ w["attention_wh"].T + q @ w["attention_wq"].T + w["attention_bs"])
        h = h + h * expit(mixed @ w["attention_u"].T + w["attention_bu"][:, None])
    return np.tanh(h), h, c


def network(w, x):
    def convolve(layer, values):
        return w[f"{layer}.adj"] @ values @ w[f"{layer}.gcn_kernel"].T + w[f"{layer}.gcn_bias"]

    x = np.maximum(convolve("linear_in", x), 0)
    states = [[np.zeros_like(x[0])] * 2] * 2
    for layer in ("rnn1", "rnn2"):
        halves = np.zeros((2, len(x), *states[0][0].shape))
        for d, times in enumerate((range(len(x)), reversed(range(len(x))))):
            prefix = f"{layer}.directions.{d}.cell."
            own = {key.removeprefix(prefix): value for key, value in w.items() if key.startswith(prefix)}
            for t in times:
                halves[d, t], *states[d] = cell_step(own, x[t], *states[d])
        x = np.concatenate(halves, axis=-1)
    return convolve("linear_out", x)


def released_rotations(stages, statistics, orientation, acceleration):
    inverse = orientation[:, 5:].swapaxes(-1, -2)
    aligned = {
        "acc": inverse @ (acceleration - acceleration[:, 5:])[..., None] / 30,
        "ori": inverse @ orientation,
    }
    features = []
    for group, values in aligned.items():
        mean, std = (
            statistics[group][key].view(6, -1)[:5].numpy() for key in ("mean_channel", "std_channel")
        )
        features.append((values[:, :5].reshape(len(values), 5, -1) - mean) / std)
    imu = np.zeros((len(orientation), 15, 12))
    imu[:, [3, 4, 13, 14, 10]] = np.concatenate(features, axis=-1)
    values = network(stages[0], imu)
    for stage in stages[1:]:
        values = network(stage, np.concatenate([imu, values], axis=-1))
    u, _, vt = np.linalg.svd(values.reshape(-1, 15, 3, 3))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


@pytest.mark.parametrize("name", ["a3gc", "aagc", "ggru"])
def test_the_judge_reproduces_the_released_implementation(reference, name):
    arrays = dict(np.load(reference / f"parity/{name}.npz"))
    given, expected = arrays.pop("input"), arrays.pop("output")
    assert {key: value.shape for key, value in arrays.items()} == shapes(name, 15, 8, 9)
    np.testing.assert_allclose([network(arrays, sequence) for sequence in given], expected, atol=1e-5)


@pytest.fixture
def run(cli):
    def call(*more, stages="release", statistics="release/all_sym_train_stats.pt", code=0):
        return cli(
            "import", f"stages={stages}", f"statistics={statistics}", "output=new.ckpt", *more, code=code
        )

    return call


@pytest.mark.parametrize(("kind", "entry"), [("a3gc", "a3gc"), ("aagc", "a3gc"), ("ggru", "ggru")])
def test_an_imported_checkpoint_computes_what_the_files_do(run, tmp_path, kind, entry):
    release, batch = write_release(tmp_path / "release", kind), truthful(1, 6)
    run()
    model, readings = zoo.load("new.ckpt"), (batch.orientation[0], batch.acceleration[0])
    assert (model.name, model.settings["hidden"]) == (entry, [6, 4, 5])
    expected = released_rotations(*release, *(part.double().numpy() for part in readings))
    assert np.ptp(expected, axis=0).max() > 0.1
    np.testing.assert_allclose(core_of(model.estimate(*readings).rotations), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "name", "warning"),
    [
        ("a3gc", "all_sym_train_stats.pt", ""),
        ("ggru", "all_train_stats.pt", ""),
        ("a3gc", "all_train_stats.pt", "another model. Their a3gc weights go with all_sym_train_stats.pt"),
        ("ggru", "all_sym_train_stats.pt", "another model. Their ggru weights go with all_train_stats.pt"),
        ("aagc", "mine.pt", "not the authors'. Their a3gc weights go with all_sym_train_stats.pt"),
    ],
)
def test_statistics_of_another_model_are_warned_of(tmp_path, caplog, kind, name, warning):
    write_release(tmp_path / "release", kind)
    import_released([tmp_path / "release"], (tmp_path / "release" / STATISTICS).rename(tmp_path / name))
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_it_is_an_ordinary_checkpoint(run, cli, tmp_path):
    write_release(tmp_path / "release", "a3gc")
    run(stages="[release/a.tar,release/b.tar,release/c.tar]")
    small = ("data.subjects=6", "data.takes=1", "data.seconds=1", "tracking.enabled=false")
    cli("train", "init=new.ckpt", "recipe=smoke", "recipe.steps=1", "out=tuned", *small)
    assert torch.equal(zoo.load("tuned").on_graph.placement, zoo.load("new.ckpt").on_graph.placement)
    assert "overwrite=true" in run(code=1).err
    run("overwrite=true")


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def edited(name, change):
    def edit(folder):
        content = torch.load(folder / name)
        change(content.get("state_dict", content))
        torch.save(content, folder / name)

    return edit


STATISTICS, BIAS = "all_sym_train_stats.pt", "pose_net.linear_in.gcn_bias"
FAULTS = {
    "no file for stage 2": lambda folder: (folder / "a.tar").unlink(),
    "2 files (c.tar, d.tar) for stage 1": lambda folder: write_stage(folder / "d.tar", "a3gc", SIZES[0]),
    "a.tar is G-GRU": lambda folder: write_stage(folder / "a.tar", "ggru", SIZES[1]),
    "no stage has 12 inputs and 9 outputs": lambda folder: write_stage(folder / "a.tar", "a3gc", (12, 4, 9)),
    "cut short": lambda folder: (folder / "b.tar").write_bytes((folder / "b.tar").read_bytes()[:999]),
    "b.tar: holds more than tensors": edited("b.tar", lambda state: state.update(x=Payload())),
    "stats.pt: holds more than tensors": edited(STATISTICS, lambda state: state.update(x=Payload())),
    f"lacks {BIAS}": edited("b.tar", lambda state: state.pop(BIAS)),
    "also has 'extra'": edited("b.tar", lambda state: state.update(extra=torch.ones(1))),
    "sizes do not fit": edited("b.tar", lambda state: state.update({BIAS: torch.ones(2)})),
    "claim more values": edited("b.tar", lambda state: state.update({BIAS: torch.ones(1).expand(10**10)})),
    "not finite": edited("b.tar", lambda state: state[BIAS].fill_(torch.nan)),
    "54 values of ori/mean_channel": edited(STATISTICS, lambda state: state.pop("ori")),
    "not positive": edited(STATISTICS, lambda state: state["acc"]["std_channel"].zero_()),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_release_is_refused_with_its_cause(run, tmp_path, message):
    write_release(tmp_path / "release", "a3gc")
    FAULTS[message](tmp_path / "release")
    assert message in run(code=1).err
    assert [path.name for path in Path().iterdir()] == ["release"]
