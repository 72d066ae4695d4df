"""``data=recordings``: recordings split into the sensors that an entry is given, and those that judge it."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import torch
from torch import Tensor

from zoo.body.rotations import angle_between
from zoo.errors import UserError, check_choice, check_numbers
from zoo.formats.imu.rig import read_rig
from zoo.formats.motion.base import MAX_SECONDS
from zoo.recordings.find import DERIVED_SUFFIXES, SUFFIXES
from zoo.recordings.read import read_worn
from zoo.recordings.readings import Recording
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import DEFAULT_FACING, MAX_ROTATION
from zoo.sensors.layout import ALL_SENSORS, as_layout

RIG = "rig.yaml"
MAX_RECORDINGS = 1000

log = logging.getLogger(__name__)


def only_for_evaluate(**settings: Any) -> NoReturn:
    """The ``_target_`` of ``data=recordings``. ``evaluate`` only looks at its name; others are refused."""
    raise UserError(
        "data=recordings has sensor readings but no true poses, so it cannot be trained on, converted or "
        "mixed with other data. Use it alone, as in imu-zoo evaluate ckpt=livepose data=recordings."
    )


@dataclass(frozen=True)
class Trial:
    """One recording, and what is scored in it."""

    name: str
    recording: Recording  # every sensor that was worn; a silent one repeats its last reading
    inputs: Recording  # the given sensors; a silent one reads NaN
    reference: tuple[str, ...]
    span: slice  # of frames
    scored: Tensor  # (T, reference), true within the span, where neither it nor an input is silent
    digest: str  # of the readings and of what is scored


class Trials:
    """The recordings under ``root``. The arguments are the keys of ``conf/data/recordings.yaml``."""

    def __init__(
        self,
        root: str,
        only: str | Sequence[str] | None = None,
        reference: str | Sequence[str] | None = None,
        seconds: Sequence[float] | None = None,
    ) -> None:
        if seconds is not None:
            check_numbers("data.seconds", seconds, 2, 0, MAX_SECONDS)
            if seconds[0] >= seconds[1]:
                raise UserError(f"data.seconds={seconds} must start before it ends.")
        self.root, self.seconds = Path(str(root)).expanduser(), seconds
        self.reference = ALL_SENSORS if reference is None else as_layout(reference, "data.reference")
        self.folders = _folders(self.root)
        if only is not None:
            names = [str(name) for name in (only if isinstance(only, list | tuple) else [only])]
            if not names:
                raise UserError("data.only is empty. Name a recording, or leave it out.")
            for name in names:
                check_choice("data.only", name, self.folders)
            self.folders = {name: folder for name, folder in self.folders.items() if name in names}
        self.skipped: dict[str, str] = {}  # the cause, by name

    def read(self, given: Sequence[str]) -> Iterator[Trial]:
        """One at a time, those that can judge an entry with the ``given`` sensors. There is at least one."""
        self.skipped = {}
        for name, folder in self.folders.items():
            trial = self._trial(name, folder, given)
            if isinstance(trial, Trial):
                yield trial
            else:
                self.skipped[name] = trial
                log.warning(f"Skipped {name}: {trial}.")
        if len(self.skipped) == len(self.folders):
            raise UserError(
                f"{self.root}: no recording is left to score. One must have the entry's sensors "
                f"({', '.join(given)}) and at least one more. Check the rigs, sensors= and the data options."
            )

    def _trial(self, name: str, folder: Path, given: Sequence[str]) -> Trial | str:
        """The trial, or else why there is none. A recording that cannot be read is an error."""
        if not (folder / RIG).is_file():
            return f"it has no {RIG}"
        recording = read_worn(folder, folder / RIG, given=given)
        if missing := [site for site in given if site not in recording.sensors]:
            return f"it has no sensor on {', '.join(missing)}"
        spare = [site for site in recording.sensors if site in self.reference and site not in given]
        if not spare:
            return "it has no sensor left as a reference"
        _check_heading(folder / RIG, given)
        frames, inputs, held = len(recording.orientation), recording.select(given), _held(recording)
        if self.seconds is None:
            start, stop = first_movement(held.orientation), frames
        else:
            start, stop = (min(round(second * FPS), frames) for second in self.seconds)
        if start == stop:
            return "nothing moves in it" if self.seconds is None else "it has no frame within data.seconds"
        scored = torch.zeros(frames, len(spare), dtype=torch.bool)
        scored[start:stop] = True
        scored &= _heard(recording.select(spare)) & _heard(inputs).all(1, keepdim=True)
        present = scored.any(0)
        if not present.any():
            return "all frames to be scored lie in gaps"
        reference = tuple(site for site, kept in zip(spare, present, strict=True) if kept)
        digest = _digest(folder, f"{reference} {start} {stop}")
        return Trial(name, held, inputs, reference, slice(start, stop), scored[:, present], digest)


def first_movement(orientation: Tensor) -> int:
    """The first frame of (T, S, 3, 3) in which a sensor has turned too far to count as still; T if none."""
    moved = (angle_between(orientation[0], orientation) > MAX_ROTATION).any(1)
    return int(moved.nonzero()[0]) if moved.any() else len(moved)


def _heard(recording: Recording) -> Tensor:
    """(T, S), false while a sensor is silent."""
    return recording.acceleration.isfinite().all(-1)


def _held(recording: Recording) -> Recording:
    """With a silent sensor at its last reading, or before that at its first."""
    heard = _heard(recording)
    latest = (torch.arange(len(heard))[:, None] * heard).cummax(0).values
    index = latest.maximum(heard.int().argmax(0)), torch.arange(heard.shape[1])
    return replace(
        recording, orientation=recording.orientation[index], acceleration=recording.acceleration[index]
    )


def _folders(root: Path) -> dict[str, Path]:
    if (root / RIG).is_file():
        return {root.resolve().name: root}
    layout = f"Give a folder with a recording's files and its {RIG}, or a folder of such folders."
    if not root.is_dir():
        raise UserError(f"data.root={root} is not a folder. {layout}")
    folders = sorted(path for path in root.iterdir() if path.is_dir() and not path.name.startswith("."))
    if len(folders) > MAX_RECORDINGS:
        raise UserError(f"data.root={root}: over the limit of {MAX_RECORDINGS} recordings. Split it up.")
    if not any((folder / RIG).is_file() for folder in folders):
        raise UserError(f"data.root={root}: there is no {RIG} in it or in its sub-folders. {layout}")
    return {folder.name: folder for folder in folders}


def _check_heading(rig: Path, given: Sequence[str]) -> None:
    """Headings that are kept take the facing from one sensor, which must not be a reference."""
    window = read_rig(rig).calibration
    facing = window and window.headings == "keep" and (window.facing or DEFAULT_FACING)
    if isinstance(facing, dict) and set(given) - set(facing) and (first := next(iter(facing))) not in given:
        raise UserError(
            f"{rig}: the facing comes from {first}, which the entry is not given. List a given sensor first "
            "in calibration.facing, or leave out calibration.headings."
        )


def _digest(folder: Path, scored: str) -> str:
    """From the files, since calibrated readings differ between machines in their last bits."""
    digests = []
    suffixes = (*SUFFIXES, *DERIVED_SUFFIXES, ".zip")
    for path in folder.rglob("[!.]*"):
        if path == folder / RIG or (path.suffix.lower() in suffixes and path.is_file()):
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return hashlib.sha256(" ".join([*sorted(digests), scored]).encode()).hexdigest()
