from pathlib import Path

import pytest
import torch
import yaml
from filelock import FileLock

import zoo
from tests.runs import DATA, SMALL, UNTRACKED, client, curve, mlflow_run, read_json, weights

KEYS = [
    "sip_deg",
    "limb_direction_deg",
    "angle_deg",
    "position_cm",
    "mesh_cm",
    "jerk_error_km_s3",
    "jitter_km_s3",
]


def test_a_run_leaves_its_files_its_table_and_its_record(cli):
    said = cli("train", "model=a3gc", *SMALL, "seed=3").out
    (folder,) = Path("runs").iterdir()
    metrics = read_json(folder, "metrics.json")
    assert {"best.ckpt", "last.ckpt", "config.yaml", "metrics.json"} <= {
        path.name for path in folder.iterdir()
    }
    assert (metrics["model"], metrics["protocol"], list(metrics["test"])) == ("a3gc", "standard", KEYS)
    assert len(metrics["sets"]["demo"]["joint"]["angle_deg"]) == 24
    assert yaml.safe_load((folder / "config.yaml").read_text())["model"]["hidden"] == [8, 8, 8]

    run = mlflow_run(folder)
    for text in ("recipe smoke, width [8, 8, 8]", "synthetic motion", str(folder), run.info.run_id):
        assert text in said
    assert f"{metrics['test']['sip_deg']:.2f}" in said and f"{metrics['parameters']:,} parameters" in said
    assert (run.info.status, run.info.run_name) == ("FINISHED", "a3gc-demo-smoke-seed3")
    assert (run.data.params["seed"], run.data.params["model.attention"]) == ("3", "True")
    assert run.data.tags["data_fingerprint"] == metrics["data_fingerprint"]
    assert run.data.tags["zoo.version"] == zoo.__version__
    assert run.data.metrics["test/sip_deg"] == metrics["test"]["sip_deg"]
    assert [step for step, _ in curve(folder, "train/rotations")] == [1, 2, 3, 4, 5, 6]
    assert [step for step, _ in curve(folder, "val/sip_deg")] == [3, 6]
    assert {file.path for file in client().list_artifacts(run.info.run_id)} >= {"config.yaml", "metrics.json"}

    cli("evaluate", f"ckpt={folder}", *DATA, "out=again")
    assert read_json("again/metrics.json")["test"] == metrics["test"]


def test_a_seed_repeats_a_run_and_another_does_not(cli):
    for out, seed, workers in (("a", 0, 0), ("b", 0, 1), ("c", 1, 0)):
        cli(
            "train",
            "model=dip",
            *UNTRACKED,
            f"seed={seed}",
            f"out={out}",
            f"workers={workers}",
            "augment.noise=1",
        )
    a, b, c = (read_json(out, "metrics.json")["test"] for out in "abc")
    assert a == b != c


def test_the_best_checkpoint_is_tested_and_patience_ends_a_run(cli):
    budget = ("recipe.steps=40", "recipe.validations=20", "recipe.patience=2", "recipe.lr=0")
    assert "Stopping early" in cli("train", "model=dip", *UNTRACKED, *budget, "out=run").out
    assert (zoo.load("run/best.ckpt").about["step"], zoo.load("run/last.ckpt").about["step"]) == (2, 6)


def test_init_keeps_the_checkpoints_settings_and_statistics(cli):
    cli("train", "model=dip", *UNTRACKED, "model.hidden=12", "out=first")
    cli(
        "train",
        "model=dip",
        *UNTRACKED,
        "init=first",
        "data.seed=5",
        "recipe.lr=0",
        "model.dropout=0.5",
        "out=second",
    )
    torch.testing.assert_close(weights("second/best.ckpt"), weights("first/best.ckpt"))
    assert (
        zoo.load("second").settings | {"dropout": 0.1}
        == zoo.load("first").settings
        != zoo.load("second").settings
    )
    assert "Add model=dip" in cli("train", "model=a3gc", *UNTRACKED, "init=first", code=1).err


def test_evaluate_honours_its_options(cli):
    cli("train", "model=dip", *UNTRACKED, "out=run")
    found = {read_json("run/metrics.json")["test"]["angle_deg"]}
    for number, option in enumerate(("mode=online", "protocol=core15", "noise=1", "split=all")):
        said = cli("evaluate", "ckpt=run/best.ckpt", *UNTRACKED[1:], option, f"out={number}")
        found.add(read_json(str(number), "metrics.json")["test"]["angle_deg"])
        assert ("flatter" in said.err) == (option == "split=all")
    assert len(found) == 5


def test_an_earlier_run_is_never_overwritten(cli):
    cli("train", "model=linear", *UNTRACKED, "out=my run (1), ${x}")
    before = {path: path.read_bytes() for path in Path("my run (1), ${x}").iterdir()}
    again = ("train", "model=linear", *UNTRACKED, "out=my run (1), ${x}")
    assert "resume=true" in cli(*again, code=1).err
    assert "had seed=0, not 1" in cli(*again, "resume=true", "seed=1", code=1).err
    assert "had mode=offline, not online" in cli(*again, "resume=true", "mode=online", code=1).err
    assert "resume" not in cli("evaluate", "ckpt=livepose", *again[3:], code=1).err
    with FileLock("my run (1), ${x}/.lock"):
        assert "still going" in cli(*again, "resume=true", code=1).err
    assert before == {path: path.read_bytes() for path in before}


def test_a_sweep_gives_each_job_a_folder(cli):
    cli("train", "-m", "model=linear,dip", *UNTRACKED, "out=sweep")
    assert [read_json(path)["model"] for path in sorted(Path("sweep").glob("*/metrics.json"))] == [
        "linear",
        "dip",
    ]


def test_a_sweep_tells_of_each_job_that_fails(cli):
    said = cli("train", "-m", "+model=linear", "recipe.lr=-1,-2", *UNTRACKED, code=1).err
    assert "Job 0 failed: recipe.lr=-1" in said and "Job 1 failed: recipe.lr=-2" in said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seeed: 3", "sets seeed, which nothing reads. Did you mean"),
        ("trainer: {max_epochs: 5}", "sets trainer.max_epochs"),
        ("tracking: {experiments: mine}", "sets tracking.experiments"),
        ("model: {recipes: {smoke: {step: 2}}}", "recipes.smoke has keys that nothing reads: step"),
        ("model: {recipes: {smok: {steps: 2}}}", "recipes that do not exist: smok"),
        ("mine: 3\nseed: ${mine}", None),
    ],
)
def test_a_key_that_nothing_reads_is_refused_in_a_file_too(cli, line, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/slip.yaml").write_text(f"# @package _global_\n{line}\n")
    command = ("train", "model=linear", "experiment=slip", *UNTRACKED, "out=run", "--config-dir", "mine")
    if message:
        assert message in cli(*command, code=1).err and not Path("run").exists()
    else:
        cli(*command)
        assert read_json("run", "run.json")["config"]["seed"] == 3


def test_an_entry_from_outside_the_package(cli):
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/stiff.yaml").write_text(
        "name: stiff\n_target_: zoo.models.linear.Linear\npenalty: 1e6\n"
    )
    cli("train", "--config-dir", "mine", "model=stiff", *UNTRACKED, "out=run")
    assert read_json("run/metrics.json")["model"] == zoo.load("run").name == "stiff"
    assert "stiff" not in cli("models", "recipe=smoke").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train model=a3cg", "Did you mean a3gc?"),
        ("train sed=1", "sed is not an option of this command. Did you mean seed?"),
        ("train model.hiden=4", "Did you mean hidden?"),
        ("train model.hidden=4", "must be a list of 3 numbers"),
        ("train model=a3gc,dip", "Add -m"),
        ("train recipe.steps=-1", "recipe.steps=-1 must be a whole number"),
        ("train recipe.lr=fast", "recipe.lr=fast must be a number"),
        ("train seed=1.5", "seed=1.5 must be a whole number from 0 to 4294967295"),
        ("train +trainer.max_epochs=5", "trainer.max_epochs is not an option"),
        ("train ++lr=0.1", "lr is not an option"),
        ("train ~seed", "'~seed' is not an option"),
        ("train model.name=gaip", "Write model=gaip"),
        ("train data.name=cmu", "Write data=cmu"),
        ("train --config-dir", "--config-dir needs a value"),
        ("train protocol=best", "Choose from: standard, core15"),
        ("train trainer.precision=8", "trainer.precision=8 is not known"),
        ("train data=cmu", "data.download=true"),
        ("train data=folder", "data.root= is required"),
        ("train data=mixture data.train=cmv data.test=cmu", "data.train=cmv is not known"),
        ("train data=mixture data.test=cmu", "data.train names no data set"),
        ("train resume=true", "needs out=DIR"),
        ("train --epochs 3", "'--epochs' is not an option"),
        ("evaluate", "ckpt= is required"),
        ("evaluate ckpt=missing.ckpt", "missing.ckpt: no such file"),
        ("models recipe=huge", "recipe=huge is not known"),
        ("trian", "Did you mean train?"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(cli, tmp_path, arguments, message):
    outcome = cli(*arguments.split(), code=None)
    assert outcome.code and message in outcome.err and len(outcome.err.splitlines()) == 1
    assert not [path for path in tmp_path.rglob("*") if path.name != "runs"]
