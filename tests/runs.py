"""Small training runs for the tests of the commands."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import torch

TOOLS = Path(__file__).parents[1] / "tools"
DATA = ("data.subjects=6", "data.takes=2", "data.seconds=3")
SMALL = ("recipe=smoke", *DATA)
UNTRACKED = (*SMALL, "tracking.enabled=false")


def read_json(*parts):
    return json.loads(Path(*parts).read_text())


def weights(*parts):
    return torch.load(Path(*parts), weights_only=True)["state_dict"]


def client():
    from mlflow import MlflowClient

    return MlflowClient(os.environ["MLFLOW_TRACKING_URI"])


def mlflow_run(folder):
    return client().get_run(read_json(folder, "run.json")["mlflow_run"])


def curve(folder, key):
    return [
        (point.step, point.value)
        for point in client().get_metric_history(mlflow_run(folder).info.run_id, key)
    ]


@contextmanager
def started(*arguments, **environment):
    """A Python process, which is gone after the block, with all its children."""
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env={**os.environ, **environment}, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
                process.kill()


def finished(process, code=0):
    """What the process printed."""
    output = process.communicate(timeout=400)[0]
    assert process.returncode == code, output
    return output


def wait_for(condition, process):
    deadline = time.monotonic() + 400
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, (
            process.kill() or process.communicate()[0]
        )
        time.sleep(0.01)
