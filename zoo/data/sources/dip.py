"""The field's two test sets with real IMUs: DIP-IMU, and TotalCapture as the DIP authors prepared it."""

import logging
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from zoo.data.sources.base import Source, Take, find_files, refused, root_path
from zoo.data.sources.subjects import dip_subject, totalcapture_subject
from zoo.errors import UserError, check_choice, check_number
from zoo.formats.datasets.dip import read_dip
from zoo.formats.motion.base import Motion
from zoo.sensors.layout import SENSORS

DIP_TEST = ("s_09", "s_10")
DIP_VALIDATION = ("s_01/05", "s_03/05", "s_07/04")
DIP_TEST_FILES = 19
_TOTALCAPTURE_SUBJECTS = ("s1", "s2", "s3", "s4", "s5")

log = logging.getLogger(__name__)


def dip_split(take: str) -> str:
    """The published split of a take such as ``s_01/05``."""
    return "test" if take.partition("/")[0] in DIP_TEST else "val" if take in DIP_VALIDATION else "train"


class _Pickles(Source):
    """A pickle for each take."""

    root: Path

    def takes(self) -> list[Take]:
        takes: dict[object, Take] = {}
        for path in find_files(self.root, {".pkl"}, self.expected):
            subject = self.subject(path)
            name = f"{subject}/{path.stem.lower().removeprefix(f'{subject}_')}"
            if subject is None:
                takes[path] = refused(path, "neither its name nor its folder's tells its subject.")
            elif name in takes:
                takes[path] = refused(path, "this take was already found in another folder.")
            else:
                takes[name] = Take(name, subject, (path,), partial(self._read, path))
        return list(takes.values())

    @abstractmethod
    def subject(self, path: Path) -> str | None: ...

    @abstractmethod
    def prepare(self, motion: Motion) -> Motion: ...

    def _read(self, path: Path) -> list[Motion]:
        motion = read_dip(path)
        if dead := [name for name in SENSORS if name not in motion.measured]:  # it would be scored as real
            raise UserError(f"{path}: the {dead[0]} sensor has no valid reading.")
        return [self.prepare(motion)]


class DipImu(_Pickles):
    """``trim`` frames are dropped at each end of a take, as TransPose and its followers do."""

    expected = (
        "DIP-IMU's folders s_01 to s_10, with files such as s_09/01_a.pkl. Register at dip.is.tue.mpg.de, "
        "unpack the data set and the archives inside it, and point data.root at it."
    )

    def __init__(self, root: str, trim: int = 6) -> None:
        check_number("data.trim", trim, 0, whole=True)
        self.root, self.trim = root_path(root), trim

    def settings(self) -> object:
        return self.trim

    def subject(self, path: Path) -> str | None:
        return dip_subject(path)

    def prepare(self, motion: Motion) -> Motion:
        kept = slice(self.trim, max(self.trim, len(motion.rotations) - self.trim))
        measured = {
            name: (orientation[kept], acceleration[kept])
            for name, (orientation, acceleration) in motion.measured.items()
        }
        return replace(motion, rotations=motion.rotations[kept], measured=measured)

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        splits = [dip_split(name) for name, _ in takes]
        if 0 < splits.count("test") != DIP_TEST_FILES:
            log.warning(
                f"dip_imu: {splits.count('test')} test files, where the published set has {DIP_TEST_FILES}."
            )
        return splits

    def person(self, subject: str) -> str:
        return f"dip_imu/{subject}"


class TotalCapture(_Pickles):
    """All of it is a test set, unless ``finetune``: then s4 and s5 are, and s1 to s3 are split 70 to 30."""

    expected = (
        "TotalCapture as prepared by the DIP authors, with files such as s1_acting1.pkl. Get access to "
        "TotalCapture at cvssp.org/data/totalcapture, fetch those files under Downloads at "
        "dip.is.tue.mpg.de, and point data.root at them. The original release is data=totalcapture_raw."
    )

    def __init__(self, root: str, finetune: bool = False, remove_mean: bool = False) -> None:
        check_choice("data.finetune", finetune, (False, True))
        check_choice("data.remove_mean", remove_mean, (False, True))
        self.root, self.finetune, self.remove_mean = root_path(root), finetune, remove_mean

    def settings(self) -> object:
        return self.remove_mean

    def subject(self, path: Path) -> str | None:
        return totalcapture_subject(path)

    def prepare(self, motion: Motion) -> Motion:
        if self.remove_mean:
            motion.measured = {name: (o, a - a.mean(0)) for name, (o, a) in motion.measured.items()}
        return motion

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        counts = Counter(subject for _, subject in takes)
        each = ", ".join(f"{counts[subject]} of {subject}" for subject in _TOTALCAPTURE_SUBJECTS)
        log.info(f"totalcapture: {len(takes)} takes: {each}.")
        if missing := [subject for subject in _TOTALCAPTURE_SUBJECTS if not counts[subject]]:
            log.warning(
                f"totalcapture: this copy has no take of {', '.join(missing)}, so scores on it cannot be "
                "compared with published ones. The whole set is under Downloads at dip.is.tue.mpg.de."
            )
        tuning = sorted(name for name, subject in takes if self.finetune and subject in ("s1", "s2", "s3"))
        splits = {name: "val" if index % 10 in (1, 4, 8) else "train" for index, name in enumerate(tuning)}
        return [splits.get(name, "test") for name, _ in takes]
