"""``imu-zoo bench``"""

import json
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from zoo.benchmarks.parts import PARTS, measure
from zoo.benchmarks.timing import hardware
from zoo.compare.table import figure_table
from zoo.core.registry import list_models
from zoo.errors import check_choice, check_number
from zoo.files import check_new, write_text
from zoo.training.distributed import accelerator
from zoo.training.memory import keep_freed_memory


def run(config: DictConfig) -> None:
    names = [config.model.name] if "model" in config else list_models()
    parts = _listed(config.parts)
    for part in parts:
        check_choice("parts", part, PARTS)
    check_number("threads", config.threads, 1, 4096, whole=True)
    check_number("repeats", config.repeats, 1, 1000, whole=True)
    check_number("seconds", config.seconds, 0, 3600)
    if config.output is not None:
        check_new(Path(config.output), config.overwrite)
    torch.set_num_threads(config.threads)
    keep_freed_memory()
    device = torch.device(accelerator({"accelerator": config.accelerator}))
    results: dict[str, Any] = {
        "format_version": 1,
        "hardware": hardware(device),
        "recipe": config.recipe.name,
    }
    print(f"{results['hardware']}; recipe {config.recipe.name}; synthetic motion", flush=True)
    for part in parts:
        results[part] = measure(part, names, config, device)
        if results[part]:
            print(f"\n{figure_table(part, results[part])}", flush=True)
    if config.output is not None:
        write_text(Path(config.output), json.dumps(results, indent=1))


def _listed(value: Any) -> list[str]:
    return [str(item) for item in value] if OmegaConf.is_list(value) else [str(value)]
