"""The open benchmark's two data sets, CMU and HDM05. Both are ASF/AMC."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from zoo.data.archive import fetch_archive
from zoo.data.download import download
from zoo.data.sources.base import Source, Take, find_files, refused, root_path
from zoo.data.sources.subjects import hdm05_actor
from zoo.errors import UserError, check_choice, check_number
from zoo.formats.motion.amc import DEFAULT_FPS, find_skeleton, read_amc
from zoo.formats.motion.asf import read_asf

CMU_ARCHIVE = "http://mocap.cs.cmu.edu/allasfamc.zip"
_CMU_SITE = "mocap.cs.cmu.edu/subjects"  # asks not to be crawled, so this address stands for the archive

log = logging.getLogger(__name__)


def _span(first: int, last: int, but: Sequence[int] = ()) -> list[int]:
    return [number for number in range(first, last + 1) if number not in but]


BENCHMARK = {
    "train": {
        "01": _span(1, 14),
        "05": _span(1, 20),
        "14": _span(2, 37, but=(3, 16)),
        "16": _span(1, 58),
        "29": _span(1, 25, but=(6, 10, 12, 13, 18)),
        "127": _span(1, 38),
        "135": _span(2, 11),
    },
    "val": {"03": _span(1, 4), "09": _span(1, 12), "11": [1], "17": [3, 10]},
    "test": {"02": _span(1, 10), "49": _span(1, 22), "86": [1, 9]},
}
"""Split, CMU subject, take numbers."""

BENCHMARK_TAKES = sorted(
    f"{subject}_{number:02d}"
    for subjects in BENCHMARK.values()
    for subject, numbers in subjects.items()
    for number in numbers
)


TWINS = (
    ("83", "122"), ("91", "105"), ("141", "106"), ("77", "139"), ("90", "121"), ("78", "102"), ("64", "63"),
    ("74", "84"), ("85", "117"), ("70", "73", "123"), ("93", "103"),
)  # fmt: skip
"""CMU's subject numbers that hold the same recordings."""

_AT_60_HZ = {
    "33", "34", "42", "60", "61", "62", "74", "75", "77", "79", "80", "84", "87", "88", "89", "93", "103",
    "106", "107", "139", "141", "143", "136_19",
}  # fmt: skip


def cmu_rate(take: str) -> float:
    """The rate at which a take such as ``60_01`` was captured. Neither AMC nor CMU's BVH files tell it."""
    return 60.0 if {take, take.partition("_")[0]} & _AT_60_HZ else DEFAULT_FPS


def amc_take(path: Path, subject: str, fps: float) -> Take:
    skeleton = find_skeleton(path)
    files = (path,) if skeleton is None else (path, skeleton)
    return Take(path.stem, subject, files, lambda: [read_amc(path, skeleton, fps)])


class Cmu(Source):
    expected = (
        "CMU takes such as 01/01.asf and 01/01_01.amc. Add data.download=true to fetch them from "
        "mocap.cs.cmu.edu (an archive of 1.1 GB), or point data.root at a copy."
    )

    def __init__(
        self,
        root: str,
        download: bool = False,
        url: str = CMU_ARCHIVE,
        takes: str = "benchmark",
        subjects_at_60_hz: Sequence[int] = (),
    ) -> None:
        check_choice("data.takes", takes, ("benchmark", "all"))
        check_choice("data.download", download, (True, False))
        self.root, self.fetch, self.url = root_path(root), download, str(url).rstrip("/")
        if self.url.partition("://")[2] == _CMU_SITE:
            self.url = CMU_ARCHIVE
        self.benchmark_only = takes == "benchmark"
        slow = subjects_at_60_hz
        if not isinstance(slow, list | tuple) or not all(str(subject).isdecimal() for subject in slow):
            raise UserError(f"data.subjects_at_60_hz={slow} must be a list of numbers, as [60,61].")
        self.slow = sorted(f"{int(subject):02d}" for subject in slow)

    def settings(self) -> object:
        return self.slow

    def takes(self) -> list[Take]:
        if self.fetch:
            self._download()
        takes, found, others = [], set(), 0
        for path in find_files(self.root, {".amc"}, self.expected):
            subject = path.stem.partition("_")[0]
            if path.stem in found:
                takes.append(refused(path, "a take of this name was already found in another folder."))
            elif self.benchmark_only and path.stem not in BENCHMARK_TAKES and find_skeleton(path):
                takes.append(Take(f"{path.stem} (left out)", "", (), list))  # the fingerprint counts it
                others += 1
            else:
                takes.append(self._take(path, subject))
            found.add(path.stem)
        if others:
            log.info(f"cmu: {others} take(s) are not the benchmark's; data=cmu data.takes=all includes them.")
        missing = [name for name in BENCHMARK_TAKES if name not in found]
        if found and missing:
            log.warning(
                f"cmu: {len(missing)} of the benchmark's {len(BENCHMARK_TAKES)} takes are missing (first: "
                f"{missing[0]}), so results will differ from its figures. data.download=true fetches them."
            )
        return takes

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        splits = {subject: split for split, subjects in BENCHMARK.items() for subject in subjects}
        return [splits.get(subject, "train") for _, subject in takes]

    def _take(self, path: Path, subject: str) -> Take:
        if subject in self.slow:
            return amc_take(path, subject, 60.0)
        fps = cmu_rate(path.stem)
        return replace(amc_take(path, subject, fps), settings=None if fps == DEFAULT_FPS else fps)

    def _download(self) -> None:
        present = find_files(self.root, {".amc"}, self.expected) if self.root.exists() else []
        places = benchmark_places(self.root, present)
        if not (wanted := missing_takes(present)):
            return
        if self.url.lower().endswith(".zip"):
            fetch_archive(
                self.url, self.root, "allasfamc.zip", lambda name: places.get(cmu_file_name(name), ())
            )
            return
        for name in tqdm(wanted, desc="Downloading cmu", unit="take"):  # a mirror, file by file
            subject, (path,) = name.partition("_")[0], places[f"{name}.amc"]
            skeleton = path.with_name(f"{subject}.asf")
            download(f"{self.url}/{subject}/{skeleton.name}", skeleton, read_asf)
            download(f"{self.url}/{subject}/{name}.amc", path, partial(read_amc, skeleton=skeleton))


def missing_takes(present: Sequence[Path]) -> list[str]:
    """The benchmark's takes that are not among these AMC files, or lack their skeleton."""
    have = {path.stem: path for path in present}
    return [name for name in BENCHMARK_TAKES if name not in have or not find_skeleton(have[name])]


def benchmark_places(root: Path, present: Sequence[Path]) -> dict[str, list[Path]]:
    """Where each file of the benchmark belongs, by its name. Takes that are ``present`` stay in place."""
    have, places = {path.stem: path for path in present}, dict[str, list[Path]]()
    for name in BENCHMARK_TAKES:
        subject = name.partition("_")[0]
        path = have.get(name, root / subject / f"{name}.amc")
        places[f"{name}.amc"] = [path]
        places.setdefault(f"{subject}.asf", []).append(path.with_name(f"{subject}.asf"))
    return places


def cmu_file_name(name: str) -> str:
    """The usual spelling of a take's or skeleton's file name, as ``02_01.amc`` or ``02.asf``; else empty."""
    if not re.fullmatch(r"\d{1,3}(_\d{1,3}\.amc|\.asf)", name.lower(), re.ASCII):
        return ""
    return re.sub(r"\d+", lambda number: f"{int(number[0]):02d}", name.lower())


class Hdm05(Source):
    """A second test set, from another laboratory. It is never trained on."""

    expected = (
        "HDM05 cuts such as HDM_bd.asf and HDM_bd_walk2StepsLstart_001_120.amc. Get them from "
        "resources.mpi-inf.mpg.de/HDM05, and point data.root at them."
    )

    def __init__(self, root: str, fps: float = DEFAULT_FPS) -> None:
        check_number("data.fps", fps, 1)
        self.root, self.fps = root_path(root), fps

    def settings(self) -> object:
        return self.fps

    def takes(self) -> list[Take]:
        paths = find_files(self.root, {".amc"}, self.expected)
        return [amc_take(path, hdm05_actor(path), self.fps) for path in paths]

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return ["test"] * len(takes)
