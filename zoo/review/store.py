"""Opening the MLflow store: the server in ``MLFLOW_TRACKING_URI``, or else a SQLite file under ``runs/``."""

import logging
import os
import re
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from zoo.errors import UserError

RUNS = Path("runs")
PROCESS_TAG = "zoo.process"

# MLflow's own retries would stall training for minutes when a server is down.
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(RUNS / 'mlflow.db').absolute().as_posix()}"


def shown(text: str) -> str:
    """Text without the passwords of any addresses in it."""
    return re.sub(r"(?<=://)[^/@\s]+@", "", text)


def open_experiment(name: str) -> tuple[Any, str]:
    """A client, and the id of the named experiment, which is made if need be."""
    for variable, value in _PATIENCE.items():
        os.environ.setdefault(variable, value)
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    for library in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(library).setLevel(logging.ERROR)
    uri, artifacts = tracking_uri(), None
    with ExitStack() as stack:
        if uri.startswith("sqlite:///"):  # processes that create a database together corrupt it
            file = Path(uri.removeprefix("sqlite:///").partition("?")[0]).absolute()
            file.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(f"{file}.lock"))
            artifacts = (file.parent / "artifacts").as_uri()
        client = MlflowClient(uri)
        if client.get_experiment_by_name(name) is None:
            try:
                client.create_experiment(name, artifacts)
            except MlflowException:
                if client.get_experiment_by_name(name) is None:  # otherwise another process was faster
                    raise
        experiment = client.get_experiment_by_name(name)
    if experiment.lifecycle_stage != "active":
        raise UserError(f"MLflow's experiment '{name}' was deleted. Restore it, or set tracking.experiment.")
    return client, experiment.experiment_id


def this_process() -> str:
    """Names this process, so that a later one can tell that it is gone."""
    return f"{socket.gethostname()} {os.getpid()} {psutil.Process().create_time():.0f}"


def mark_dead_runs(client: Any, experiment: str) -> None:
    """A process that was killed outright could not mark its run. The next one on that machine does."""
    for run in client.search_runs([experiment], "attributes.status = 'RUNNING'"):
        owner = re.fullmatch(r"(.*) (\d{1,9}) (\d+)", run.data.tags.get(PROCESS_TAG, ""))
        if owner and owner[1] == socket.gethostname() and not _alive(int(owner[2]), int(owner[3])):
            client.set_terminated(run.info.run_id, "KILLED")


def _alive(pid: int, started: int) -> bool:
    try:
        return abs(psutil.Process(pid).create_time() - started) < 60
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return True
