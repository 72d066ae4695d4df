"""One run's record in MLflow. Once a run has started, a failure of the store never stops it."""

import logging
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from zoo import __version__
from zoo.errors import UserError
from zoo.tracking.overview import fill_overview
from zoo.tracking.record import (
    RECORD_VERSION,
    TEST_SETS_TAG,
    VERSION_TAG,
    flat_parameters,
    is_detail,
    key_name,
    write_details,
)
from zoo.tracking.store import (
    PROCESS_TAG,
    mark_dead_runs,
    open_experiment,
    root_cause,
    this_process,
    tracking_uri,
    without_passwords,
)

__all__ = ["TEST_SETS_TAG", "MlflowTracker", "Tracker", "tracked"]

_SEND_SECONDS, _RETRY_SECONDS = 10.0, 120.0

log = logging.getLogger(__name__)


class Tracker:
    """Records nothing: for processes other than the first, and for ``tracking.enabled=false``."""

    run_id: str | None = None

    def describe(self, tags: Mapping[str, object], parameters: Mapping[str, Any]) -> None:
        """Set tags, and the nested parameters that the run does not have yet."""

    def log(self, values: Mapping[str, float], step: int) -> None:
        """Add a point to some curves. Spreads and per-joint errors go to the table of score details."""

    def flush(self) -> None:
        """Send the points that wait, unless the store is known to be down."""

    def attach(self, path: Path) -> None:
        """Copy a file into the run."""

    def close(self, status: str) -> None:
        """End the run as FINISHED, FAILED or KILLED."""


class MlflowTracker(Tracker):
    def __init__(self, experiment: str, name: str, run_id: str | None = None) -> None:
        self._address = without_passwords(tracking_uri())
        self._waiting: list[Any] = []
        self._next_try, self._warned, self._lost = 0.0, False, False
        self._logged: dict[str, int] = {}
        self._details: dict[str, float] = {}
        self._details_waiting = False
        try:
            self._client, self._experiment = open_experiment(experiment)
            mark_dead_runs(self._client, self._experiment)
            run = self._reopen(run_id) if run_id else None
            run = run or self._client.create_run(self._experiment, run_name=name)
        except UserError:
            raise
        except Exception as error:  # each store fails in its own way
            raise UserError(
                f"MLflow at {self._address} cannot be used ({root_cause(error)}). Check MLFLOW_TRACKING_URI "
                "and the server, or add tracking.enabled=false."
            ) from error
        self.run_id = run.info.run_id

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
        texts = {key: str(value) for key, value in tags.items()}
        with self._tolerating_failure():
            run = self._client.get_run(self.run_id)
            new = {key: text for key, text in flat_parameters(parameters) if key not in run.data.params}
            self._client.log_batch(
                self.run_id,
                params=[Param(*item) for item in new.items()],
                tags=[RunTag(*item) for item in texts.items()],
            )
            fill_overview(self._client, run, texts, new)

    def log(self, values: Mapping[str, float], step: int) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        for name, value in values.items():
            if is_detail(key := key_name(name)):
                self._details[key], self._details_waiting = float(value), True
            elif step > self._logged.get(key, -1):
                self._waiting.append(Metric(key, float(value), now, step))
        if time.monotonic() >= self._next_try:
            self._send()

    def flush(self) -> None:
        if self._next_try - time.monotonic() <= _SEND_SECONDS:
            self._send()

    def attach(self, path: Path) -> None:
        with self._tolerating_failure():
            self._client.log_artifact(self.run_id, str(path))

    def close(self, status: str) -> None:
        self._send()
        with self._tolerating_failure():
            self._client.set_terminated(self.run_id, status)
            fill_overview(self._client, self._client.get_run(self.run_id), {}, {})  # now with the scores
        if self._lost or self._waiting or self._details_waiting:
            log.warning(f"MLflow's record of run {self.run_id} is incomplete. The run's own files are whole.")
        elif status == "FINISHED" and self._address.startswith("http"):
            page = f"#/experiments/{self._experiment}/runs/{self.run_id}?workflowType=machine_learning"
            log.info(f"MLflow: {self._address.rstrip('/')}/{page}")
        elif status == "FINISHED":
            log.info(f"MLflow: run {self.run_id} in {self._address}")

    def _send(self) -> None:
        self._next_try = time.monotonic() + _RETRY_SECONDS
        with self._tolerating_failure(retried=True):
            while self._waiting:
                self._client.log_batch(self.run_id, metrics=self._waiting[:1000])
                del self._waiting[:1000]
            if self._details_waiting:
                write_details(self._client, str(self.run_id), self._details)
                self._details_waiting = False
            self._next_try = time.monotonic() + _SEND_SECONDS

    @contextmanager
    def _tolerating_failure(self, retried: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._warned:
                log.warning(
                    f"MLflow at {self._address} does not answer ({root_cause(error)}). The run goes on "
                    "and writes its checkpoints; its curves are sent when MLflow is back."
                )
            self._warned, self._lost = True, self._lost or not retried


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
