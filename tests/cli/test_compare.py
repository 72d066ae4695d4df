"""compare, ui and the registry, on a few real runs."""

import csv
import os
import socket
import sqlite3
from contextlib import closing
from pathlib import Path
from statistics import fmean

import psutil
import pytest
import torch
from omegaconf import OmegaConf

import zoo
from tests.runs import DATA, SMALL, client, mlflow_run, read_json, weights
from zoo.cli import main, ui
from zoo.compare import runs as reading
from zoo.compare.columns import explain
from zoo.tracking.server import Server, free_port
from zoo.tracking.store import database_file, open_experiment, without_passwords
from zoo.viewer.file import read_viewer

EXPERIMENT = "it's <b>50%_x"
OURS = f'tracking.experiment="{EXPERIMENT}"'


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Two widths of two seeds, ridge regression, and one checkpoint scored again on two sets."""
    folder = tmp_path_factory.mktemp("sweep")
    parts = [option.replace("data.", "data.parts.demo.") for option in DATA]
    Path(folder, "conf/data").mkdir(parents=True)
    Path(folder, "conf/data/two.yaml").write_text(
        "defaults: [mixture, demo@parts.other, _self_]\ntest: [other, demo]\n"
        "parts: {other: {seed: 1, subjects: 6, takes: 1, seconds: 1}}\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("zoo.viewer.figures._Canvas.save", lambda self, path: path.touch())  # for speed
        for command in (
            ["train", "-m", "model=dip", "model.hidden=4,8", "seed=0,1", *SMALL, "out=dip", "pictures=true"],
            ["train", "model=linear", *SMALL, "out=linear"],
            ["evaluate", "--config-dir", "conf", "ckpt=dip/0_dip_seed0", "data=two", *parts, "pictures=true"],
        ):
            assert main([*command, OURS]) == 0
    return [*sorted((folder / "dip").iterdir()), folder / "linear"]


def table(folder):
    with Path(folder, "leaderboard.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweeps_runs_have_names_of_their_own(sweep):
    names = [mlflow_run(folder).info.run_name.split()[:2] for folder in sweep[:4]]
    assert names == [[f"dip-demo-smoke-seed{seed}", f"hidden={size}"] for size in (4, 8) for seed in (0, 1)]


def test_compare_ranks_the_store_and_writes_every_format(sweep, cli):
    output = cli("compare", OURS).out
    (folder,) = Path("runs").iterdir()
    found = {(row["data"], row["label"]): row for row in table(folder)}
    assert list(found)[:2] == [("other", "dip"), ("demo", "linear")] and len(found) == 4
    for label, own in (("dip hidden=4", sweep[:2]), ("dip hidden=8", sweep[2:4])):
        mean = fmean(read_json(run, "metrics.json")["test"]["sip_deg"] for run in own)
        assert (found["demo", label]["seeds"], float(found["demo", label]["sip_deg"])) == (
            "2",
            pytest.approx(mean),
        )
        files = (
            Path(folder, name).read_text("utf-8")
            for name in ("leaderboard.md", "leaderboard.tex", "report.html")
        )
        assert all(label in text and f"{mean:.2f}" in text for text in (output, *files))
    assert "Not counted: 1 earlier" in output and "cannot be read" not in output
    assert "angle_deg of each joint" in (folder / "report.html").read_text("utf-8")
    assert all(explain(key) for key in read_json(sweep[0], "metrics.json")["test"])
    scene = read_viewer(folder / "viewer_2.html")
    assert sorted(label[3:] for label in scene.labels) == ["dip hidden=4", "dip hidden=8"]
    assert "linear has no viewer" in scene.notes[0]
    (run,) = Path(sweep[-1].parent, "runs").glob("*-on-*")  # of two sets
    clips = [excerpt.name for excerpt in read_viewer(run / "viewer.html").excerpts if not excerpt.remark]
    for name, file in (("other", "viewer.html"), ("demo", "viewer_2.html")):
        seen = [f"{name}: {excerpt.name}" for excerpt in read_viewer(folder / file).excerpts]
        assert seen == [clip for clip in clips if clip.startswith(name)]

    assert "overwrite=true" in cli("compare", OURS, f"out={folder}", code=1).err
    (folder / "viewer_3.html").write_text("the user's own")
    cli("compare", OURS, f"out={folder}", "overwrite=true", "only.model=linear")
    assert [file.name for file in folder.glob("viewer*")] == ["viewer_3.html"]
    assert [row["label"] for row in table(folder)] == ["linear"]
    assert "holds a run" in cli("compare", OURS, f"out={sweep[0]}", "overwrite=true", code=1).err


def test_a_run_that_is_tested_again_has_the_new_speed(cli):
    command = ("train", "model=linear", *SMALL, "tracking.experiment=again", "out=run", "resume=true")
    cli(*command), cli(*command)
    logged, written = mlflow_run("run").data.metrics, read_json("run/metrics.json")
    assert logged["cost/frames_per_second"] == pytest.approx(written["frames_per_second"])


def test_each_evaluation_of_a_sweep_has_a_folder(sweep, cli):
    cli("evaluate", "-m", f"ckpt={sweep[-1]}", "split=val,test", *DATA, "tracking.enabled=false", "out=all")
    assert [read_json("all", job, "metrics.json")["split"] for job in "01"] == ["val", "test"]


def test_addresses_are_shown_without_passwords():
    assert without_passwords("db://me:p@ss@host/runs?password=x&a=b") == "db://host/runs?password=&a=b"


def test_only_whole_finished_runs_are_read(sweep, monkeypatch):
    store, real = client(), mlflow_run(sweep[-1])
    experiment = store.create_experiment("kinds of runs")

    def add(status="FINISHED", sip=1.0, **tags):
        run_id = store.create_run(experiment, tags=real.data.tags | tags).info.run_id
        store.log_metric(run_id, "test/sip_deg", sip)
        store.update_run(run_id, status)
        return run_id

    good = add(**{"zoo.process": ""})
    store.delete_run(add())
    store.set_terminated(store.create_run(experiment).info.run_id)  # another project's
    add("FAILED"), add("RUNNING", **{"zoo.process": ""}), add(sip=float("nan"))
    add(**{"zoo.record_version": "3"}), add(**{"zoo.test_sets": "{"})
    monkeypatch.setattr(reading, "_PAGE", 2)
    runs, (note,) = reading.read_runs(store, [experiment])
    assert [run.id for run in runs] == [good]
    assert all(words in note for words in ("1 failed", "1 running", "1 from a newer", "2 with an incomplete"))
    monkeypatch.setattr(reading, "MAX_RUNS", 4)
    assert "Only the newest 4" in reading.read_runs(store, [experiment])[1][-1]
    store.delete_experiment(experiment)


@pytest.mark.parametrize("command", ["compare", "ui", "evaluate ckpt=models:/walker"])
def test_without_a_store_none_is_made(cli, monkeypatch, tmp_path, command):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert "no runs yet" in cli(*command.split(), code=1).err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["compare", "ui", f"train model=linear {' '.join(SMALL)}"])
def test_a_store_of_another_mlflow_names_the_remedy(sweep, cli, monkeypatch, tmp_path, command):
    with closing(sqlite3.connect(database_file())) as store, closing(sqlite3.connect("old.db")) as old:
        store.backup(old)
        old.execute("UPDATE alembic_version SET version_num = '451aebb31d03'")  # MLflow's first migration
        old.commit()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address := f"sqlite:///{tmp_path / 'old.db'}")
    assert f"`mlflow db upgrade {address}`" in cli(*command.split(), code=1).err


def test_names_in_mlflow_are_as_they_were_typed(cli):
    cli("train", "model=linear", *SMALL, "tracking.experiment=2024_01", "tracking.name=1.10", "out=run")
    first = mlflow_run("run").info
    assert (client().get_experiment(first.experiment_id).name, first.run_name) == ("2024_01", "1.10")
    cli("evaluate", "-m", f"ckpt=runs:/{first.run_id},run", *DATA, "tracking.experiment=2024_01")
    assert any(
        f"=runs:/{first.run_id} " in run.info.run_name for run in client().search_runs([first.experiment_id])
    )


def test_an_empty_or_unknown_experiment(sweep, cli):
    client().create_experiment("empty")
    assert "no finished run" in cli("compare", "tracking.experiment=empty", code=1).err
    assert "is not in MLflow" in cli("compare", "tracking.experiment=%", code=1).err


def test_registered_checkpoints_load_by_every_address(sweep, cli):
    name, first = "it's 50%_x", mlflow_run(sweep[0]).info.run_id
    assert f"models:/{name}/1" in cli("register", f"run={sweep[0]}", f'name="{name}"').out
    assert f"models:/{name}/2" in cli("register", f"run={sweep[1]}", f'name="{name}"', "alias=best").out
    assert f"models:/{name}/1" in cli("register", f"run={first}", f'name="{name}"', "alias=best").out
    assert "models:/1.10/1" in cli("register", f"run={first}", "name=1.10").out
    assert "cannot be null" in cli("register", f"run={first}", "name=null", code=1).err
    addresses = {f"runs:/{first}": 0, f"runs:/{first}/best.ckpt": 0, f"models:/{name}@best": 0}
    addresses |= {f"models:/{name}/1": 0, f"models:/{name}": 1, f"models:/{name}/latest": 1}
    for address, number in addresses.items():
        torch.testing.assert_close(dict(zoo.load(address).state_dict()), weights(sweep[number], "best.ckpt"))
    start = (f"init=models:/{name}@best", "recipe.lr=0", "tracking.experiment=tuned", "out=tuned")
    cli("train", "model=dip", *SMALL, *start)
    assert mlflow_run("tuned").data.tags["init_id"] == mlflow_run(sweep[0]).data.tags["checkpoint_id"]


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_an_address_is_read_as_warily_as_a_file(sweep, cli, monkeypatch):
    store, good = client(), mlflow_run(sweep[0]).info.run_id
    bad = store.create_run(open_experiment("addresses")[1]).info.run_id
    torch.save({"format_version": 1, "entry": Payload()}, "best.ckpt")
    store.log_artifact(bad, "best.ckpt")
    store.create_registered_model("elsewhere")
    store.create_model_version("elsewhere", (sweep[0] / "best.ckpt").as_uri(), good)
    for address, message in {
        f"runs:/{bad}": f"runs:/{bad}: not an imu-zoo checkpoint",
        f"runs:/{good}/last.ckpt": "has no file last.ckpt",
        f"runs:/{good}/../x": "leads out of its run",
        "runs:/0123": "not found",
        "models:/nobody@best": "not found",
        "models:/a/b/c": "is not an address",
        "models:/elsewhere": "is not a file of a run",
    }.items():
        with pytest.raises(zoo.UserError, match=message):
            zoo.load(address)
    assert "not an imu-zoo checkpoint" in cli("register", f"run={bad}", "name=bad", code=1).err
    assert not Path("ran").exists()
    assert "Leave out" in cli("register", f"run={good}", "name=a/1", code=1).err
    assert "alias=latest" in cli("register", f"run={good}", "name=a", "alias=latest", code=1).err
    assert "neither the folder" in cli("register", "run=nowhere", "name=a", code=1).err
    monkeypatch.setattr("zoo.core.checkpoint.MAX_BYTES", 100)
    with pytest.raises(zoo.UserError, match="limit of 0 MB for a checkpoint"):
        zoo.load(f"runs:/{good}")


def test_a_busy_port_is_passed_over_or_refused(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "Name another" in cli("ui", f"port={port}", code=1).err
        monkeypatch.setattr("zoo.tracking.server.PORTS", range(port, min(port + 50, 65536)))
        assert free_port(None) > port


def test_ui_serves_the_runs_on_loopback_until_interrupted(sweep, cli, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    run, processes = mlflow_run(sweep[0]), []
    link = f"http://127.0.0.1:{port}/#/experiments/{run.info.experiment_id}/runs?"

    def visit(server):
        assert link in capsys.readouterr().out
        processes.extend([psutil.Process(server.process.pid), *server.process.children(recursive=True)])
        sockets = [one for member in processes for one in member.net_connections() if one.status == "LISTEN"]
        assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
        with monkeypatch.context() as patch:  # as a colleague's shared server
            patch.setenv("MLFLOW_TRACKING_URI", server.address)
            assert zoo.load(f"runs:/{run.info.run_id}").settings["hidden"] == 4
            assert len(reading.read_runs(client(), [run.info.experiment_id])[0]) == 6
            patch.setenv("MLFLOW_TRACKING_URI", server.address.replace("//", "//me:secret@"))
            ui.run(OmegaConf.create({"port": None, "tracking": {"experiment": EXPERIMENT}}))
            assert f"a server already.\nIMU entries by SIP error: {link}" in capsys.readouterr().out
        raise KeyboardInterrupt

    monkeypatch.setattr(Server, "wait", visit)
    assert "Stopped" in cli("ui", f"port={port}", OURS).out
    assert processes and not any(member.is_running() for member in processes)
