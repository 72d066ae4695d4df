"""``imu-zoo train``"""

import re
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from zoo.cli._naming import details
from zoo.core.config_check import check_read
from zoo.core.registry import entry_file
from zoo.training.distributed import launch
from zoo.training.train import train


def run(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    entry_file(str(hydra.runtime.choices["model"]))  # Hydra would take a misnamed or doubled file in silence
    written: Any = OmegaConf.to_container(config)
    check_read(written)
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    plain["experiment"] = hydra.runtime.choices.get("experiment")
    if hydra.mode == RunMode.MULTIRUN and plain["out"] is not None:
        name = plain["experiment"] or plain["model"]["name"]
        plain["out"] = f"{plain['out']}/{hydra.job.num}_{name}_seed{plain['seed']}"
    named = ("experiment" if plain["experiment"] else "model", "sensors", "data", "recipe", "seed")
    plain["tracking"]["details"] = details(plain, named)
    typed = [match[1] for text in hydra.overrides.task if (match := re.match(r"\+*model\.(\w+)=", text))]
    launch(train, plain, typed)
