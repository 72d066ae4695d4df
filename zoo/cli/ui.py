"""``imu-zoo ui``"""

import logging
from contextlib import suppress

from omegaconf import DictConfig

from zoo.compare.runs import experiments, latest_experiment
from zoo.errors import check_number
from zoo.tracking.server import free_port, runs_page, serving
from zoo.tracking.store import existing_store, shown, tracking_uri

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.port is not None:
        check_number("port", config.port, 1, 65535, whole=True)
    address, name = shown(tracking_uri()), config.tracking.experiment
    port = None if address.startswith(("http://", "https://")) else free_port(config.port)
    with existing_store() as client:
        among = experiments(client, None if name is None else str(name))
        experiment = latest_experiment(client, among) or next(iter(among), None)
    if port is None:
        log.info(f"MLFLOW_TRACKING_URI is a server already. Its runs: {runs_page(address, experiment)}")
        return
    log.info(f"Starting MLflow on {address} ...")
    with suppress(KeyboardInterrupt), serving(port) as server:
        log.info(f"The runs: {runs_page(server.address, experiment)}\nCtrl-C stops the server.")
        server.wait()
    log.info("Stopped.")
