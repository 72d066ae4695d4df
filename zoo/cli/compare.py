"""``imu-zoo compare``"""

import logging
from contextlib import nullcontext
from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.compare.command import folder_to_overwrite, parse_filters, read_rankings, write_files
from zoo.tracking.store import existing_store
from zoo.training.folder import claim
from zoo.viewer.side_by_side import write_viewers

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    options: Any = OmegaConf.to_container(config, resolve=True)
    only = parse_filters(options["only"])
    metric, experiment = (
        None if value is None else str(value) for value in (config.metric, config.tracking.experiment)
    )
    existing = folder_to_overwrite(config.out, config.overwrite)
    with existing_store() as client:
        rankings, notes = read_rankings(client, experiment, only, metric)
    with nullcontext(existing) if existing else claim(config.out, "compare") as folder:
        text = write_files(folder, rankings, notes, write_viewers(client, rankings, folder))
    log.info(text)  # last and at once, so that a reader who closes the pipe early still gets the files
