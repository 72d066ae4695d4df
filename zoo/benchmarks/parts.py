"""The parts of ``imu-zoo bench``, and the measurement that each one stands for."""

import logging
from typing import Any

import torch
from hydra import compose
from omegaconf import DictConfig, OmegaConf

from zoo.benchmarks import cameras, following, large_data
from zoo.benchmarks.speed import Bench

PARTS = ("speed", "reference", "overhead", "cameras", "following", "identity", "size", "hour")

log = logging.getLogger(__name__)


def measure(
    part: str, names: list[str], config: DictConfig, device: torch.device
) -> dict[str, dict[str, float]]:
    if part == "cameras":
        return {key: {"value": value} for key, value in cameras.measure().items()}
    if part == "following":
        return following.speed()
    if part == "identity":
        return following.identity(config.root)
    if part == "size":
        return large_data.growth(config.root, config.threads)
    rows = {}
    for number, name in enumerate(names, 1):
        if len(names) > 1:
            log.info(f"{part}: {name} ({number} of {len(names)})")
        if part == "hour":
            rows[name] = large_data.hour(name, config.recipe.name, config.threads)
            continue
        bench = Bench(name, config.recipe.name, device, config.repeats)
        if part == "speed":
            rows[name] = bench.speed()
        elif part == "reference":
            rows |= {f"{name}, {work}": row for work, row in bench.against_reference().items()}
        else:
            overrides = [
                f"model={name}",
                f"recipe={config.recipe.name}",
                f"trainer.accelerator={device.type}",
            ]
            training: Any = OmegaConf.to_container(compose("train", overrides), resolve=True)
            rows[name] = bench.overhead(training, config.seconds)
    return {name: row for name, row in rows.items() if row}
