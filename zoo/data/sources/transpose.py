"""Data sets that were preprocessed for TransPose, PIP, PNP or GlobalPose."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from zoo.data.sources.base import Source, Take, find_files, root_path, with_validation
from zoo.data.sources.dip import DIP_TEST, DIP_TEST_FILES, dip_split
from zoo.data.sources.subjects import TOTALCAPTURE_TAKE
from zoo.errors import UserError
from zoo.formats.datasets.transpose import contents, read_pt

_SPLIT_WORDS = {
    "val": {"val", "valid", "vali", "validation"},
    "train": {"train", "training"},
    "test": {"test"},
}


class TransPoseFiles(Source):
    """A file with ``train``, ``val`` or ``test`` in its name is in that split.

    Of the others, one that names DIP-IMU's takes is split as that set is, one without readings is for
    training, and any other is a test set.
    """

    expected = (
        ".pt files with the lists acc, ori and pose (TransPose), or RIM, RSB, RIS, aS and pose (PNP), as "
        "those projects' preprocessing writes them. Point data.root at one, or at their folder."
    )

    def __init__(self, root: str) -> None:
        self.root = root_path(root)
        self._splits: dict[str, str] = {}  # by take
        self._people: dict[str, set[str]] = {}  # by subject

    def takes(self) -> list[Take]:
        paths = [self.root] if self.root.is_file() else find_files(self.root, {".pt"}, self.expected)
        top = (self.root.parent if self.root.is_file() else self.root).absolute().parent
        takes = []
        for path in paths:
            takes += self._takes_of(path, path.absolute().relative_to(top).with_suffix("").as_posix())
        if "val" in (self._splits[take.name] for take in takes):
            return takes
        return [
            part
            for take in takes
            for part in (with_validation(take) if self._splits[take.name] == "train" else [take])
        ]

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return [self._splits.get(name, "val") for name, _ in takes]  # the others are ``with_validation``'s

    def people(self, subject: str) -> set[str]:
        return self._people.get(subject) or {f"transpose_pt/{subject}"}

    def _takes_of(self, path: Path, name: str) -> list[Take]:
        """One, or one for each of DIP-IMU's splits."""
        sequences, has_readings = _contents(path)
        dip = list(filter(None, map(_dip_take, sequences)))
        splits = [dip_split(take) for take in dip]
        if _named_split(name) or len(dip) < len(sequences) or len(set(splits)) < 2:
            own = "train" if not has_readings else splits[0] if len(set(splits)) == 1 else "test"
            self._splits[name], self._people[name] = _named_split(name) or own, _people(name, sequences)
            return [Take(name, name, (path,), partial(read_pt, path))]
        takes = []
        for split in dict.fromkeys(splits):
            part, only = f"{name}:{split}", [index for index, own in enumerate(splits) if own == split]
            self._splits[part], self._people[part] = split, _people(part, [sequences[i] for i in only])
            takes.append(Take(part, part, (path,), partial(read_pt, path, only), only))
        return takes


def people_in_pt(path: Path, name: str) -> set[str]:
    """Those of a published set who are in a file. ``name`` is its path from the data's root."""
    return _people(name, _contents(path)[0])


def _contents(path: Path) -> tuple[list[str], bool]:
    try:
        return contents(path)
    except UserError:  # it is reported when it is read
        return [], True


def _people(name: str, sequences: Sequence[str]) -> set[str]:
    """By the sequences' names. Without those, the path tells which published set a file was made from."""
    people = set(map(_person, sequences))
    if people and "" not in people:
        return people
    if re.search(r"total[\W_]?capture", name.lower()):
        return {f"totalcapture/s{number}" for number in range(1, 6)}
    if not re.search(r"(?<![a-z])dip", name.lower()):
        return people - {""}
    split = _named_split(name) or ("test" if len(sequences) <= DIP_TEST_FILES else "all")
    subjects = [f"s_{number:02d}" for number in range(1, 11)]
    return {f"dip_imu/{who}" for who in subjects if split == "all" or (who in DIP_TEST) == (split == "test")}


def _person(sequence: str) -> str:
    if found := TOTALCAPTURE_TAKE.search(sequence.lower()):
        return f"totalcapture/s{found[1]}"
    take = _dip_take(sequence)
    return take and f"dip_imu/{take.partition('/')[0]}"


def _dip_take(sequence: str) -> str:
    """``s_01/05`` for ``s01_05``; empty for a name of another form."""
    found = re.fullmatch(r"s_?(0[1-9]|10)[_/](\d\d(?:_?[a-z])?)(\.pkl)?", sequence.lower())
    return f"s_{found[1]}/{found[2]}" if found else ""


def _named_split(name: str) -> str | None:
    words = set(re.findall("[a-z]+", name.rpartition("/")[2].lower()))
    return next((split for split, own in _SPLIT_WORDS.items() if own & words), None)
