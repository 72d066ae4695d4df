"""Scoring a checkpoint, or the predictions of outside code."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Trainer

from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.layouts import with_layout
from zoo.data.batch import Needs
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError
from zoo.tracking.tracker import Tracker, tracked
from zoo.training.cost import ScoringSpeed, record_cost
from zoo.training.folder import claim, write_config
from zoo.training.gallery import Gallery
from zoo.training.predictions import OutsideEntry, identity, layout_of_predictions, open_predictions
from zoo.training.real_sensors import evaluate_recordings, is_recordings
from zoo.training.scoring import ScoringProgress, report, score, score_set, setting
from zoo.training.setup import equip, evaluation_label, make_data, make_tracker, make_trainer
from zoo.training.tags import lineage_and_tests

log = logging.getLogger(__name__)


def evaluate(config: dict[str, Any]) -> None:
    """Do what a resolved ``conf/evaluate.yaml`` says."""
    given = {key for key in ("ckpt", "predictions", "name") if config.get(key) is not None}
    if is_recordings(config["data"]):
        evaluate_recordings(config)
    elif given == {"ckpt"}:
        _evaluate_checkpoint(config)
    elif given == {"predictions", "name"}:
        _evaluate_predictions(config)
    elif given == {"predictions"}:
        raise UserError("predictions= needs name=, which is what the method is called in reports.")
    elif "predictions" in given:
        raise UserError("ckpt= and predictions= are both given. Leave one out.")
    elif "ckpt" in given:
        raise UserError("name= goes with predictions=. To name the run of a checkpoint, use tracking.name=.")
    else:
        raise UserError("ckpt= is required, or else predictions= and name=. See imu-zoo evaluate --help.")


def _evaluate_checkpoint(config: dict[str, Any]) -> None:
    model, split = checkpoint.load(config["ckpt"]), config["split"]
    model = with_layout(model, config.get("sensors"), trained=True)
    equip(model, config)
    data = make_data(config, model)
    speed, gallery = ScoringSpeed(), Gallery(model, data, config["pictures"])
    trainer = make_trainer(config["trainer"], model, [speed, ScoringProgress()])
    with _folder(config, trainer, model) as folder:
        _warn_of_seen_subjects(model, data, split)
        with _record(config, folder, model, data, {}) as tracker:
            scores = score(trainer, model, data, split, gallery)
            if folder is not None:
                tracker.attach(write_config(folder, config))
                facts = {**record_cost(tracker, trainer, model, speed), "checkpoint": str(config["ckpt"])}
                report(folder, tracker, model, data, split, scores, gallery, **facts)


def _evaluate_predictions(config: dict[str, Any]) -> None:
    model, split = OutsideEntry(str(config["name"])), config["split"]
    folder_of_files = Path(config["predictions"]).expanduser()
    model.needs = Needs(sensors=layout_of_predictions(folder_of_files, config.get("sensors")))
    equip(model, config)
    data = make_data(config, model)
    gallery = Gallery(model, data, config["pictures"])
    trainer = make_trainer(config["trainer"], model, [ScoringProgress()])
    with _folder(config, trainer, model) as folder:
        predictions = open_predictions(folder_of_files, data, split)
        facts = {"predictions": "outside", "checkpoint_id": identity(predictions.values())}
        with _record(config, folder, model, data, facts) as tracker:
            scores = {}
            for name in data.test_sets:
                model.predictions = predictions[name]
                scores[name] = score_set(trainer, model, data, split, gallery, name)
            if folder is not None:
                tracker.attach(write_config(folder, config))
                report(folder, tracker, model, data, split, scores, gallery, **facts)


def _warn_of_seen_subjects(model: Entry, data: PoseDataModule, split: str) -> None:
    for name in data.test_sets:
        data.clips(split, [name])  # refuses an unknown or empty split
        seen = sorted(data.known_people(model.about, name, split))
        if seen:
            log.warning(
                f"{len(seen)} subject(s) of '{name}' ({', '.join(seen[:3])}) took part in this "
                "checkpoint's training or validation, so the scores flatter it."
            )


@contextmanager
def _folder(config: Mapping[str, Any], trainer: Trainer, model: Entry) -> Iterator[Path | None]:
    """The run's folder. Only the first process has one."""
    if not trainer.is_global_zero:
        yield None
        return
    with claim(config["out"], evaluation_label(config, model)) as folder:
        yield folder


@contextmanager
def _record(
    config: Mapping[str, Any],
    folder: Path | None,
    model: Entry,
    data: PoseDataModule,
    tags: Mapping[str, str],
) -> Iterator[Tracker]:
    """The run in MLflow, which the process with the folder keeps."""
    if folder is None:
        yield Tracker()
        return
    for line in data.summary():
        log.info(line)
    with tracked(make_tracker(config["tracking"], evaluation_label(config, model))) as tracker:
        tracker.describe({"command": "evaluate", **setting(model, data, config["split"]), **tags}, config)
        tracker.describe(lineage_and_tests(model, data, config["split"]), {})
        yield tracker
