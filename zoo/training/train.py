"""A training run: prepare, fit, and test the best checkpoint."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

import torch

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.fitting import describe_training, prepare_once
from zoo.core.layouts import with_layout
from zoo.core.recipe import make_recipe
from zoo.core.registry import DESCRIPTIVE, build
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError, check_choice, check_number
from zoo.tracking.tracker import Tracker, tracked
from zoo.training.callbacks import SeedEachStep, StopIfNotFinite, TrainingProgress, ValidateSavedWeights
from zoo.training.checkpoints import RunCheckpoints
from zoo.training.cost import ScoringSpeed, origin, record_cost
from zoo.training.distributed import from_first, is_first
from zoo.training.folder import as_begun, claim, earlier_record, write_config, write_record
from zoo.training.gallery import Gallery
from zoo.training.logger import RunLogger
from zoo.training.scoring import ScoringProgress, report, score, setting
from zoo.training.setup import equip, layout_suffix, make_augment, make_data, make_tracker, make_trainer
from zoo.training.tags import lineage_and_tests
from zoo.training.threads import training_threads

log = logging.getLogger(__name__)


def train(config: dict[str, Any], typed: Sequence[str] = ()) -> None:
    """Do what a resolved ``conf/train.yaml`` says.

    ``typed`` names the entry's settings that the user gave outright: with ``init``, only they replace the
    checkpoint's.
    """
    check_number("seed", config["seed"], 0, 2**32 - 1, whole=True)
    check_choice("resume", config["resume"], (True, False))
    check_number("trainer.save_minutes", config["trainer"]["save_minutes"], 0)
    with ExitStack() as stack:
        folder = (
            stack.enter_context(claim(config["out"], _label(config), config["resume"]))
            if is_first()
            else None
        )
        start = None if config["init"] is None else checkpoint.fetch(config["init"])
        if config["finetune"] is None:
            _run(as_begun(config), folder, start, typed)
            return
        second, changed = _finetuning(config)
        config, second = as_begun(config, "pretrain"), as_begun(second)
        _, data = _assemble(second, None, ())
        _check(
            data, data.trained_people() | _assemble(config, start, typed)[1].trained_people()
        )  # fail early
        log.info("Pre-training\n")
        start = _run(config, folder and folder / "pretrain", start, typed, "-pretrain")
        log.info("\nFine-tuning\n")
        _run(second, folder, start, changed)


def _run(
    config: dict[str, Any],
    folder: Path | None,
    start: dict[str, Any] | None,
    typed: Sequence[str],
    suffix: str = "",
) -> dict[str, Any]:
    """One MLflow run; returns its best checkpoint. Only the first process has a ``folder``."""
    model, data = _assemble(config, start, typed)
    progress, logger = TrainingProgress(), RunLogger(model)
    saving = RunCheckpoints(model, folder, logger, progress.watch, config["trainer"]["save_minutes"])
    speed, gallery = ScoringSpeed(), Gallery(model, data, config["pictures"])
    callbacks = [speed, StopIfNotFinite(), ValidateSavedWeights(), progress, *saving.callbacks()]
    callbacks += [SeedEachStep(config["seed"]), ScoringProgress()]
    trainer = make_trainer(config["trainer"], model, callbacks, logger, saving.files)
    begun = list(config["model"]), config["recipe"]  # what ``as_begun`` takes from the folder
    if config["resume"] and from_first(begun) != begun:
        raise UserError(f"out={config['out']} began with other defaults. Copy that folder to every machine.")
    _check(data, data.trained_people() | set(model.about.get("people", ())))
    parameters = sum(parameter.numel() for parameter in model.parameters())
    model.recipe, model.default_augment = make_recipe(config), data.augment
    describe_training(model, data, trainer.world_size)
    model.recipe = recipe = model.recipe if parameters else replace(model.recipe, steps=0)
    model.about["steps"] = recipe.steps
    resolved = {
        **config,
        "model": {"name": model.name, **model.settings},
        "recipe": asdict(recipe),
        "augment": asdict(data.augment),
        "trainer": {**config["trainer"], "devices": trainer.world_size},  # also where a launcher chose them
    }
    record = earlier_record(folder, resolved, data.fingerprint()) if folder else {}
    last = from_first(
        checkpoint.read(folder / "last.ckpt") if folder and (folder / "last.ckpt").exists() else None
    )
    _announce(model, data, parameters, trainer.world_size)

    tracker = (
        make_tracker(config["tracking"], _label(config) + suffix, record.get("mlflow_run"))
        if folder
        else Tracker()
    )
    with tracked(tracker):
        logger.tracker = tracker
        if folder:
            write_record(folder, resolved, data.fingerprint(), tracker.run_id or record.get("mlflow_run"))
            tracker.describe({"command": "train", **origin(model), **setting(model, data, "test")}, resolved)
            tracker.describe(lineage_and_tests(model, data, "test", start), {})
            tracker.attach(write_config(folder, resolved))
        resumed = last is not None and "training" in last
        if last is not None and resumed:
            model.load_state_dict(last["state_dict"])  # with the statistics, so prepare is not run again
            saving.resume(trainer, last)
            log.info(f"Resuming after step {trainer.global_step:,}.")
        with progress.watch.running():
            prepare_once(model, data)
        if recipe.steps and not saving.finished:
            trainer.fit_loop.epoch_loop.max_steps = recipe.steps  # known only once the processes have met
            data.epoch_length = lambda step: recipe.next_validation(step) - step
            with training_threads(model, config["trainer"]["threads"]):
                trainer.fit(model.train(), datamodule=data, ckpt_path="last.ckpt" if resumed else None)
        elif folder and not recipe.steps:
            for name in ("best.ckpt", "last.ckpt"):
                checkpoint.save(model, folder / name)

        best = from_first(checkpoint.read(folder / "best.ckpt") if folder else {})
        model.load_state_dict(best["state_dict"])
        model.about = best["about"]
        model.about["train_seconds"], model.about["train_core_seconds"] = astuple(progress.watch)
        if folder:  # the best checkpoint cost the whole run
            checkpoint.save(model, folder / "best.ckpt")
        scores = score(trainer, model, data, "test", gallery)
        if folder:
            facts = record_cost(tracker, trainer, model, speed)
            tracker.attach(folder / "best.ckpt")
            report(folder, tracker, model, data, "test", scores, gallery, **facts)
    return best


def _assemble(
    config: dict[str, Any], start: dict[str, Any] | None, typed: Sequence[str]
) -> tuple[Entry, PoseDataModule]:
    make_recipe(config)  # a mistake in it is reported before any data is converted
    torch.manual_seed(config["seed"])
    name = config["model"]["name"]
    if start is None:
        model = build(config["model"])
    elif start["entry"] != name:
        raise UserError(f"init={config['init']} holds entry '{start['entry']}'. Add model={start['entry']}.")
    else:
        overrides = {key: config["model"][key] for key in typed if key not in DESCRIPTIVE}
        model = checkpoint.restore(start, f"init={config['init']}", **overrides)
    if config.get("sensors") is not None and "sensors" in typed:
        raise UserError("sensors= and model.sensors= both set the layout. Leave one out.")
    model = with_layout(model, config.get("sensors"), trained=start is not None)
    equip(model, config)
    return model, make_data(config, model, make_augment(config))


def _check(data: PoseDataModule, people: set[str]) -> None:
    """Find out now, and not after the training, that a split is missing or a test would be unfair."""
    for name in data.shares:
        data.clips("train", [name])
    data.clips("val")
    for name in data.test_sets:
        data.clips("test", [name])
    data.check_unseen(people)


def _finetuning(config: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The configuration of the second run, and the entry's settings that it changes."""
    plan, model, recipe = config["finetune"], config["model"], config["recipe"]["name"]
    if not isinstance(plan, dict) or "train" not in plan or "parts" not in config["data"]:
        raise UserError(
            "finetune needs a mixture as data, and a key 'train'. To start from a file, use init=."
        )
    own = {**(model.get("recipes") or {}).get(recipe, {}), **plan.get("recipes", {}).get(recipe, {})}
    changed = plan.get("model", {})
    data = {**config["data"], "train": plan["train"], "test": plan.get("test", config["data"]["test"])}
    return {**config, "data": data, "model": {**model, **changed, "recipes": {recipe: own}}}, list(changed)


def _label(config: dict[str, Any]) -> str:
    name = (config.get("experiment") or config["model"]["name"]) + layout_suffix(config)
    return f"{name}-{config['data']['name']}-{config['recipe']['name']}-seed{config['seed']}"


def _announce(model: Entry, data: PoseDataModule, parameters: int, processes: int) -> None:
    recipe = model.recipe
    width = f", width {model.settings['hidden']}" if "hidden" in model.settings else ""
    plan = (
        f"{recipe.steps:,} steps of {recipe.batch} x {recipe.frames} frames" if recipe.steps else "no steps"
    )
    each = f" on each of {processes} processes" if processes > 1 and recipe.steps else ""
    log.info(f"{model.name}, recipe {recipe.name}{width}: {parameters:,} parameters, {plan}{each}")
    for line in data.summary():
        log.info(line)
