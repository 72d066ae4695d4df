"""Scoring a checkpoint."""

import logging
from contextlib import ExitStack
from typing import Any

from zoo.core import checkpoint
from zoo.tracking.tracker import tracked
from zoo.training.cost import ScoringSpeed, record_cost
from zoo.training.folder import claim, write_config
from zoo.training.gallery import Gallery
from zoo.training.scoring import ScoringProgress, report, score, setting
from zoo.training.setup import equip, make_data, make_tracker, make_trainer
from zoo.training.tags import lineage_and_tests

log = logging.getLogger(__name__)


def evaluate(config: dict[str, Any]) -> None:
    """Do what a resolved ``conf/evaluate.yaml`` says."""
    model, split = checkpoint.load(config["ckpt"]), config["split"]
    equip(model, config)
    data = make_data(config, model)
    speed, gallery = ScoringSpeed(), Gallery(model, data, config["pictures"])
    trainer = make_trainer(config["trainer"], model, [speed, ScoringProgress()])
    seed = f"-seed{model.about['seed']}" if "seed" in model.about else ""
    label = f"{model.name}{seed}-on-{config['data']['name']}"
    with ExitStack() as stack:
        folder = stack.enter_context(claim(config["out"], label)) if trainer.is_global_zero else None
        for name in data.test_sets:
            data.clips(split, [name])
            seen = sorted(data.parts[name].people(split) & set(model.about.get("people", ())))
            if seen:
                log.warning(
                    f"{len(seen)} subject(s) of '{name}' ({', '.join(seen[:3])}) took part in this "
                    "checkpoint's training or validation, so the scores flatter it."
                )
        for line in data.summary():
            log.info(line)
        if folder is None:
            score(trainer, model, data, split, gallery)
            return
        tracker = stack.enter_context(tracked(make_tracker(config["tracking"], label)))
        tracker.describe({"command": "evaluate", **setting(model, data, split)}, config)
        tracker.describe(lineage_and_tests(model, data, split), {})
        scores = score(trainer, model, data, split, gallery)
        tracker.attach(write_config(folder, config))
        facts = record_cost(tracker, trainer, model, speed)
        report(folder, tracker, model, data, split, scores, gallery, **facts, checkpoint=str(config["ckpt"]))
