"""The papers' experiments, on generated files in their data sets' formats."""

import json
import re
from pathlib import Path

import pytest
import torch
import yaml

import zoo
from tests.formats import writers
from zoo.config import CONF
from zoo.errors import UserError
from zoo.models.tcn_kinematic.model import TCNKinematic

PAGE = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text(encoding="utf-8")
EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").glob("*.yaml"))
OF_IMUS = [name for name in EXPERIMENTS if not name.startswith("fusepose")]  # those have their own tests


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("datasets")
    for name in ("amass", "dip_imu", "totalcapture", "singleone", "mixamo", "cmu", "folder"):
        getattr(writers, f"write_{name}")(folder / name, frames=32)
    writers.write_smpl(folder / "smpl.pkl")
    return folder


@pytest.fixture
def train(cli, root):
    def run(*arguments, code=0):
        return cli(
            "train", f"data.root={root}", "recipe=smoke", "tracking.enabled=false", *arguments, code=code
        )

    return run


def settings(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def earlier():
    return {}


@pytest.mark.parametrize("name", OF_IMUS)
def test_every_experiment_runs_and_is_like_no_other(train, root, earlier, tmp_path, name):
    body = "body=builtin" if "_" in name else f"body.path={root / 'smpl.pkl'}"  # SMPL for the main runs
    train(f"experiment={name}", body, "recipe.steps=2", "recipe.validations=1", "out=run")
    scores, config = metrics(tmp_path / "run"), settings(tmp_path / "run")
    assert earlier.setdefault(repr([config[key] for key in ("model", "data", "augment")]), name) == name
    assert list(scores["sets"]) == config["data"]["test"]
    assert scores["body"].startswith("builtin" if "_" in name else "smpl")
    assert all(0 < scored["mean"]["sip_deg"] < 180 for scored in scores["sets"].values())


def test_the_documented_sweeps_cover_every_experiment():
    patterns = [part for found in re.findall(r"glob\(\[?(.+?)\]?\)", PAGE) for part in found.split(",")]
    matches = [{path.stem for path in (CONF / "experiment").glob(f"{part}.yaml")} for part in patterns]
    assert all(matches)
    assert set().union(*matches) >= set(OF_IMUS)


def test_a_table_is_one_sweep(train, root, tmp_path):
    sweep = ("-m", "experiment=glob([gaip_vs_dip,gaip_vs_t*])", "data=mixture", "body=smpl")
    train(*sweep, f"body.path={root / 'smpl.pkl'}", "recipe.steps=1", "out=table")
    assert sorted(metrics(run)["model"] for run in (tmp_path / "table").iterdir()) == ["dip", "transpose"]


def test_fine_tuning_goes_on_from_pre_training_at_its_own_rate(train, tmp_path):
    still = "+finetune.recipes.smoke.lr=0"
    train("experiment=aagc_vs_dip_totalcapture", "body=builtin", still, "out=run")
    first, second = (zoo.load(tmp_path / folder) for folder in ("run/pretrain", "run"))
    torch.testing.assert_close(first.state_dict(), second.state_dict())  # the statistics too
    assert (first.about["data"], second.about["data"]) == (["amass"], ["amass", "totalcapture"])
    tuned_on = {person for person in second.about["people"] if person.startswith("totalcapture")}
    assert tuned_on == {f"totalcapture/s{number}" for number in (1, 2, 3)}
    assert list(metrics(tmp_path / "run/pretrain")["sets"]) == ["dip_imu", "totalcapture"]
    assert list(metrics(tmp_path / "run")["sets"]) == ["totalcapture"]


def test_an_interrupted_second_run_resumes_exactly(train, tmp_path, monkeypatch):
    command = ("experiment=liao_mlp", "body=builtin", "recipe.steps=2")
    train(*command, "out=whole")
    loss, steps = TCNKinematic.loss, []

    def interrupted(model, batch):
        steps.append(model.steps_done)
        if len(steps) == 4:
            raise UserError("the power failed")
        return loss(model, batch)

    monkeypatch.setattr(TCNKinematic, "loss", interrupted)
    train(*command, "out=run", code=1)
    train(*command, "out=run", "resume=true")
    assert steps == [0, 1, 0, 1, 1]
    assert metrics(tmp_path / "run")["sets"] == metrics(tmp_path / "whole")["sets"]


def test_a_run_resumes_without_the_options_that_are_newer_than_it(train, tmp_path):
    """It began with files in which the network's form and the choice of rates had no keys."""
    command = ("experiment=gaip", "body=builtin", "recipe.steps=1", "out=run")
    writers.amass_file(tmp_path / "amass/KIT/3/fast_poses.npz", writers.clip(), fps=100.0)
    writers.write_amass(tmp_path / "amass", frames=32)
    command += (f"data.parts.amass.root={tmp_path / 'amass'}",)
    newer = [f"~model.{where}{key}" for where in ("", "recipes.paper.") for key in ("pelvis", "residual")]
    train(*command, *newer, "~data.parts.amass.only_fps")
    before = metrics(tmp_path / "run")["sets"]
    train(*command, "resume=true")
    assert metrics(tmp_path / "run")["sets"] == before
    assert "residual" not in zoo.load(tmp_path / "run").settings


def test_an_ablation_holds_in_both_phases(train, tmp_path):
    train("experiment=gaip_k2", "body=builtin", "recipe.steps=1", "out=run")
    first, second = (zoo.load(tmp_path / folder) for folder in ("run/pretrain", "run"))
    assert [(m.interval, m.stages_alone) for m in (first, second)] == [(2, 1), (2, 0)]
    assert not torch.equal(first.discriminator.last.weight, second.discriminator.last.weight)


@pytest.mark.parametrize(
    ("changes", "leak"),
    [
        (["data.parts.amass.subsets.train=[KIT,TotalCapture]", "data.parts.amass.subsets.test=[]"], "s1"),
        (["data.parts.amass.subsets.val=[TotalCapture]", "data.parts.amass.subsets.test=[]"], "s5"),
    ],
)
def test_training_on_test_subjects_is_refused_before_it_starts(train, tmp_path, changes, leak):
    outcome = train("experiment=gaip", "body=builtin", "out=run", *changes, code=1)
    assert "subjects of its test set 'totalcapture'" in outcome.err
    assert f"totalcapture/{leak}" in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_checkpoint_remembers_whom_it_was_trained_on(train):
    amass = "data.parts.amass.subsets={train:[TotalCapture],test:[]}"
    train("model=dip", "data=mixture", "data.train={amass:1}", "data.test=[dip_imu]", amass, "out=first")
    outcome = train("experiment=a3gc_vs_dip", "body=builtin", "init=first", code=1)
    assert "subjects of its test set 'totalcapture'" in outcome.err


def test_a_mixture_of_ones_own_reads_only_the_sets_it_names(train, tmp_path):
    train("model=linear", "data=mixture", "data.train={cmu:3,dip_imu:1}", "data.test=[mixamo,cmu]", "out=run")
    assert zoo.load(tmp_path / "run").about["data"] == ["cmu", "dip_imu"]
    assert list(metrics(tmp_path / "run")["sets"]) == ["mixamo", "cmu"]


@pytest.mark.parametrize(
    ("number", "group", "sets"), [(0, "data", "patients+cmu"), (1, "experiment", "folder")]
)
def test_the_documented_files_work(train, root, tmp_path, number, group, sets):
    (tmp_path / "my_conf" / group).mkdir(parents=True)
    (tmp_path / "my_conf" / group / "lab.yaml").write_text(
        re.findall(r"```yaml\n(.+?)```", PAGE, re.S)[number]
    )
    (tmp_path / "my_motion").symlink_to(root / "folder")
    train(f"{group}=lab", "--config-dir", "my_conf", "recipe.steps=1", "out=run")
    assert metrics(tmp_path / "run")["data"] == sets


def test_evaluate_takes_a_mixture(train, cli, root, tmp_path):
    train("experiment=gaip_vs_dip", "body=builtin", "recipe.steps=1", "out=run")
    sets = ("data=mixture", f"data.root={root}", "data.test=[mixamo,dip_imu]")
    cli("evaluate", "ckpt=run", *sets, "tracking.enabled=false", "out=again")
    first, again = (metrics(tmp_path / folder)["sets"] for folder in ("run", "again"))
    assert again == {name: first[name] for name in ("mixamo", "dip_imu")}
