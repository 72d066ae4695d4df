"""A user's own motion: any mix of readable files, split by whatever tells its subjects apart."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from zoo.data.sources.base import Source, Take, find_files, root_path
from zoo.data.sources.naming import find_naming
from zoo.data.sources.subjects import known_person
from zoo.data.sources.transpose import people_in_pt
from zoo.errors import UserError, check_number
from zoo.formats.datasets import gaip
from zoo.formats.detect import KNOWN, format_of, read_motions
from zoo.formats.motion import amc, mvnx
from zoo.formats.motion.base import MAX_FPS, MIN_FPS
from zoo.formats.motion.bvh import BvhOptions

HELD_OUT = 0.15
"""The share of the subjects in the test split, and in the validation split. Each gets at least one."""

_MOSTLY_SINGLE = 0.75  # subjects a file, above which the names may be those of takes
_SUFFIXES = {".amc", ".bvh", ".mvnx", ".npy", ".npz", ".pkl", ".pt"}
_SPLIT_FOLDERS = {
    "train": "train",
    "training": "train",
    "val": "val",
    "valid": "val",
    "validation": "val",
    "test": "test",
}
_STRAYS = "(unknown)"  # the subject of the few files that do not follow the others' naming

log = logging.getLogger(__name__)


class Folder(Source):
    """``test`` and ``val`` name subjects. ``fps``, ``joints``, ``up`` and ``unit`` are ``zoo.read``'s."""

    expected = f"motion files ({KNOWN}) in data.root or below it."

    def __init__(
        self,
        root: str,
        test: Sequence[str] = (),
        val: Sequence[str] = (),
        fps: float | None = None,
        joints: Mapping[str, str] | None = None,
        up: str | None = None,
        unit: str | float | None = None,
    ) -> None:
        if fps is not None:
            check_number("data.fps", fps, MIN_FPS, MAX_FPS)
        self.root, self.fps, self.rig = root_path(root), fps, BvhOptions(joints or {}, up, unit)
        self.chosen = {
            split: [str(name) for name in (names if isinstance(names, list | tuple) else [names])]
            for split, names in (("test", test or ()), ("val", val or ()))
        }
        self._published: dict[str, set[str]] = {}  # the subjects who are known from other data sets
        self._bytes = Counter[str]()
        self._rule, self._doubts = "", list[str]()  # how the subjects were told apart

    def settings(self) -> object:
        return [self.fps, sorted(self.rig.joints.items()), self.rig.up, self.rig.unit]

    def takes(self) -> list[Take]:
        paths = [self.root] if self.root.is_file() else find_files(self.root, None, self.expected)
        kinds = {path: _kind(path) for path in paths}
        paths = [path for path in paths if _is_take(path, kinds[path])]
        names = [path.relative_to(self.root).as_posix() if path != self.root else path.name for path in paths]
        known = [known_person(path, kinds[path]) for path in paths]
        subjects, self._rule, self._doubts = _subjects(names, known)
        takes, self._bytes = [], Counter()
        for path, name, subject, person in zip(paths, names, subjects, known, strict=True):
            if subject == person or kinds[path] == "pt":
                people = {person} if person else people_in_pt(path, name)
                self._published.setdefault(subject, set()).update(people)
            self._bytes[subject] += path.stat().st_size if path.exists() else 0
            finder = {"amc": amc.find_skeleton, "gaip": gaip.find_partner}.get(kinds[path] or "")
            files = (path, *filter(None, [finder and finder(path)]))
            reader = mvnx.READER_VERSION if kinds[path] == "mvnx" else None
            takes.append(Take(name, subject, files, partial(read_motions, path, self.fps, self.rig), reader))
        return takes

    def people(self, subject: str) -> set[str]:
        return self._published.get(subject) or {f"folder/{self.root.absolute().name}/{subject}"}

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        subjects = sorted({subject for _, subject in takes})
        given: dict[str, str] = {}
        for split, names in self.chosen.items():
            for name in names:
                subject = _named(name, takes, split)
                if given.setdefault(subject, split) != split:
                    raise UserError(f"{name} is in data.test and in data.val. Take one out.")
        splits = [given.get(subject) or _split_folder(name) for name, subject in takes]
        # A hash orders the subjects, so that new files move few others. The largest is kept for training.
        free = {
            subject for (_, subject), split in zip(takes, splits, strict=True) if split in (None, "train")
        }
        order = sorted(
            free - {_STRAYS}, key=lambda subject: hashlib.sha256(subject.encode(errors="replace")).digest()
        )
        order.sort(key=max(order, key=self._bytes.__getitem__, default="").__eq__)
        for split in ("test", "val"):
            if split not in splits and (len(order) > 1 or (len(takes) == 1 and splits == [None])):
                count = max(1, min(round(HELD_OUT * len(subjects)), len(order) - 1))
                held, order = set(order[:count]), order[count:]
                splits = [split if who in held else own for (_, who), own in zip(takes, splits, strict=True)]
        result = [split or "train" for split in splits]
        if "val" not in result and result.count("train") > 1:  # two subjects: a take of the one trained on
            result[max(index for index, split in enumerate(result) if split == "train")] = "val"
        _report(takes, result, self._rule, self._doubts)
        return result


def _kind(path: Path) -> str | None:
    try:
        return format_of(path)
    except UserError:
        return None


def _is_take(path: Path, kind: str | None) -> bool:
    """Files that look like motion count even if they are broken, so that they are reported."""
    if kind == "gaip" and gaip.holds_readings(path):
        return gaip.find_partner(path) is None
    if kind is None:
        return path.suffix.lower() in _SUFFIXES and not re.search(r"^shape$|_stagei$", path.stem)
    return kind != "asf"


def _split_folder(name: str) -> str | None:
    return _SPLIT_FOLDERS.get(name.partition("/")[0].lower()) if "/" in name else None


def _subjects(names: list[str], known: list[str | None]) -> tuple[list[str], str, list[str]]:
    """Each file's subject, the rule that gave them, and warnings. Published sets keep their own subjects."""
    own = [name for name, person in zip(names, known, strict=True) if person is None]
    inner = [name.partition("/")[2] if _split_folder(name) else name for name in own]
    tested = "test" in map(_split_folder, names)  # the user has chosen, and is only overruled by numbers
    naming = find_naming(inner, fewest=1 if any(known) else 2, numbers_only=tested)
    found = {name: _file(name) for name in own}
    if naming:
        found = {name: subject or _STRAYS for name, subject in zip(own, naming.subjects, strict=True)}
    if tested:  # there, a file's folder gives its split
        found = {name: _file(name) if subject == _STRAYS else subject for name, subject in found.items()}
    subjects = [person or found[name] for name, person in zip(names, known, strict=True)]
    if len(set(subjects)) < 2:
        subjects = list(map(_file, names))

    doubts, remedy = [], "Give each person a sub-folder, named as in subject1."
    alone = [name for name, subject in zip(names, subjects, strict=True) if subject == _file(name)]
    if tested:
        doubts += _on_both_sides(own, inner)
    elif len(alone) > 1:
        doubts.append(
            f"the names do not tell subjects apart, so each file counts as one ({_some(alone)}). If a person "
            f"is in several, test scores will flatter. {remedy}"
        )
    elif naming and len(set(naming.subjects)) > max(1, _MOSTLY_SINGLE * len(own)):
        doubts.append(
            "nearly each file counts as one subject. If a person is in several, test scores will flatter. "
            + remedy
        )
    if strays := [name for name in own if found[name] == _STRAYS]:
        doubts.append(
            f"{len(strays)} file(s) do not name a subject as the others do, and are trained on: "
            f"{_some(strays)}. If one is of a test subject, scores will flatter: rename it."
        )
    if naming and naming.rival:
        doubts.append(
            f"if the people are {_some(list(naming.rival))} instead, test scores will flatter. {remedy}"
        )
    return subjects, naming.rule if naming else "", doubts


def _file(name: str) -> str:
    return name.rpartition(".")[0] or name  # one take in two formats is one subject


def _on_both_sides(names: list[str], inner: list[str]) -> list[str]:
    """A warning if what looks like a person's name is both inside and outside of the folder ``test``."""
    naming = find_naming(inner)
    sides: dict[bool, set[str]] = {True: set(), False: set()}
    for name, subject in zip(names, naming.subjects if naming else (), strict=False):
        sides[_split_folder(name) == "test"] |= {subject} if subject else set()
    both = sorted(sides[True] & sides[False])
    return [f"if {_some(both)} are people, test scores will flatter: they are in other splits too."] * bool(
        both
    )


def _named(name: str, takes: Sequence[tuple[str, str]], split: str) -> str:
    """The subject of that name, or else the only one in the folder of that name."""
    subjects = sorted({subject for _, subject in takes})

    def plain(text: str) -> str:
        return re.sub(r"(?<!\d)0+(?=\d)", "", text.lower())  # the command line reads 02 as the number 2

    for spelling in (str, plain, lambda text: plain(text.rpartition("/")[2])):
        found = [subject for subject in subjects if spelling(subject) == spelling(name)]
        if len(found) == 1:
            return found[0]
    if len(inside := {subject for take, subject in takes if f"/{name}/".lower() in f"/{take}".lower()}) == 1:
        return inside.pop()
    raise UserError(f"data.{split} names {name}, which is not one of the subjects: {_some(subjects)}.")


def _report(takes: Sequence[tuple[str, str]], splits: list[str], rule: str, doubts: list[str]) -> None:
    who = {
        split: sorted({subject for (_, subject), own in zip(takes, splits, strict=True) if own == split})
        for split in ("train", "val", "test")
    }
    log.info(
        f"folder: {f'subjects go by {rule}. ' if rule else ''}Subjects by split: "
        + "; ".join(f"{k}: {_some(names) or 'none'}" for k, names in who.items())
    )
    if not all(who.values()):
        log.warning("folder: training needs at least three usable files, one for each split.")
    for doubt in doubts:
        log.warning(f"folder: {doubt}")


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
