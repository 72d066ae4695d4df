"""``imu-zoo register``"""

import logging

from omegaconf import DictConfig

from zoo.core import checkpoint
from zoo.errors import UserError
from zoo.tracking.addresses import find_run, register

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.name is None:
        raise UserError("name= cannot be null. Give the model a name.")
    run_id, name = find_run(str(config.run)), str(config.name)
    alias = None if config.alias is None else str(config.alias)
    content = checkpoint.fetch(f"runs:/{run_id}")  # nothing is registered that would not load
    version = register(run_id, name, alias, {"model": content["entry"]})
    also = f", and models:/{name}@{alias}" if alias else ""
    log.info(f"The {content['entry']} of run {run_id} is models:/{name}/{version}{also}")
