"""From a command's plain configuration to its objects."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.strategies import DDPStrategy

from zoo.config import call, instantiate
from zoo.core.entry import MODES, Entry
from zoo.data.augment import Augment
from zoo.data.create import build_datamodule
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError, check_choice, check_number
from zoo.sensors.layout import as_layout, layout_name
from zoo.tracking.tracker import MlflowTracker, Tracker
from zoo.training.distributed import accelerator, layout
from zoo.training.memory import keep_freed_memory


def make_augment(config: Mapping[str, Any]) -> Augment:
    given = {key: value for key, value in config["augment"].items() if value is not None}
    return call(Augment, {**(config["model"].get("augment") or {}), **given}, "augment")


def equip(model: Entry, config: Mapping[str, Any]) -> None:
    """Give an entry the body, protocol and mode that it will be scored with."""
    protocol = config["protocol"] or model.protocols[0]
    check_choice("protocol", protocol, model.protocols)
    check_choice("mode", config["mode"], MODES)
    model.body = instantiate(config["body"], "body")
    model.protocol, model.mode = protocol, config["mode"]


def layout_suffix(config: Mapping[str, Any]) -> str:
    """What ``sensors=`` adds to the entry's name in a run's."""
    return "" if config.get("sensors") is None else f"-{layout_name(as_layout(config['sensors']))}"


def evaluation_label(config: Mapping[str, Any], model: Entry) -> str:
    seed = f"-seed{model.about['seed']}" if "seed" in model.about else ""
    return f"{model.name}{layout_suffix(config)}{seed}-on-{config['data']['name']}"


def make_data(config: Mapping[str, Any], model: Entry, augment: Augment | None = None) -> PoseDataModule:
    """One data set, or the ``parts`` of a mixture. Without ``augment`` nothing is trained on."""
    data = build_datamodule(
        config["data"],
        training=augment is not None,
        split=config.get("split", "test"),
        augment=augment or Augment(),
        seed=config.get("seed", 0),
        simulator=config.get("simulator", "basic"),
        **{key: config[key] for key in ("noise", "cache", "workers")},
    )
    return data.adapt_to(model)


def make_trainer(
    settings: Mapping[str, Any],
    model: Entry,
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
    files: CheckpointIO | None = None,
) -> Trainer:
    """A Trainer that prints and writes nothing but through its arguments. Processes meet here."""
    check_choice("trainer.precision", settings["precision"], ("32-true", "bf16-mixed", "16-mixed"))
    devices, nodes = layout(settings)
    if settings["threads"] is not None:
        check_number("trainer.threads", settings["threads"], 1, 4096, whole=True)
        torch.set_num_threads(settings["threads"])
    elif devices > 1 and "OMP_NUM_THREADS" not in os.environ and not torch.distributed.is_initialized():
        torch.set_num_threads(max(1, torch.get_num_threads() // devices))
    for library in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(library).setLevel(logging.ERROR)
    keep_freed_memory()
    alone = devices * nodes == 1
    ddp = {"find_unused_parameters": model.needs.idle_parameters, "broadcast_buffers": False}
    plugins: list[Any] = [LightningEnvironment()] if alone else []  # no need to ask a cluster about itself
    plugins += [files] if files else []
    trainer = Trainer(
        accelerator=accelerator(settings),
        devices=devices,
        num_nodes=nodes,
        strategy="auto" if alone else DDPStrategy(**ddp),  # type: ignore[arg-type]
        plugins=plugins,
        precision=settings["precision"],
        callbacks=list(callbacks),
        max_epochs=-1,
        reload_dataloaders_every_n_epochs=1,
        num_sanity_val_steps=0,
        logger=logger or False,
        log_every_n_steps=1,
        enable_checkpointing=files is not None,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    if not alone:
        trainer.strategy.setup_environment()
    return trainer


def make_tracker(settings: Mapping[str, Any], name: str, run_id: str | None = None) -> Tracker:
    check_choice("tracking.enabled", settings["enabled"], (True, False))
    if not settings["enabled"]:
        return Tracker()
    if settings["experiment"] in (None, ""):
        raise UserError("tracking.experiment is empty. Give it a name.")
    name = f"{settings['name'] or name} {settings.get('details', '')}".rstrip()
    return MlflowTracker(str(settings["experiment"]), name, run_id)
