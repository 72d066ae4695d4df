"""AMASS: many optical data sets as SMPL parameters. Its splits are made of whole subsets."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from zoo.data.sources.base import Source, Take, find_files, refused, root_path
from zoo.data.sources.subjects import amass_person, amass_subject, amass_subset
from zoo.errors import UserError, check_choice, check_number
from zoo.formats.datasets.amass import read_amass, stated_fps
from zoo.formats.motion.base import MAX_FPS, MIN_FPS, Motion

log = logging.getLogger(__name__)


class Amass(Source):
    """``subsets`` lists each split's. ``fps`` overrides the files' rate: one number, or one by subset.

    With ``only_fps``, a file is left out unless its rate, rounded down, is in that list.
    """

    expected = (
        "AMASS folders such as CMU/01/01_01_poses.npz (SMPL+H) or ..._stageii.npz (SMPL-X), of those in "
        "data.subsets. Register at amass.is.tue.mpg.de, unpack them in one folder, and point data.root at it."
    )

    def __init__(
        self,
        root: str,
        subsets: Mapping[str, Sequence[str]],
        fps: float | Mapping[str, float] | None = None,
        only_fps: Sequence[int] | None = None,
    ) -> None:
        self.root, self.splits = root_path(root), dict[str, str]()
        if not isinstance(subsets, Mapping):
            raise UserError(
                "data.subsets has a list for each split. Set one as data.subsets.train=[CMU,KIT]."
            )
        for split, names in subsets.items():
            check_choice("data.subsets", split, ("train", "val", "test"))
            for name in map(_usual, [names] if isinstance(names, str) else names or ()):
                if self.splits.setdefault(name, split) != split:
                    raise UserError(
                        f"data.subsets has {name} in {self.splits[name]} and in {split}. Take one out."
                    )
        rates = fps if isinstance(fps, Mapping) else {} if fps is None else dict.fromkeys(self.splits, fps)
        self.rates = {_usual(name): rate for name, rate in rates.items()}
        for name, rate in self.rates.items():
            check_choice("data.fps", name, self.splits)
            check_number("data.fps", rate, MIN_FPS, MAX_FPS)
        if only_fps is not None and not (isinstance(only_fps, list | tuple) and only_fps):
            raise UserError(f"data.only_fps={only_fps} must be a list of rates, as [120,60], or null.")
        for rate in only_fps or ():
            check_number("data.only_fps", rate, MIN_FPS, MAX_FPS, whole=True)
        self.only_fps = only_fps

    def settings(self) -> object:
        return sorted(self.rates.items())

    def takes(self) -> list[Take]:
        takes, names, found, other_rates = [], set(), Counter[str](), Counter[str]()
        doubtful = Counter[str]()
        paths = find_files(self.root, {".npz"}, self.expected)
        in_smpl_h = {_name(path) for path in paths if not _is_smpl_x(path)}
        for path in paths:
            if re.search("^shape$|_stagei$", path.stem.lower()):  # a subject's shape alone
                continue
            subject, name = amass_subject(path), _name(path)
            subset = subject.partition("/")[0]
            second = name in names or (_is_smpl_x(path) and name in in_smpl_h)  # SMPL+H's rates are right
            found[subset] += 1
            if subset in self.splits and second:
                takes.append(refused(path, "this sequence was already found in another file."))
            elif subset in self.splits and self._at_another_rate(path, subset):
                other_rates[subset] += 1
            elif subset in self.splits:
                takes.append(Take(name, subject, (path,), partial(self._read, path, subset)))
                if _is_smpl_x(path) and subset not in self.rates:
                    doubtful[subset] += 1
            if not second:
                names.add(name)
        if doubtful:
            log.warning(
                f"amass: {doubtful.total()} file(s) of {', '.join(doubtful)} are of the SMPL-X release, "
                "where many wrongly state 120 Hz and so play at a wrong speed. True rates vary within a "
                "subset, so data.fps cannot mend them all. Use the SMPL+H release."
            )
        if other_rates and not takes:
            raise UserError(
                f"No file in {self.root} has a rate in data.only_fps={self.only_fps}. Set it to null."
            )
        if other_rates:
            counts = ", ".join(f"{count} of {subset}" for subset, count in other_rates.items())
            log.info(f"amass: files at a rate not in data.only_fps, so left out: {counts}.")
        if unused := sorted(found.keys() - self.splits.keys()):
            log.info(f"amass: not in data.subsets, so left out: {', '.join(unused)}.")
        if takes and (missing := [name for name in self.splits if name not in found]):
            log.warning(f"amass: in data.subsets, but not found: {', '.join(missing)}.")
        return takes

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return [self.splits[subject.partition("/")[0]] for _, subject in takes]

    def person(self, subject: str) -> str:
        return amass_person(subject)

    def _at_another_rate(self, path: Path, subset: str) -> bool:
        if self.only_fps is None:
            return False
        rate = self.rates.get(subset) or stated_fps(path)  # a file without one is reported when it is read
        return rate is not None and rate // 1 not in self.only_fps

    def _read(self, path: Path, subset: str) -> list[Motion]:
        return [replace(read_amass(path, self.rates.get(subset)), notes=[])]  # ``takes`` warns once for all


def _is_smpl_x(path: Path) -> bool:
    return path.stem.lower().endswith("_stageii")


def _name(path: Path) -> str:
    """Of a sequence, in either release."""
    subset = amass_subject(path).partition("/")[0]
    return f"{subset}/{path.parent.name}/{re.sub('_(poses|stageii)$', '', path.stem)}"


def _usual(name: object) -> str:
    return amass_subset(str(name)) or str(name)
