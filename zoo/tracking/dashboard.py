"""The list of runs as a dashboard: saved views of an experiment, sorted by error, and links to them."""

import json
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

from zoo.tracking.overview import SOURCE_TAG, fill_overview
from zoo.tracking.record import CAMERA_SCORES, IMU_SCORES, VERSION_TAG, ZOO_RUNS
from zoo.tracking.server import free_port, serving
from zoo.tracking.store import (
    existing_store,
    experiment_ids,
    root_cause,
    tracking_uri,
    without_passwords,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class View:
    """A saved view in MLflow, which keeps it in a tag of the experiment."""

    key: str
    name: str
    metrics: tuple[str, ...]  # its columns; it sorts by the first

    @property
    def order(self) -> str:
        return f"metrics.`test/{self.metrics[0]}`"

    def state(self, hide_details: bool) -> dict[str, Any]:
        """Runs without the first metric come last. Columns that no run has are not shown.

        ``hide_details`` filters the charts, for runs that have their spreads and per-joint errors as metrics.
        """
        # MLflow's own names of columns. The first two are pinned; they and Duration cannot be hidden.
        widths = {"attributes.`Run Name`": 230, "runDateAndNestInfo": 42}  # the second: just the status icon
        widths |= {f"metrics.`test/{metric}`": max(122, 7 * len(metric) + 58) for metric in self.metrics}
        widths[self.order] = 7 * len(self.metrics[0]) + 76  # with room for the arrow
        widths |= {"attributes.`Dataset`": 202, "tags.`mode`": 66, "duration": 80}
        widths |= {"attributes.`Source`": 150, "attributes.`Description`": 420}
        return {
            "orderByKey": self.order,
            "orderByAsc": True,
            "selectedColumns": [column for column in widths if "`" in column],
            "columnOrder": list(widths),
            "columnWidths": widths,
            "chartsSearchFilter": "^(?!.*/(joint|spread)/)" if hide_details else "",
            **self._charts(),
        }

    def _charts(self) -> dict[str, Any]:
        """A first section with a bar for each run's scores. MLflow adds its own charts of all metrics."""
        section = {"uuid": self.key, "name": "Main scores", "display": True, "isReordered": True}
        bar = {"type": "BAR", "metricSectionId": self.key, "runsCountToCompare": 10}
        bars = [bar | {"uuid": f"{self.key}-{key}", "metricKey": f"test/{key}"} for key in self.metrics[:3]]
        own = {"deleted": False, "isGenerated": False}
        return {
            "compareRunSections": [section | own],
            "compareRunCharts": [chart | own for chart in bars],
            "isAccordionReordered": True,
        }


VIEWS = (
    View("imu-zoo-imu", "IMU entries by SIP error", (*IMU_SCORES, CAMERA_SCORES[0])),
    View("imu-zoo-camera", "Camera entries by MPJPE", CAMERA_SCORES),
)

_OLD_RUNS = f"tags.`{VERSION_TAG}` = '1'"


def show_dashboard(experiment: str | None, port: int | None) -> None:
    """Print the links, and serve the store until an interrupt, unless it is a server already."""
    address = without_passwords(tracking_uri())
    port = None if address.startswith(("http://", "https://")) else free_port(port)
    with existing_store() as client:
        pages = prepare_pages(client, experiment, local=port is not None)
    if port is None:
        log.info(f"MLFLOW_TRACKING_URI is a server already.\n{_links(address, pages)}")
        return
    log.info(f"Starting MLflow on {address} ...")
    with suppress(KeyboardInterrupt), serving(port) as server:
        log.info(f"{_links(server.address, pages)}\nCtrl-C stops the server.")
        server.wait()
    log.info("Stopped.")


def prepare_pages(client: Any, name: str | None, local: bool) -> dict[str, str]:
    """Save the views of the named experiment, or else of the one with the newest run; return their pages.

    In a ``local`` store, the runs of imu-zoo 0.1.0 also get their Dataset, Source and Description.
    """
    ids = experiment_ids(client, name)
    if not ids:
        return {"The experiments": ""}
    newest = client.search_runs(ids, ZOO_RUNS, max_results=1)
    experiment = newest[0].info.experiment_id if newest else ids[0]
    views = _views_in_use(client, experiment)
    queries = [{"viewStateShareKey": view.key} for view in views]
    try:
        _save_views(client, experiment)
    except Exception as error:  # each store refuses in its own way
        log.warning(f"The view cannot be saved in MLflow ({root_cause(error)}). Choose the columns by hand.")
        queries = [{"orderByKey": view.order, "orderByAsc": "true"} for view in views]
    else:
        if local:
            _fill_old_runs(client, experiment)
    # An experiment's own link would open on a page without runs.
    page = f"#/experiments/{quote(experiment, safe='')}/runs?workflowType=machine_learning"
    return {view.name: f"{page}&{urlencode(query)}" for view, query in zip(views, queries, strict=True)}


def _links(address: str, pages: dict[str, str]) -> str:
    return "\n".join(f"{name}: {address.rstrip('/')}/{page}" for name, page in pages.items())


def _views_in_use(client: Any, experiment: str) -> list[View]:
    """Those whose metric some run has, starting with that of the newest such run."""
    started = {}
    for view in VIEWS:
        for run in client.search_runs([experiment], f"{view.order} >= 0", max_results=1):
            started[view] = run.info.start_time or 0
    return sorted(started, key=lambda view: -started[view]) or [VIEWS[0]]


def _save_views(client: Any, experiment: str) -> None:
    """A view that is there already is kept, since the user may have changed it."""
    present, now = client.get_experiment(experiment).tags, int(time.time() * 1000)
    has_old_runs = bool(client.search_runs([experiment], _OLD_RUNS, max_results=1))
    for view in VIEWS:
        state = view.state(hide_details=has_old_runs)
        saved = {"name": view.name, "createdAt": now, "state": json.dumps(state)}
        if (key := f"mlflow.sharedViewState.{view.key}") not in present:
            # An MLflow whose views have no names reads the state from the top level.
            client.set_experiment_tag(experiment, key, json.dumps(state | saved))


def _fill_old_runs(client: Any, experiment: str) -> None:
    token = None
    while True:
        page = client.search_runs([experiment], _OLD_RUNS, page_token=token)
        if runs := [run for run in page if SOURCE_TAG not in run.data.tags and "command" in run.data.tags]:
            log.info(f"Adding the Dataset, Source and Description of {len(runs)} run(s) of imu-zoo 0.1.0 ...")
        for run in runs:
            try:
                fill_overview(client, run, {}, {})
            except Exception as error:  # a damaged record, or a store that cannot be written
                log.warning(f"Run {run.info.run_id} is left as it is ({root_cause(error)}).")
        if not (token := page.token):
            return
