"""``imu-zoo evaluate``"""

from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from zoo.cli._naming import details
from zoo.training.distributed import launch
from zoo.training.evaluate import evaluate


def run(config: DictConfig) -> None:
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    if (hydra := HydraConfig.get()).mode == RunMode.MULTIRUN and plain["out"] is not None:
        plain["out"] = f"{plain['out']}/{hydra.job.num}"
    plain["tracking"]["details"] = details(plain, named=("sensors", "data"))
    launch(evaluate, plain)
