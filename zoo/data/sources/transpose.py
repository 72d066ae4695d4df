"""Data sets that were preprocessed for TransPose, PIP, PNP or GlobalPose."""

import re
from collections.abc import Sequence
from functools import partial

from zoo.data.sources.base import Source, Take, find_files, root_path, with_validation
from zoo.data.sources.dip import DIP_TEST
from zoo.formats.datasets.transpose import read_pt


class TransPoseFiles(Source):
    """A file with ``train`` or ``val`` in its name is in that split; any other is a test set."""

    expected = (
        ".pt files with the lists acc, ori and pose (TransPose), or RIM, RSB, RIS, aS and pose (PNP), as "
        "those projects' preprocessing writes them. Point data.root at one, or at their folder."
    )

    def __init__(self, root: str) -> None:
        self.root = root_path(root)

    def takes(self) -> list[Take]:
        paths = [self.root] if self.root.is_file() else find_files(self.root, {".pt"}, self.expected)
        top = (self.root.parent if self.root.is_file() else self.root).absolute().parent
        names = [path.absolute().relative_to(top).with_suffix("").as_posix() for path in paths]
        takes = []
        for path, name in zip(paths, names, strict=True):
            take = Take(name, name, (path,), partial(read_pt, path))
            lacks_validation = _split(name) == "train" and "val" not in map(_split, names)
            takes += with_validation(take) if lacks_validation else [take]
        return takes

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return ["val" if name.endswith(":val") else _split(name) for name, _ in takes]

    def people(self, subject: str) -> set[str]:
        return people_in_pt(subject) or {f"transpose_pt/{subject}"}


def people_in_pt(name: str) -> set[str]:
    """A file does not name its subjects, but its path tells which published set it was made from."""
    if re.search(r"total[\W_]?capture", name.lower()):
        return {f"totalcapture/s{number}" for number in range(1, 6)}
    if re.search(r"(?<![a-z])dip", name.lower()):
        subjects = DIP_TEST if _split(name) == "test" else [f"s_{number:02d}" for number in range(1, 9)]
        return {f"dip_imu/{subject}" for subject in subjects}
    return set()


def _split(name: str) -> str:
    words = re.findall("[a-z]+", name.rpartition("/")[2].lower())
    if {"val", "valid", "vali", "validation"} & set(words):
        return "val"
    return "train" if {"train", "training"} & set(words) else "test"
