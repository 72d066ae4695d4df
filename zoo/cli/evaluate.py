"""``imu-zoo evaluate``"""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.cli._naming import details
from zoo.training.distributed import launch
from zoo.training.evaluate import evaluate


def run(config: DictConfig) -> None:
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    plain["tracking"]["details"] = details(plain, named=("data",))
    launch(evaluate, plain)
