"""The scores of single clips, taken while a test set is scored."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from zoo.compare.clip_scores import CLIPS, FORMAT_VERSION, ClipScores, by_subject, write_clips
from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.loaders import processes
from zoo.data.pose import Pose
from zoo.metrics.average import Averages
from zoo.tracking.record import CLIPS_TAG, SUBJECTS_TAG
from zoo.tracking.tracker import Tracker

_MOST_SUBJECTS_IN_TAG = 12


class _ByClip(nn.Module):
    """Feeds a metric clip by clip, and keeps each one's scores. The errors are still computed only once."""

    def __init__(self, metric: Averages, found: dict[str, dict[str, float]]) -> None:
        super().__init__()
        self.metric, self.found = metric, found

    def update(self, pose: Pose, batch: Batch) -> None:
        for row, name in enumerate(batch.names):
            scores = self.metric(pose[row : row + 1], _row(batch, row))
            self.found[name] = {key: float(value) for key, value in scores.items() if "/" not in key}

    def compute(self) -> Any:
        return self.metric.compute()


@contextmanager
def scoring_clips(model: Entry, data: PoseDataModule, split: str, name: str) -> Iterator[list[ClipScores]]:
    """Around the test of one set, on every process. The list is filled when the block ends.

    It stays empty if the entry has metrics of its own, which may mean nothing for a single clip.
    """
    clips: list[ClipScores] = []
    found: dict[str, dict[str, float]] = {}
    plain = model.metrics

    def metrics(full: bool) -> nn.Module:
        metric = plain(full=full)
        return _ByClip(metric, found) if isinstance(metric, Averages) else metric

    vars(model)["metrics"] = metrics
    try:
        yield clips
    finally:
        del vars(model)["metrics"]
    shares = [found] * processes()[1]
    if len(shares) > 1:
        torch.distributed.all_gather_object(shares, found)
    found = {clip: scores for share in shares for clip, scores in share.items()}
    windows = [window for group in data.groups(split, [name]) for window in group]
    if len(found) == len(windows):
        for window in sorted(windows, key=lambda window: window.clip.name):
            clip = window.clip
            clips.append(ClipScores(clip.name, clip.take, clip.subject, window.length, found[clip.name]))


def record_clips(
    folder: Path, tracker: Tracker, sets: Mapping[str, list[ClipScores]], key: str, score: float
) -> None:
    """Write ``clips.csv``, and give it to the run. ``score`` is the first set's, in the metric ``key``."""
    if not any(sets.values()):
        return
    write_clips(folder / CLIPS, sets)
    tracker.attach(folder / CLIPS)
    tags: dict[str, object] = {CLIPS_TAG: FORMAT_VERSION}
    subjects = by_subject(next(iter(sets.values())), key, score)
    if 1 < len(subjects) <= _MOST_SUBJECTS_IN_TAG:
        tags[SUBJECTS_TAG] = json.dumps(
            {name[:100]: round(share.score, 4) for name, share in subjects.items()}
        )
    tracker.describe(tags, {})


def _row(batch: Batch, row: int) -> Batch:
    """One sequence, with its padding. With cameras, a batch never has more."""
    if len(batch.lengths) == 1:
        return batch
    values = {item.name: getattr(batch, item.name) for item in fields(batch)}
    each = {key: value for key, value in values.items() if isinstance(value, Tensor | tuple)}
    return replace(batch, **{key: value[row : row + 1] for key, value in each.items() if key != "sensors"})  # type: ignore[arg-type]
