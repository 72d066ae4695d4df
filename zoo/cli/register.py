"""``imu-zoo register``"""

import json
import logging
import re
from pathlib import Path

from omegaconf import DictConfig

from zoo.core import checkpoint
from zoo.errors import UserError
from zoo.files import read_text
from zoo.tracking.addresses import BEST, register

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.name is None:
        raise UserError("name= cannot be null. Give the model a name.")
    run_id, name = _run_id(str(config.run)), str(config.name)
    alias = None if config.alias is None else str(config.alias)
    content = checkpoint.fetch(f"runs:/{run_id}")  # nothing is registered that would not load
    version = register(run_id, name, alias, {"model": content["entry"]})
    also = f", and models:/{name}@{alias}" if alias else ""
    log.info(f"The {content['entry']} of run {run_id} is models:/{name}/{version}{also}")


def _run_id(text: str) -> str:
    record = Path(text.removesuffix(BEST)).expanduser() / "run.json"
    found: object = text
    if record.exists():
        try:
            found = json.loads(read_text(record, 1 << 20))["mlflow_run"]
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"{record} is damaged. Give the run's id in MLflow instead.") from error
        if found is None:
            raise UserError(
                f"The run in {text} was not tracked. Repeat its command with resume=true and tracking on."
            )
    if match := re.fullmatch(rf"(?:runs:/)?([0-9a-f]{{32}})(?:/|/{re.escape(BEST)})?", str(found)):
        return match[1]
    raise UserError(f"run={text} is neither the folder of a training run nor the id of one in MLflow.")
