"""The predictions of outside code: a folder of files that stands in for an entry while it is scored."""

import hashlib
import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from zoo.core.entry import Entry
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.pose import Pose
from zoo.data.split_files import INDEX, clips_as_scored, file_stems, listed_sensors
from zoo.errors import UserError
from zoo.formats.motion.prediction import SUFFIXES, read_prediction
from zoo.metrics.pose import posed
from zoo.sensors.layout import SENSORS, as_layout, layout_name
from zoo.training.prediction_checks import check_poses, inspect, paths_count, some

_LONGEST_NAME = 100

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Predictions:
    """The checked files of one test set."""

    files: Mapping[str, Path]  # by the name of the clip
    has_translation: bool


class OutsideEntry(Entry):
    """Looks its poses up by the names in a batch. Set ``predictions`` to those of the set being scored."""

    predictions: Predictions

    def __init__(self, name: str) -> None:
        super().__init__()
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise UserError(f"name= must be one line of 1 to {_LONGEST_NAME} characters.")
        self.name = name

    def infer(self, batch: Batch, mode: str = "offline") -> Pose:
        """The files' poses, whatever ``mode`` says: it only records how they were made."""
        device, frames = batch.acceleration.device, batch.acceleration.shape[1]
        poses = []
        for name in batch.names:
            motion = read_prediction(self.predictions.files[name])
            padded = torch.arange(frames).clamp(max=len(motion.rotations) - 1)
            translation: Tensor | None = None
            if self.predictions.has_translation:  # a file may lack it where the truth does too
                given = torch.zeros(frames, 3) if motion.translation is None else motion.translation[padded]
                translation = given.to(device)
            poses.append(posed(motion.rotations[padded].to(device), translation, self.body.offsets))
        return Pose.cat([pose.map(lambda tensor: tensor[None]) for pose in poses])


def layout_of_predictions(folder: Path, sensors: str | Sequence[str] | None) -> tuple[str, ...]:
    """The sensors that the outside code read: ``sensors``, or those in a copy of the clips' index, or six."""
    listed = listed_sensors(folder)
    if sensors is None:
        return listed or SENSORS
    layout = as_layout(sensors)
    if listed and not set(layout) <= set(listed):
        raise UserError(
            f"sensors={layout_name(layout)}, but {folder / INDEX} lists clips with {layout_name(listed)}. "
            "Give the sensors that the predictions were made from."
        )
    return layout


def open_predictions(folder: Path, data: PoseDataModule, split: str) -> dict[str, Predictions]:
    """By test set. Every file is read and compared with its clip, before anything is scored."""
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise UserError(f"predictions={folder} {cause}. Give a folder with a file for each clip.")
    opened = {}
    for name, subfolder in file_stems(data.test_sets).items():
        nested = len(data.test_sets) > 1 or (folder / subfolder).is_dir()
        clips = [clip.name for _, clip in data.clips(split, [name])]
        files = _match(folder / subfolder if nested else folder, clips, f"the {split} split of '{name}'")
        findings = [inspect(files[batch.names[0]], batch) for batch in clips_as_scored(data, split, name)]
        for note, count in Counter(note for found in findings for note in found.notes).items():
            log.warning(f"{name}, {count} of {len(files)} files: {note}.")
        check_poses(name, findings)
        opened[name] = Predictions(files, paths_count(name, findings))
    return opened


def identity(predictions: Collection[Predictions]) -> str:
    """A hash of the files, wherever they lie."""
    digest = hashlib.sha256()
    for clip, path in sorted(item for of_set in predictions for item in of_set.files.items()):
        with path.open("rb") as file:
            digest.update(clip.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _match(folder: Path, clips: Sequence[str], what: str) -> dict[str, Path]:
    """The one file of each clip."""
    if not folder.is_dir():
        raise UserError(f"{folder} is missing. With several test sets, each has a sub-folder of its name.")
    stems, paths = file_stems(clips), sorted(path for path in folder.iterdir() if path.name[0] != ".")
    found = defaultdict(list)
    for path in paths:
        if path.suffix.lower() in SUFFIXES:
            found[path.stem].append(path)
    strays = [path for stem in sorted(found.keys() - stems.values()) for path in found[stem]]
    if missing := sorted(set(stems.values()) - found.keys()):
        unread = [path for path in paths if path.stem in missing] or strays
        raise UserError(
            f"{folder} has no .npz or .bvh file for {len(missing)} of the {len(clips)} clips in {what}: "
            f"{some([Path(f'{stem}.npz') for stem in missing])}."
            + (f" It has {some(unread)}." if unread else "")
            + " Use the file names of `convert data=`, and its data and split options."
        )
    for stem in stems.values():
        if len(found[stem]) > 1:
            raise UserError(f"{folder} has several files for one clip: {some(found[stem])}. Keep one.")
    if strays:
        log.warning(
            f"{folder}: {len(strays)} file(s) match no clip in {what}, and are ignored: {some(strays)}."
        )
    return {clip: found[stem][0] for clip, stem in stems.items()}
