"""One run's record in MLflow. Once a run has started, a failure of the store never stops it."""

import logging
import re
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from zoo import __version__
from zoo.errors import UserError
from zoo.tracking.store import (
    PROCESS_TAG,
    cause,
    mark_dead_runs,
    open_experiment,
    shown,
    this_process,
    tracking_uri,
)

RECORD_VERSION = 1
"""Of the names and meanings of a run's tags, parameters and metrics."""

VERSION_TAG, TEST_SETS_TAG = "zoo.record_version", "zoo.test_sets"

_SEND_SECONDS, _RETRY_SECONDS = 10.0, 120.0

log = logging.getLogger(__name__)


class Tracker:
    """Records nothing: for processes other than the first, and for ``tracking.enabled=false``."""

    run_id: str | None = None

    def describe(self, tags: Mapping[str, object], parameters: Mapping[str, Any]) -> None:
        """Set tags, and the nested parameters that the run does not have yet."""

    def log(self, values: Mapping[str, float], step: int) -> None:
        """Add a point to some curves."""

    def flush(self) -> None:
        """Send the points that wait, unless the store is known to be down."""

    def attach(self, path: Path) -> None:
        """Copy a file into the run."""

    def close(self, status: str) -> None:
        """End the run as FINISHED, FAILED or KILLED."""


class MlflowTracker(Tracker):
    def __init__(self, experiment: str, name: str, run_id: str | None = None) -> None:
        self._address = shown(tracking_uri())
        self._waiting: list[Any] = []
        self._next_try, self._complained, self._lost = 0.0, False, False
        self._logged: dict[str, int] = {}
        try:
            self._client, self._experiment = open_experiment(experiment)
            mark_dead_runs(self._client, self._experiment)
            run = self._reopen(run_id) if run_id else None
            run = run or self._client.create_run(self._experiment, run_name=name)
        except UserError:
            raise
        except Exception as error:  # each store fails in its own way
            raise UserError(
                f"MLflow at {self._address} cannot be used ({cause(error)}). Check MLFLOW_TRACKING_URI "
                "and the server, or add tracking.enabled=false."
            ) from error
        self.run_id, self._parameters = run.info.run_id, set(run.data.params)

    def _reopen(self, run_id: str) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            run = self._client.get_run(run_id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            run = None
        if run is None or run.info.lifecycle_stage != "active":
            log.warning(f"MLflow at {self._address} no longer has run {run_id}; a new one is started.")
            return None
        self._client.update_run(run_id, status="RUNNING")
        self._experiment = run.info.experiment_id
        # The steps after the last checkpoint are run again, with the same results: they are not logged twice.
        curves = {key: point for key, point in _latest(run).items() if not key.startswith(("test", "cost/"))}
        self._logged = {key: point.step for key, point in curves.items()}
        return run

    def describe(self, tags: Mapping[str, object], parameters: Mapping[str, Any]) -> None:
        from mlflow.entities import Param, RunTag

        tags = {**tags, **_provenance(), PROCESS_TAG: this_process(), VERSION_TAG: RECORD_VERSION}
        new = [Param(key, text[:6000]) for key, text in _flat(parameters) if key not in self._parameters]
        with self._trying():
            self._client.log_batch(self.run_id, params=new, tags=[RunTag(k, str(v)) for k, v in tags.items()])

    def log(self, values: Mapping[str, float], step: int) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        named = ((key_name(key), value) for key, value in values.items())
        self._waiting += [
            Metric(key, value, now, step) for key, value in named if step > self._logged.get(key, -1)
        ]
        if time.monotonic() >= self._next_try:
            self._send()

    def flush(self) -> None:
        if self._next_try - time.monotonic() <= _SEND_SECONDS:
            self._send()

    def attach(self, path: Path) -> None:
        with self._trying():
            self._client.log_artifact(self.run_id, str(path))

    def close(self, status: str) -> None:
        self._send()
        with self._trying():
            self._client.set_terminated(self.run_id, status)
        if self._lost or self._waiting:
            log.warning(f"MLflow's record of run {self.run_id} is incomplete. The run's own files are whole.")
        elif status == "FINISHED" and self._address.startswith("http"):
            log.info(
                f"MLflow: {self._address.rstrip('/')}/#/experiments/{self._experiment}/runs/{self.run_id}"
            )
        elif status == "FINISHED":
            log.info(f"MLflow: run {self.run_id} in {self._address}")

    def _send(self) -> None:
        self._next_try = time.monotonic() + _RETRY_SECONDS
        with self._trying(kept=True):
            while self._waiting:
                self._client.log_batch(self.run_id, metrics=self._waiting[:1000])
                del self._waiting[:1000]
            self._next_try = time.monotonic() + _SEND_SECONDS

    @contextmanager
    def _trying(self, kept: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._complained:
                log.warning(
                    f"MLflow at {self._address} does not answer ({cause(error)}). The run goes on "
                    "and writes its checkpoints; its curves are sent when MLflow is back."
                )
            self._complained, self._lost = True, self._lost or not kept


@contextmanager
def tracked(tracker: Tracker) -> Iterator[Tracker]:
    """Close the run with the status that the block earns."""
    try:
        yield tracker
    except (KeyboardInterrupt, SystemExit):
        tracker.close("KILLED")
        raise
    except BaseException as error:
        tracker.describe({"zoo.error": str(error)[:2000]}, {})
        tracker.close("FAILED")
        raise
    tracker.close("FINISHED")


def _latest(run: Any) -> dict[str, Any]:
    return {point.key: point for point in run.data.to_proto().metrics}


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield key_name(f"{prefix}{key}"), str(value)


def key_name(key: str) -> str:
    """A metric's or parameter's name in the characters that MLflow allows."""
    return re.sub(r"[^\w\-./ ]", "_", key)[:250]


def _provenance() -> dict[str, str]:
    """Versions, and the commit if the package runs from its own checkout."""
    found = {"zoo.version": __version__, "zoo.torch": version("torch")}
    checkout = Path(__file__).resolve().parents[2]
    if (checkout / ".git").exists():
        with suppress(OSError, subprocess.SubprocessError):
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            done = subprocess.run(
                command, cwd=checkout, capture_output=True, text=True, timeout=10, check=True
            )
            found["mlflow.source.git.commit"] = done.stdout.strip()
    return found
