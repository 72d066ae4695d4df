import socket
from pathlib import Path

import pytest
import torch

from tests.runs import (
    DATA,
    SMALL,
    TOOLS,
    UNTRACKED,
    client,
    finished,
    mlflow_run,
    read_json,
    started,
    weights,
)
from zoo.viewer.file import read_viewer

# Two batches of test clips, so that each process scores one.
LONG = ("data.subjects=6", "data.takes=2", "data.seconds=121")


def assert_scored_as_by_one_process(cli, folder, data):
    cli("evaluate", f"ckpt={folder}", *data, "tracking.enabled=false", "out=alone")
    together, alone = (read_json(name, "metrics.json")["sets"]["demo"] for name in (folder, "alone"))
    for part in ("mean", "spread"):
        assert together[part] == pytest.approx(alone[part], rel=1e-9)


def test_two_processes_train_a_gan(cli):
    before = len(client().search_runs([e.experiment_id for e in client().search_experiments()]))
    cli("train", "model=gaip", *SMALL, "trainer=ddp", "trainer.accelerator=cpu", "out=run")
    assert mlflow_run("run").info.status == "FINISHED"
    assert len(client().search_runs([e.experiment_id for e in client().search_experiments()])) == before + 1
    assert_scored_as_by_one_process(cli, "run", DATA)  # one batch: the second process has nothing to score


def test_two_processes_validate_the_camera_entry_that_they_save(cli):
    """Its image network has batch statistics, and its threshold is fitted before each validation."""
    entry = ("experiment=fusepose_images", "model=kinefuse", "model.threshold=null")
    command = ("train", *entry, *SMALL, "trainer.accelerator=cpu")
    cli(*command, "trainer=ddp", "out=run")
    cli("evaluate", "ckpt=run/last.ckpt", *DATA, "split=val", "tracking.enabled=false", "out=alone")
    alone, run = read_json("alone/metrics.json")["test"]["mpjpe_mm"], mlflow_run("run").data
    assert run.metrics["val/mpjpe_mm"] == pytest.approx(alone, rel=1e-6)
    assert run.params["trainer.devices"] == "2"
    assert "had 2 process(es), not 1" in cli(*command, "out=run", "resume=true", code=1).err


def test_two_torchrun_nodes_that_share_no_folder(cli):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def node(rank):
        meet = ("--nnodes=2", f"--node-rank={rank}", "--master-addr=127.0.0.1", f"--master-port={port}")
        job = ("model=dip", "recipe=smoke", *LONG, "tracking.enabled=false", "trainer.accelerator=cpu")
        return started(
            "-m",
            "torch.distributed.run",
            *meet,
            TOOLS / "train.py",
            *job,
            f"out=node{rank}",
            "pictures=true",
            GLOO_SOCKET_IFNAME="lo",
        )

    with node(0) as first, node(1) as second:
        assert "on each of 2 processes" in finished(first)
        assert "sip_deg" not in finished(second)
    assert not Path("node1").exists()
    assert_scored_as_by_one_process(cli, "node0", (*LONG, "pictures=true"))
    together, alone = (
        [(e.name, e.start, e.remark) for e in read_viewer(Path(name, "viewer.html")).excerpts]
        for name in ("node0", "alone")
    )
    assert together == alone and len({name for name, _, _ in together}) == 2


def test_a_parallel_sweep_into_a_new_database(cli, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")
    sweep = ("-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "model=linear", "seed=0,1")
    with started(TOOLS / "train.py", *sweep, *SMALL, ZOO_CACHE="new-cache") as process:
        finished(process)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path('runs/mlflow.db').absolute()}")
    runs = [mlflow_run(path.parent) for path in Path("runs").glob("*/run.json")]
    assert sorted((run.data.params["seed"], run.info.status) for run in runs) == [
        ("0", "FINISHED"),
        ("1", "FINISHED"),
    ]


def test_a_sweep_through_submitit(cli):
    cli("train", "-m", "hydra/launcher=submitit_local", "model=linear", *UNTRACKED, "out=sweep")
    assert read_json("sweep/0_linear_seed0/metrics.json")["model"] == "linear"


@pytest.mark.parametrize("name", ["a3gc", "gaip", "livepose"])
def test_mixed_precision_trains_like_full(cli, name):
    for precision in ("32-true", "bf16-mixed"):
        cli("train", f"model={name}", *UNTRACKED, f"trainer.precision={precision}", f"out={precision}")
    full, mixed = (read_json(out, "metrics.json")["test"]["angle_deg"] for out in ("32-true", "bf16-mixed"))
    assert mixed != full and mixed == pytest.approx(full, rel=0.1)
    assert {w.dtype for w in weights("bf16-mixed/best.ckpt").values() if w.is_floating_point()} == {
        torch.float32
    }
