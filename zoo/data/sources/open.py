"""``data=open``: all of CMU and ACCAD for training, with the test sets of the CMU and HDM05 benchmarks."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from zoo.data.archive import fetch_archive
from zoo.data.sources import acclaim
from zoo.data.sources.acclaim import BENCHMARK, BENCHMARK_TAKES, TWINS, Cmu, Hdm05, amc_take, cmu_rate
from zoo.data.sources.base import Source, Take, find_files, refused, root_path
from zoo.errors import UserError, check_choice
from zoo.formats.detect import read_motions
from zoo.formats.motion.amc import DEFAULT_FPS, find_skeleton
from zoo.formats.motion.base import Motion

VALIDATION = (*BENCHMARK["val"], "15", "56", "113", "124")
"""CMU subjects. The test subjects are the benchmark's, and everyone else is trained on."""

ACCAD_FOLDER = "https://accad.osu.edu/sites/accad.osu.edu/files"

_FORMATS = (".amc", ".bvh", ".npz")  # the nearer to the original, the earlier
_CMU_NAME = re.compile(r"(\d{1,3})_(\d{1,3})(?:-(\d+))?")  # subject, take, and the piece if it was cut
_ACCAD_PEOPLE = ("female1", "male1", "male2")
_FEWEST_SUBJECTS = 90  # CMU has about 100 without the doubled ones

log = logging.getLogger(__name__)


class _CmuFile(NamedTuple):
    subject: str
    take: str
    rank: int  # of its format; an AMC file without its skeleton comes last
    piece: int  # 0 for a whole take
    path: Path


class Open(Source):
    """``root`` holds ``cmu``, ``accad`` and, optionally, ``cmu_more`` and ``hdm05``.

    ``url`` is a mirror's folder that holds the four archives, in place of the sets' own sites.
    """

    expected = (
        "a folder cmu with CMU's takes (such as 02/02.asf and 02/02_01.amc), and a folder accad with ACCAD's "
        "BVH files. Add data.download=true to fetch them, or point data.root at the folder that holds both."
    )

    def __init__(self, root: str, download: bool = False, url: str | None = None) -> None:
        check_choice("data.download", download, (True, False))
        self.root, self.fetch = root_path(root), download
        self.accad_url = ACCAD_FOLDER if url is None else str(url).rstrip("/")
        self.cmu_url = acclaim.CMU_ARCHIVE if url is None else f"{self.accad_url}/allasfamc.zip"

    def takes(self) -> list[Take]:
        if self.fetch:
            self._download_cmu()
            self._download_accad()
        cmu, accad = self._files("cmu"), self._files("accad")
        self._require(cmu=cmu, accad=accad)
        return _cmu_takes(cmu + self._files("cmu_more")) + _accad_takes(accad)

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        held_out = {f"cmu/{subject}": "val" for subject in VALIDATION}
        held_out |= {f"cmu/{subject}": "test" for subject in BENCHMARK["test"]}
        return [held_out.get(subject, "train") for _, subject in takes]

    def person(self, subject: str) -> str:
        return subject

    def people(self, subject: str) -> set[str]:
        groups = ({f"cmu/{number}" for number in twins} for twins in TWINS)
        return next((group for group in groups if subject in group), {subject})

    def test_sets(self) -> dict[str, Source]:
        """The very sources of ``data=cmu`` and ``data=hdm05``, so that their results rank together."""
        if not self.fetch and not self._files("cmu"):
            self._require(cmu=[], accad=self._files("accad"))
        sets: dict[str, Source] = {"cmu": Cmu(str(self.root / "cmu"), self.fetch, self.cmu_url)}
        if any(path.suffix.lower() == ".amc" for path in self._files("hdm05")):
            # The rate is written as in hdm05.yaml: 120.0 would give another fingerprint.
            return sets | {"hdm05": Hdm05(str(self.root / "hdm05"), 120)}
        log.info(
            f"open: the second test set is left out, since {self.root / 'hdm05'} has no AMC files. "
            "HDM05 has to be fetched by hand, from resources.mpi-inf.mpg.de/HDM05."
        )
        return sets

    def _download_cmu(self) -> None:
        """Only the benchmark's takes go to ``cmu``: any others there would change its fingerprint."""
        own, more = ([p for p in self._files(n) if p.suffix.lower() == ".amc"] for n in ("cmu", "cmu_more"))
        subjects = {path.stem.partition("_")[0] for path in own + more}
        whole = len(subjects) >= _FEWEST_SUBJECTS and not acclaim.missing_takes(own)
        if whole and not any(self.root.glob(".allasfamc.zip*")):  # a copy made by hand
            return
        benchmark = acclaim.benchmark_places(self.root / "cmu", own)

        def places(member: str) -> list[Path]:
            name = acclaim.cmu_file_name(member)
            if not name or (name in benchmark and name.endswith(".amc")):
                return benchmark.get(name, [])
            return [*benchmark.get(name, ()), self.root / "cmu_more" / re.split("[_.]", name)[0] / name]

        fetch_archive(self.cmu_url, self.root, "allasfamc.zip", places)

    def _download_accad(self) -> None:
        folder, present = self.root / "accad", set(map(_accad_person, self._files("accad")))

        def places(person: str, member: str) -> list[Path]:
            plain = re.fullmatch(r"\w[\w ()&+,.'-]{0,150}\.bvh", member, re.IGNORECASE)
            return [folder / person / member] if plain and _accad_person(Path(member)) else []

        for person in _ACCAD_PEOPLE:
            name = f"{person.title()}_bvh.zip"
            if person not in present or any(folder.glob(f".{name}*")):  # it is not a copy made by hand
                fetch_archive(f"{self.accad_url}/{name}", folder, name, partial(places, person.title()))

    def _files(self, name: str) -> list[Path]:
        folder = self.root / name
        return find_files(folder, _FORMATS, self.expected) if folder.is_dir() else []

    def _require(self, **files: list[Path]) -> None:
        if missing := [str(self.root / name) for name, found in files.items() if not found]:
            raise UserError(f"data=open finds no motion in {' or '.join(missing)}. Expected {self.expected}")


def _cmu_takes(paths: Iterable[Path]) -> list[Take]:
    """Each recording once, in its best format. The test subjects give the benchmark's AMC takes alone."""
    files, unnamed = [], []
    for path in paths:
        if file := _cmu_file(path):
            files.append(file)
        else:
            unnamed.append(refused(path, "its name is not that of a CMU take, such as 02_01."))
    files = [
        file
        for file in _without_twins(_best_copies(files))
        if file.subject not in BENCHMARK["test"]
        or (file.take in BENCHMARK_TAKES and file.path.suffix.lower() == ".amc")
    ]
    if (count := len({file.subject for file in files})) < _FEWEST_SUBJECTS:
        log.warning(
            f"open: only {count} of CMU's about 100 subjects were found, so results will differ from this "
            "set's figures. data.download=true fetches the rest."
        )
    return [_cmu_take(file) for file in files] + unnamed


def _cmu_file(path: Path) -> _CmuFile | None:
    found = _CMU_NAME.fullmatch(path.stem)
    if not found:
        return None
    subject, suffix = f"{int(found[1]):02d}", path.suffix.lower()
    rank = len(_FORMATS) if suffix == ".amc" and not find_skeleton(path) else _FORMATS.index(suffix)
    return _CmuFile(subject, f"{subject}_{int(found[2]):02d}", rank, int(found[3] or 0), path)


def _best_copies(files: Iterable[_CmuFile]) -> list[_CmuFile]:
    """For each take, one whole file or else its pieces, in the best format at hand."""
    copies = defaultdict[str, list[_CmuFile]](list)
    for file in sorted(files):
        copies[file.take].append(file)
    chosen = []
    for best, *others in copies.values():
        pieces = {file.piece: file for file in others if best.piece and file.rank == best.rank}
        chosen += sorted((pieces | {best.piece: best}).values())
    return chosen


def _without_twins(files: Sequence[_CmuFile]) -> list[_CmuFile]:
    """Of the numbers that hold the same recordings, keep the one with the most readable takes."""
    readable = {(file.subject, file.take) for file in files if file.rank < len(_FORMATS)}
    takes = Counter(subject for subject, _ in readable)
    doubles = {number for twins in TWINS for number in twins if number != max(twins, key=takes.__getitem__)}
    return [file for file in files if file.subject not in doubles]


def _cmu_take(file: _CmuFile) -> Take:
    name, subject = f"{file.take}-{file.piece}" if file.piece else file.take, f"cmu/{file.subject}"
    fps, suffix = cmu_rate(file.take), file.path.suffix.lower()
    if suffix == ".amc":
        return replace(amc_take(file.path, subject, fps), name=name, settings=fps)
    if suffix == ".bvh":
        return Take(name, subject, (file.path,), partial(_read_cmu_bvh, file.path, fps), fps)
    return Take(name, subject, (file.path,), partial(read_motions, file.path))


def _read_cmu_bvh(path: Path, fps: float) -> list[Motion]:
    """The conversions claim 120 Hz throughout. A file that claims another rate is believed."""
    return [
        replace(motion, fps=fps) if round(motion.fps) == DEFAULT_FPS else motion
        for motion in read_motions(path)
    ]


def _accad_person(path: Path) -> str | None:
    return next((person for person in _ACCAD_PEOPLE if path.name.lower().startswith(person)), None)


def _accad_takes(paths: Iterable[Path]) -> list[Take]:
    takes: dict[str, Take] = {}
    for path in sorted(paths, key=lambda path: (path.stem.lower(), _FORMATS.index(path.suffix.lower()))):
        if person := _accad_person(path):
            take = Take(path.stem, f"accad/{person}", (path,), partial(read_motions, path))
        else:
            take = refused(path, "its name does not start with Female1, Male1 or Male2, as ACCAD's do.")
        takes.setdefault(path.stem.lower(), take)
    return list(takes.values())
