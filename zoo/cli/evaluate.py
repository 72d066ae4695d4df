"""``imu-zoo evaluate``"""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.training.distributed import launch
from zoo.training.evaluate import evaluate


def run(config: DictConfig) -> None:
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    launch(evaluate, plain)
