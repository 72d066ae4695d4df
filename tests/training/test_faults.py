import errno
import signal
import socket
from pathlib import Path

import pytest
import torch

import zoo
from tests.runs import (
    SMALL,
    TOOLS,
    UNTRACKED,
    curve,
    mlflow_run,
    read_json,
    started,
    wait_for,
    weights,
)
from zoo.models.dip import DIP


@pytest.mark.parametrize("name", ["a3gc", "gaip"])
def test_a_killed_run_resumes_to_the_same_numbers(cli, name):
    command = (f"model={name}", *SMALL, "recipe.steps=40", "recipe.frames=8", "trainer.save_minutes=0")

    def past_the_first_validation():
        return Path("killed/best.ckpt").exists() and torch.load("killed/last.ckpt")["training"]["step"] > 21

    with started(TOOLS / "train.py", *command, "out=killed") as process:
        wait_for(past_the_first_validation, process)
        process.kill()
    run_id = mlflow_run("killed").info.run_id
    assert zoo.load("killed/last.ckpt").about["step"] < 40

    cli("train", *command[:-1], "out=calm")
    assert mlflow_run("killed").info.status == "KILLED"  # marked by the next run on this machine
    assert "Resuming after step" in cli("train", *command[:-1], "out=killed", "resume=true").out
    assert (mlflow_run("killed").info.run_id, mlflow_run("killed").info.status) == (run_id, "FINISHED")
    assert read_json("killed/metrics.json")["test"] == read_json("calm/metrics.json")["test"]
    torch.testing.assert_close(weights("killed/last.ckpt"), weights("calm/last.ckpt"), atol=0, rtol=0)
    for key in ("train/loss", "val/sip_deg"):
        assert curve("killed", key) == curve("calm", key)


def failing_at(monkeypatch, step, fault):
    loss = DIP.loss
    monkeypatch.setattr(
        DIP, "loss", lambda self, batch: loss(self, batch) * (fault() if self.steps_done == step else 1)
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_marked_and_can_go_on(cli, monkeypatch, number):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    with monkeypatch.context() as patch:
        failing_at(patch, 4, lambda: signal.raise_signal(number) or 1)
        try:
            code = cli("train", "model=dip", *SMALL, "out=run", code=None).code
        except SystemExit as stop:
            code = stop.code
    assert code == 128 + number and mlflow_run("run").info.status == "KILLED"
    assert "after step 3" in cli("train", "model=dip", *SMALL, "out=run", "resume=true").out


def test_a_run_resumes_with_its_own_recipe_after_the_defaults_have_changed(cli, monkeypatch):
    command = ("train", "model=dip", *UNTRACKED)
    cli(*command, "out=calm")
    with monkeypatch.context() as patch:
        failing_at(patch, 4, lambda: torch.nan)
        cli(*command, "out=run", code=1)
    command += ("model.recipes.smoke.steps=4", "+model.recipes.smoke.lr=0.5", "out=run", "resume=true")
    assert "had recipe.steps=6, not 5" in cli(*command, "recipe.steps=5", code=1).err
    assert "keeps its recipe.steps=6. A new run would have 4." in cli(*command).out
    assert read_json("run/metrics.json")["test"] == read_json("calm/metrics.json")["test"]


def test_a_resumed_run_remembers_whom_prepare_learnt_from(cli, monkeypatch):
    monkeypatch.setattr(DIP, "prepare", lambda self, data: self.about["people"].append("lab/1"))
    with monkeypatch.context() as patch:
        failing_at(patch, 4, lambda: torch.nan)
        cli("train", "model=dip", *UNTRACKED, "out=run", code=1)
    cli("train", "model=dip", *UNTRACKED, "out=run", "resume=true")
    assert "lab/1" in zoo.load("run/last.ckpt").about["people"]


def test_a_loss_that_is_not_finite_stops_the_run(cli, monkeypatch):
    failing_at(monkeypatch, 4, lambda: torch.nan)
    assert "The loss is not finite at step 5" in cli("train", "model=dip", *SMALL, "out=run", code=1).err
    assert mlflow_run("run").info.status == "FAILED"
    assert all(weight.isfinite().all() for weight in weights("run/last.ckpt").values())


def test_a_full_disk_costs_no_checkpoint(cli, monkeypatch):
    def fill_the_disk():
        def half_written(path, data):
            with path.open("wb") as file:
                file.write(data[:100])
            raise OSError(errno.ENOSPC, "No space left on device")

        patch.setattr(Path, "write_bytes", half_written)
        return 1

    with monkeypatch.context() as patch:
        failing_at(patch, 4, fill_the_disk)
        said = cli("train", "model=dip", *UNTRACKED, "out=run", code=1).err
    assert "ckpt could not be written: No space left on device" in said and len(said.splitlines()) == 1
    assert zoo.load("run/last.ckpt").about["step"] == 3 and not list(Path("run").glob(".*"))
    assert "after step 3" in cli("train", "model=dip", *UNTRACKED, "out=run", "resume=true").out


def test_a_server_that_is_down_is_reported_before_training(cli, monkeypatch):
    with socket.socket() as closed:  # bound, so that the port is ours, but not listening
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        said = cli("train", "model=dip", *SMALL, "out=run", code=1).err
    assert "cannot be used" in said and "tracking.enabled=false" in said and "secret" not in said
    assert not Path("run").exists()


def test_a_run_logs_to_a_server_and_outlives_it(cli, monkeypatch, private_places):
    cli("train", "model=linear", *SMALL)  # the server is spared making a database
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    store = ("--backend-store-uri", f"sqlite:///{private_places / 'mlflow.db'}")
    serve = ("-m", "mlflow", "server", "--workers", 1, "--host", "127.0.0.1", "--port", port, *store)
    server = started(*serve, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    process = server.__enter__()
    try:
        wait_for(listening, process)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        command = ("train", "model=dip", *SMALL, "tracking.experiment=served")
        assert f"http://127.0.0.1:{port}/#/experiments/" in cli(*command, "out=served").out
        assert (
            mlflow_run("served").data.metrics["test/sip_deg"]
            == read_json("served/metrics.json")["test"]["sip_deg"]
        )
        failing_at(monkeypatch, 2, lambda: server.__exit__(None, None, None) or 1)
        said = cli(*command, "out=orphan").err
    finally:
        server.__exit__(None, None, None)
    assert "does not answer" in said and "incomplete" in said
    assert read_json("orphan/metrics.json")["test"] == read_json("served/metrics.json")["test"]
