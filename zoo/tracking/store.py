"""Opening the MLflow store: the server in ``MLFLOW_TRACKING_URI``, or else a SQLite file under ``runs/``."""

import logging
import os
import re
import shlex
import socket
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from zoo.config import suggestion
from zoo.errors import UserError

RUNS = Path("runs")
PROCESS_TAG = "zoo.process"

# MLflow's own retries would stall training for minutes when a server is down.
_RETRY_LIMITS = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_QUIET = {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true", "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(RUNS / 'mlflow.db').absolute().as_posix()}"


def without_passwords(text: str) -> str:
    """Text without the passwords of any addresses in it."""
    return re.sub(r"(?<=://)[^/\s]+@|(?<=[?&]password=)[^&\s]+", "", text)


def root_cause(error: BaseException) -> str:
    """The first line of the error at the bottom of a chain."""
    while error.__cause__ or error.__context__:
        error = error.__cause__ or error.__context__  # type: ignore[assignment]
    return without_passwords((str(error) or type(error).__name__).splitlines()[0])[:160]


def database_file() -> Path | None:
    """The store's file, if it is SQLite."""
    uri = tracking_uri()
    if not uri.startswith("sqlite:///"):
        return None
    return Path(uri.removeprefix("sqlite:///").partition("?")[0]).absolute()


def open_experiment(name: str) -> tuple[Any, str]:
    """A client, and the id of the named experiment, which is made if need be."""
    from mlflow.exceptions import MlflowException

    file = database_file()
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{file}.lock") if file else nullcontext():  # processes that create it together corrupt it
        client = _client()
        if client.get_experiment_by_name(name) is None:
            try:
                client.create_experiment(name, file and (file.parent / "artifacts").as_uri())
            except MlflowException:
                if client.get_experiment_by_name(name) is None:  # otherwise another process was faster
                    raise
        experiment = client.get_experiment_by_name(name)
    if experiment.lifecycle_stage != "active":
        raise UserError(f"MLflow's experiment '{name}' was deleted. Restore it, or set tracking.experiment.")
    return client, experiment.experiment_id


def experiment_ids(client: Any, name: str | None = None) -> list[str]:
    """The ids of all experiments that are not deleted, or of the named one."""
    found: dict[str, str] = {}
    token = None
    while True:
        page = client.search_experiments(page_token=token)
        found |= {experiment.name: experiment.experiment_id for experiment in page}
        if not (token := page.token):
            break
    if name is not None and name not in found:
        raise UserError(f"tracking.experiment={name} is not in MLflow. {suggestion(name, sorted(found))}")
    return list(found.values()) if name is None else [found[name]]


@contextmanager
def existing_store(subject: str | None = None) -> Iterator[Any]:
    """A client of a store that is not created for the purpose. Its failures in the block become messages."""
    file, address, about = (
        database_file(),
        without_passwords(tracking_uri()),
        f"{subject}: " if subject else "",
    )
    if file and not (file.is_file() and file.stat().st_size):
        raise UserError(
            f"{about}{file} does not exist, so there are no runs yet. Train with `imu-zoo train`, go to the "
            "folder where you did, or set MLFLOW_TRACKING_URI."
        )
    try:
        with FileLock(f"{file}.lock") if file and os.access(file.parent, os.W_OK) else nullcontext():
            client = _client()  # waits for a process that is creating the database
        yield client
    except UserError:
        raise
    except Exception as error:  # each store fails in its own way
        if getattr(error, "error_code", None) in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            message = without_passwords(str(error).splitlines()[0]).rstrip(".")[:200]
            raise UserError(f"{about}MLflow at {address} says: {message}.") from error
        raise UserError(
            f"{about}MLflow at {address} cannot be used ({root_cause(error)}). Check MLFLOW_TRACKING_URI "
            "and the server."
        ) from error


def _client() -> Any:
    for variable, value in (_RETRY_LIMITS | _QUIET).items():
        os.environ.setdefault(variable, value)
    from mlflow import MlflowClient

    for library in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(library).setLevel(logging.ERROR)
    try:
        return MlflowClient(tracking_uri())
    except Exception as error:
        if not re.search("out-of-date database schema|Can't locate revision", str(error)):
            raise
        address = without_passwords(tracking_uri())
        raise UserError(
            f"The store {address} is from another version of MLflow. If from an older one, back it up and "
            f"run `mlflow db upgrade {shlex.quote(address)}`; if from a newer one, upgrade MLflow."
        ) from error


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
