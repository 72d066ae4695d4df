"""Scoring an entry on the test sets, and reporting the result."""

import json
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from zoo.compare.clip_scores import ClipScores
from zoo.compare.table import score_table
from zoo.core.entry import Entry
from zoo.data.datamodule import PoseDataModule
from zoo.errors import UserError
from zoo.files import write_text
from zoo.sensors.layout import SENSORS, in_standard_order, layout_name
from zoo.tracking.tracker import Tracker
from zoo.training.by_clip import record_clips, scoring_clips
from zoo.training.gallery import Gallery

FORMAT_VERSION = 1
"""Of ``metrics.json``."""

log = logging.getLogger(__name__)


class SetScores(NamedTuple):
    """The metrics of one test set."""

    whole: dict[str, float]
    clips: list[ClipScores]


Scores = dict[str, SetScores]


class ScoringProgress(Callback):
    """A bar for tests that take more than a moment."""

    def on_test_start(self, trainer: Trainer, module: LightningModule) -> None:
        hidden = None if trainer.is_global_zero else True
        self._bar = tqdm(
            desc="Scoring", total=trainer.num_test_batches[0], leave=False, delay=2, disable=hidden
        )

    def on_test_batch_end(self, *arguments: Any, **named: Any) -> None:
        self._bar.update()

    def on_test_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()


def score(trainer: Trainer, model: Entry, data: PoseDataModule, split: str, gallery: Gallery) -> Scores:
    """The metrics of each test set. Every process takes a share of the clips, and gets the whole result."""
    return {name: score_set(trainer, model, data, split, gallery, name) for name in data.test_sets}


def score_set(
    trainer: Trainer, model: Entry, data: PoseDataModule, split: str, gallery: Gallery, name: str
) -> SetScores:
    with gallery.watching(trainer, split, name), scoring_clips(model, data, split, name) as clips:
        trainer.test(model, data.scoring_loader(split, [name]), verbose=False)
    if not math.isfinite(model.scores[model.monitor]):
        raise UserError(
            f"Entry '{model.name}' gives poses that are not finite on '{name}'. Check its weights."
        )
    return SetScores(model.scores, clips)


def setting(model: Entry, data: PoseDataModule, split: str) -> dict[str, Any]:
    """Everything that must be equal before two results can be compared, and the entry's name."""
    layout = {} if model.needs.cameras else {"sensors": ",".join(in_standard_order(model.needs.sensors))}
    return {
        "model": model.name,
        **layout,
        **({"simulator": data.simulator} if model.needs.cameras else {}),
        "data": "+".join(data.test_sets),
        "data_fingerprint": data.fingerprint(data.test_sets),
        "split": split,
        "body": model.body.name,
        "protocol": model.protocol,
        "mode": model.mode,
        "noise": float(data.noise),
    }


def report(
    folder: Path,
    tracker: Tracker,
    model: Entry,
    data: PoseDataModule,
    split: str,
    results: Scores,
    gallery: Gallery,
    **more: Any,
) -> None:
    """Write ``metrics.json``, whose ``test`` holds the first set, and ``clips.csv``; log, print and draw."""
    scores = {name: result.whole for name, result in results.items()}
    first, *others = scores
    about = setting(model, data, split)
    content = {
        "format_version": FORMAT_VERSION,
        **about,
        **more,
        "test": {key: value for key, value in scores[first].items() if "/" not in key},
        "sets": {name: {"data": data.describe(name), **_nested(values)} for name, values in scores.items()},
    }
    write_text(folder / "metrics.json", json.dumps(content, indent=1))
    step = int(model.about.get("step", 0))
    for prefix, name in (("test", first), *((f"test_{name}", name) for name in others)):
        tracker.log({f"{prefix}/{key}": value for key, value in scores[name].items()}, step)
    tracker.attach(folder / "metrics.json")
    clips = {name: result.clips for name, result in results.items()}
    record_clips(folder, tracker, clips, model.monitor, scores[first][model.monitor])
    noise = f", sensor noise {data.noise:g}" if data.noise else ""
    words = f"{split} split, {model.protocol} protocol, {model.mode}, {about['body']} body{noise}"
    if "sensors" in about and set(model.needs.sensors) != set(SENSORS):
        words += f", sensors {layout_name(model.needs.sensors)}"
    if "predictions" in more:
        words = f"{more['predictions']} predictions, {words}"
    log.info(f"\n{model.name}: {words}\n")
    log.info(score_table(scores) + "\n")
    for name in scores:
        log.info(f"{name}: {data.describe(name)}")
    for path in gallery.draw(folder, words, scores):
        tracker.attach(path)
    log.info(f"Files: {folder}")


def _nested(values: Mapping[str, float]) -> dict[str, Any]:
    tree: dict[str, Any] = {"mean": {}}
    for key, value in values.items():
        *path, leaf = key.split("/")
        node = tree
        for name in path or ["mean"]:
            node = node.setdefault(name, {})
        node[leaf] = value
    return tree
