"""The open benchmark: which jobs make it up, and where their results lie."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml
from filelock import FileLock

from zoo.benchmarks import budget, results
from zoo.benchmarks.processes import TRAIN, Job, Task
from zoo.benchmarks.real_scores import RECORDINGS, RealScores
from zoo.benchmarks.results import LAYOUTS, SHIPPED, TRAINED, Result
from zoo.benchmarks.rows import task_rows
from zoo.config import CONF
from zoo.core import checkpoint
from zoo.core.causal import CausalEntry
from zoo.core.entry import MODES, Entry
from zoo.core.layouts import with_layout
from zoo.core.registry import DESCRIPTIVE, build, list_models, model_config
from zoo.data.camera_views import SIMULATORS
from zoo.errors import UserError
from zoo.recordings.trials import RIG
from zoo.tracking.record import flat_parameters

_EVERY_COMMAND = ("trainer.accelerator=cpu", "trainer.threads=1")
_TRAINING = (
    "recipe.validations=1",  # at the end: one validation on data=open costs up to a tenth of the budget
    "trainer.save_minutes=0.5",
    "resume=true",
)

log = logging.getLogger(__name__)


class _Variant(NamedTuple):
    """What one set of weights is scored in: layouts, the first of which it is trained for, or a simulator."""

    layouts: tuple[str, ...] = ()
    simulator: str | None = None

    @property
    def name(self) -> str:
        return self.simulator or self.layouts[0]


@dataclass(frozen=True)
class Benchmark:
    """Entries are trained on ``data`` and scored on its test sets; IMU entries also on the recordings."""

    work: Path
    root: Path
    recipe: str
    data: Mapping[str, Any]  # its ``name`` and options
    trained_on: str
    folders: tuple[str, ...] = ()  # that ``root`` must hold
    turn_seconds: float = 1.0
    pictures: bool = False

    @classmethod
    def open(cls, work: Path, root: Path) -> "Benchmark":
        return cls(work, root, "bench", {"name": "open", "root": root}, "open", ("cmu", "hdm05", "accad"))

    @classmethod
    def demo(cls, work: Path, root: Path = Path("datasets")) -> "Benchmark":
        small = {"subjects": 12, "takes": 1, "seconds": 2}
        other = {"name": "demo2", "_target_": "zoo.data.sources.demo.Demo", **small, "seed": 1}
        data = {"name": "mixture", "train": ["demo"], "test": ["demo", "demo2"]}
        return cls(work, root, "smoke", data | {"parts": {"demo": small, "demo2": other}}, "demo", (), 0.0)

    def check(self) -> None:
        for name in self.folders:
            if not (self.root / name).is_dir():
                held = ", ".join(f"{name}/" for name in self.folders)
                raise UserError(
                    f"{self.root / name} is missing. Set root= to the folder that holds {held}. "
                    "docs/data.md says how to get data=open."
                )

    def jobs(self, entries: Sequence[str], seeds: Sequence[int]) -> list[Job]:
        """Seed by seed, so that a part of the work already covers every entry."""
        if missing := [name for name in RECORDINGS if name not in self._recordings()]:
            log.warning(
                f"{self.root / 'recordings'} lacks {', '.join(missing)}, so those scores on real sensors are "
                "left out. docs/real-sensors.md says how to get the recordings."
            )
        by_seed: list[list[Job]] = [[] for _ in seeds]
        for entry in entries:
            model, seeded = self._untrained(entry)
            if not (variants := _variants(model, trained=False)):
                log.warning(f"{entry} takes none of the layouts {', '.join(LAYOUTS)}, and is left out.")
            for jobs, seed in zip(by_seed, seeds if seeded else [0], strict=False):
                jobs += [self._training_job(model, variant, seed) for variant in variants]
            if entry in checkpoint.SHIPPED:
                by_seed[0] += self._shipped_jobs(entry)
        return [job for jobs in by_seed for job in jobs]

    def steps_table(self, entries: Sequence[str]) -> str:
        """How many steps fit the budget, for each training that takes any."""
        torch.set_num_threads(1)
        timings = {}
        for entry in entries:
            model, _ = self._untrained(entry)
            for variant in _variants(model, trained=False) if _has_parameters(model) else ():
                data = {**self.data, "simulator": variant.simulator or SIMULATORS[0]}
                sensors = next(iter(variant.layouts), None)
                timings[f"{entry}, {variant.name}"] = budget.Timing(entry, self.recipe, data, sensors)
        return budget.budget_table(timings, self.turn_seconds)

    def rows(self, entries: Sequence[str]) -> Iterator[Result]:
        """Whatever has finished with the entries' present settings, of any seed."""
        for entry in entries:
            for weights in (TRAINED, SHIPPED) if entry in checkpoint.SHIPPED else (TRAINED,):
                known = {"settings": self._settings(entry, weights), "weights": weights}
                known["trained_on"] = self.trained_on if weights == TRAINED else ""
                markers = sorted(self._folder(entry, weights).glob("*/*.done"))
                causal = bool(markers) and _is_causal(self._untrained(entry)[0])
                for row in (row for done in markers for row in task_rows(done.with_suffix(""), known)):
                    yield from (replace(row, mode=mode) for mode in (MODES if causal else [row.mode]))

    def outdated(self, rows: Sequence[Result]) -> list[str]:
        """The entries whose rows are of other settings than they have now."""
        used = {(row.entry, row.weights, row.settings) for row in rows if row.weights in (TRAINED, SHIPPED)}
        return sorted({entry for entry, weights, then in used if then != self._settings(entry, weights)})

    def update_results(self, file: Path, entries: Sequence[str]) -> Path:
        """Merge the finished runs of ``entries`` into the results file, and return the file that has them.

        Rows of another benchmark are neither dropped nor mixed with new ones. While ``file`` has any, the new
        rows go to the work folder.
        """
        self.work.mkdir(parents=True, exist_ok=True)
        with FileLock(self.work / "results.lock"):
            earlier = results.read(file) if file.exists() else []
            if other := {row.trained_on for row in earlier if row.weights == TRAINED} - {self.trained_on}:
                log.warning(
                    f"{file} is left as it is, since its entries were trained on data={min(other)}. To "
                    "replace all its rows, delete it and run again with only=csv,pages."
                )
                file, earlier = self.work / "results.csv", []
                entries = list_models()
            rows = results.merged(earlier, self.rows(entries), list_models())
            if not rows:
                raise UserError(f"{self.work} holds no finished run of the entries' present settings.")
            results.write(file, rows)
        log.info(f"{file}: {len(rows)} rows")
        if gone := sorted({row.entry for row in earlier} - {row.entry for row in rows}):
            log.warning(f"The rows of {', '.join(gone)} were removed: there is no such entry now.")
        if outdated := self.outdated(rows):
            log.warning(f"Some rows are of earlier settings. Run again with model={','.join(outdated)}.")
        trained = [row for row in rows if row.weights == TRAINED]
        if absent := sorted(set(entries) - {row.entry for row in trained}):
            log.warning(f"Some entries have no rows yet. Run model={','.join(absent)}.")
        data = {(row.simulator or SIMULATORS[0], row.training_fingerprint) for row in trained}
        if len(data) > len(dict(data)):
            log.warning("The rows were not all trained on the same files: see their training_fingerprint.")
        return file

    def _training_job(self, model: Entry, variant: _Variant, seed: int) -> Job:
        folder = self._folder(model.name, TRAINED) / f"{variant.name}-seed{seed}"
        options = [f"model={model.name}", f"recipe={self.recipe}", f"seed={seed}", *_TRAINING]
        options.append(f"simulator={variant.simulator}" if variant.simulator else f"sensors={variant.name}")
        tasks: dict[str, Task] = {TRAIN: self._command("train", *options)}
        if variant.layouts:
            tasks |= self._tests(str(folder / TRAIN), model, variant.layouts)
            del tasks[f"{variant.name}-offline"]  # the training ends with this test
        return Job(f"{model.name}, {variant.name}, seed {seed}", folder, self._store, tasks)

    def _shipped_jobs(self, entry: str) -> list[Job]:
        model, folder = checkpoint.load(entry), self._folder(entry, SHIPPED)
        return [
            Job(f"{entry}, shipped", folder / variant.name, self._store, self._tests(entry, model, layouts))
            for variant in _variants(model, trained=True)
            if (layouts := variant.layouts)
        ]

    def _tests(self, ckpt: str, model: Entry, layouts: Sequence[str]) -> dict[str, Task]:
        modes = ("offline",) if _is_causal(model) else MODES
        tasks: dict[str, Task] = {
            f"{layout}-{mode}": self._command("evaluate", f"ckpt={ckpt}", f"sensors={layout}", f"mode={mode}")
            for layout in layouts
            for mode in modes
        }
        return tasks | {name: RealScores(ckpt, at, layouts, modes) for name, at in self._recordings().items()}

    def _command(self, *words: str) -> tuple[str, ...]:
        options = flat_parameters({key: value for key, value in self.data.items() if key != "name"})
        data = f"data={self.data['name']}", *(f"++data.{key}={value}" for key, value in options)
        return *words, *data, f"pictures={str(self.pictures).lower()}", *_EVERY_COMMAND

    def _recordings(self) -> dict[str, Path]:
        folders = {name: self.root / "recordings" / name for name in RECORDINGS}
        return {name: folder for name, folder in folders.items() if (folder / RIG).is_file()}

    def _untrained(self, entry: str) -> tuple[Entry, bool]:
        """The entry, and whether a seed matters to it."""
        one, other = (build(model_config(entry, self.recipe)) for _ in range(2))
        random_buffers = any(not a.equal(b) for a, b in zip(one.buffers(), other.buffers(), strict=True))
        return one, random_buffers or _has_parameters(one)

    @property
    def _store(self) -> Path:
        return self.work / "mlflow.db"

    def _folder(self, entry: str, weights: str) -> Path:
        return (
            self.work / f"{entry}{'' if weights == TRAINED else '-shipped'}-{self._settings(entry, weights)}"
        )

    def _settings(self, entry: str, weights: str) -> str:
        """Changes with the shipped file, or with anything in the configuration that shapes the training."""
        if weights == SHIPPED:
            file = checkpoint.SHIPPED.get(entry)
            return hashlib.sha256(file.read_bytes()).hexdigest()[:8] if file else ""
        config = model_config(entry, self.recipe)
        general = yaml.safe_load((CONF / "recipe" / f"{self.recipe}.yaml").read_text(encoding="utf-8"))
        own = (config.get("recipes") or {}).get(self.recipe, {})
        settings = {key: value for key, value in config.items() if key not in DESCRIPTIVE}
        content = [settings, config.get("augment"), general["otherwise"] | own, self.data["name"]]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:8]


def _variants(model: Entry, *, trained: bool) -> list[_Variant]:
    """An entry enters wherever ``sensors=`` or ``simulator=`` would accept it."""
    if model.needs.cameras:
        return [_Variant(simulator=name) for name in SIMULATORS[: 1 if model.needs.image_size else None]]
    layouts = []
    for layout in LAYOUTS:
        try:
            with_layout(model, layout, trained=trained)
        except UserError:
            continue
        layouts.append(layout)
    if model.needs.any_layout and layouts:
        return [_Variant(tuple(layouts))]
    return [_Variant((layout,)) for layout in layouts]


def _is_causal(model: Entry) -> bool:
    """Whether online and offline are the same code, so that one score serves for both."""
    return type(model).infer is CausalEntry.infer


def _has_parameters(model: Entry) -> bool:
    return next(model.parameters(), None) is not None
