"""The open benchmark: which commands make it up, and where their results lie."""

import hashlib
import json
import logging
import os
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from zoo.benchmarks import results
from zoo.benchmarks.results import Result
from zoo.config import CONF
from zoo.core.registry import DESCRIPTIVE, build, list_models, model_config
from zoo.errors import UserError

_ONE_CORE = ("trainer.accelerator=cpu", "trainer.threads=1")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """The commands of one entry and seed. Each writes to the subfolder of its name."""

    entry: str
    seed: int
    folder: Path
    store: Path
    commands: Mapping[str, Sequence[str]]

    def __str__(self) -> str:
        return f"{self.entry}, seed {self.seed}"

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    def finished(self) -> bool:
        return all((self.folder / f"{name}.done").exists() for name in self.commands)

    def busy(self) -> bool:
        try:
            with self._lock(timeout=0):
                return False
        except Timeout:
            return True

    def run(self, main: Callable[[Sequence[str]], int]) -> None:
        """Give ``main`` the commands that are left, in this process. It exits at the first failure."""
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{self.store.as_posix()}"
        with self._lock(timeout=-1), self.log.open("a", buffering=1, encoding="utf-8") as file:
            for name, command in self.commands.items():
                out, done = self.folder / name, self.folder / f"{name}.done"
                if done.exists():
                    continue
                if "resume=true" not in command:
                    shutil.rmtree(out, ignore_errors=True)  # what an interrupted attempt left
                print("\n$ imu-zoo", *command, file=file)
                with redirect_stdout(file), redirect_stderr(file):
                    try:
                        status = main([*command, *_ONE_CORE, f"out={out}"])
                    except Exception:
                        traceback.print_exc()
                        status = 1
                if status:
                    sys.exit(status)
                done.touch()

    def _lock(self, timeout: float) -> FileLock:
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / ".lock", timeout=timeout)


@dataclass(frozen=True)
class Benchmark:
    """Entries are trained and tested on ``train_data``; IMU entries also online, and on ``transfer_data``."""

    work: Path
    recipe: str
    train_data: tuple[str, ...]
    transfer_data: tuple[str, ...]
    folders: tuple[Path, ...] = ()

    @classmethod
    def open(cls, work: Path, root: Path) -> "Benchmark":
        train_data, transfer_data = (
            (f"data={name}", f"data.root={root / name}") for name in ("cmu", "hdm05")
        )
        return cls(work, "bench", train_data, transfer_data, (root / "cmu", root / "hdm05"))

    @classmethod
    def demo(cls, work: Path) -> "Benchmark":
        train_data = ("data=demo", "data.subjects=6", "data.takes=2", "data.seconds=3")
        return cls(work, "smoke", train_data, (*train_data, "data.name=demo2", "data.seed=1"))

    def check(self) -> None:
        for folder in self.folders:
            if not folder.is_dir():
                raise UserError(f"{folder} is missing. Set root= to the folder that holds cmu/ and hdm05/.")

    def jobs(self, entries: Sequence[str], seeds: Sequence[int]) -> list[Job]:
        """Seed by seed, so that a part of the work already covers every entry."""
        traits, jobs = {entry: self._traits(entry) for entry in entries}, []
        for seed in seeds:
            for entry, (cameras, seeded) in traits.items():
                if seeded or seed == seeds[0]:
                    jobs.append(self._job(entry, seed if seeded else 0, cameras))
        return jobs

    def rows(self, entries: Sequence[str]) -> Iterator[Result]:
        """Whatever has finished with the entries' present settings, of any seed."""
        for entry in entries:
            for marker in sorted(self._folder(entry).glob("seed*/train.done")):
                trained = _json(marker.with_suffix("") / "metrics.json")
                for done in sorted(marker.parent.glob("*.done")):
                    scored = _json(done.with_suffix("") / "metrics.json")
                    yield Result.of(trained, scored, self._settings(entry))

    def outdated(self, rows: Sequence[Result]) -> list[str]:
        """The entries whose rows are of other settings than they have now."""
        used = sorted({(row.entry, row.settings) for row in rows})
        return [entry for entry, settings in used if settings != self._settings(entry)]

    def update_results(self, file: Path, entries: Sequence[str]) -> None:
        """Merge the finished runs of ``entries`` into the results file."""
        self.work.mkdir(parents=True, exist_ok=True)
        with FileLock(self.work / "results.lock"):
            earlier = results.read(file) if file.exists() else []
            rows = results.merged(earlier, self.rows(entries), list_models())
            if not rows:
                raise UserError(f"{self.work} holds no finished run of the entries' present settings.")
            results.write(file, rows)
        log.info(f"{file}: {len(rows)} rows")
        if gone := sorted({row.entry for row in earlier} - {row.entry for row in rows}):
            log.warning(f"The rows of {', '.join(gone)} were removed: there is no such entry now.")
        if outdated := self.outdated(rows):
            log.warning(f"Some rows are of earlier settings. Run again with model={','.join(outdated)}.")

    def _job(self, entry: str, seed: int, cameras: bool) -> Job:
        folder = self._folder(entry) / f"seed{seed}"
        train = ("train", f"model={entry}", f"recipe={self.recipe}", f"seed={seed}", "resume=true")
        commands = {"train": (*train, *self.train_data)}
        if not cameras:
            evaluate = ("evaluate", f"ckpt={folder / 'train'}")
            commands |= {
                "online": (*evaluate, *self.train_data, "mode=online"),
                "away": (*evaluate, *self.transfer_data),
            }
        return Job(entry, seed, folder, self.work / "mlflow.db", commands)

    def _traits(self, entry: str) -> tuple[bool, bool]:
        """Whether the entry needs cameras, and whether a seed matters to it."""
        one, other = (build(model_config(entry, self.recipe)) for _ in range(2))
        random_buffers = any(not a.equal(b) for a, b in zip(one.buffers(), other.buffers(), strict=True))
        return one.needs.cameras, random_buffers or any(True for _ in one.parameters())

    def _folder(self, entry: str) -> Path:
        return self.work / f"{entry}-{self._settings(entry)}"

    def _settings(self, entry: str) -> str:
        """Changes with anything in the configuration that shapes the entry's training under the recipe."""
        config = model_config(entry, self.recipe)
        general = yaml.safe_load((CONF / "recipe" / f"{self.recipe}.yaml").read_text(encoding="utf-8"))
        own = (config.get("recipes") or {}).get(self.recipe, {})
        settings = {key: value for key, value in config.items() if key not in DESCRIPTIVE}
        content = [settings, config.get("augment"), general["otherwise"] | own]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:8]


def _json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise UserError(f"{path} is damaged. Delete {path.parents[1]} to have it run again.") from error
