"""The benchmark's measurements of one entry, on generated motion. Each returns a row of named figures."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import torch

from zoo.benchmarks.timing import Job, flops, has_bfloat16, peak_bytes, product_jobs, seconds, with_variables
from zoo.core import checkpoint, plain_loop
from zoo.core.entry import Entry
from zoo.core.recipe import make_recipe
from zoo.core.registry import create_model, model_config, recipe_of
from zoo.data.batch import Batch
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.demo import Demo
from zoo.data.windows import Window, gather
from zoo.logs import errors_only
from zoo.nn.graph.network import GraphNetwork, unfused
from zoo.sensors.layout import at_sites
from zoo.training.setup import make_augment
from zoo.training.train import train

STEP = (16, 60)
SEQUENCE = 300
TEST_SET = (412, 37, 151, 96, 230, 58, 305, 120, 74, 188, 45, 266, 133, 82, 171, 109)
"""The lengths of the sequences that are scored."""

Row = dict[str, float]


class Bench:
    def __init__(self, name: str, recipe: str, device: torch.device, repeats: int) -> None:
        torch.manual_seed(0)
        self.name, self.recipe, self.device, self.repeats = name, recipe, device, repeats
        self.model = model = create_model(name, recipe)
        self.data = PoseDataModule(
            {"demo": Demo()},
            train={"demo": None},
            test=["demo"],
            needs=model.needs,
            body=model.body,
            augment=make_augment({"model": model_config(name, recipe), "augment": {}}),
        )
        model.recipe = recipe_of(name, recipe).for_data(self.data.training_frames())
        with errors_only():
            model.prepare(self.data)
        self.parameters = sum(parameter.numel() for parameter in model.parameters())

    def speed(self) -> Row:
        """What training, inference and a streamed frame cost."""
        model, row = self.model.to(self.device), {"parameters": float(self.parameters)}
        sequence = self._windows(1, SEQUENCE)
        if self.parameters:
            step = self._training(model)
            row["train frames/s"] = STEP[0] * STEP[1] / seconds([step], self.repeats)[0]
            row["train peak MB"] = self._peak(model, step) / 1e6
        row["infer frames/s"] = (
            sequence.lengths[0] / seconds([partial(_infer, model, sequence)], self.repeats)[0]
        )
        if not model.needs.cameras:
            sites = model.needs.sensors if model.needs.layouts else sequence.sensors
            stream = model.stream(sensors=sites) if model.needs.any_layout else model.stream()
            readings = at_sites(sequence.orientation[0], sequence.acceleration[0], sequence.sensors, sites)
            frames = cycle(zip(*(part.cpu().numpy() for part in readings), strict=True))
            for _ in range(stream.delay):
                stream(*next(frames))
            row["online ms"] = 1000 * seconds([lambda: stream(*next(frames))], 10 * self.repeats)[0]
        return row

    def against_reference(self) -> dict[str, Row]:
        """For an entry with fused graph cells: those, their equations and a large product, timed in turns."""
        if not any(isinstance(module, GraphNetwork) and module.fused for module in self.model.modules()):
            return {}
        fused = self.model.to(self.device)
        plain, (*products, product_flops) = unfused(fused), product_jobs(self.device)
        sequence = self._windows(1, SEQUENCE)
        per_frame = flops(partial(_infer, fused, sequence)) / SEQUENCE

        def timed(ours: Sequence[Job], theirs: Job, operations: float) -> list[Row]:
            forms = [form for job in ours for form in _forms(job)]
            slow, mm, best, *times = seconds([theirs, *products, *forms], self.repeats)
            return [
                {
                    "s": fast,
                    "reference s": slow,
                    "times": slow / fast,
                    "without oneDNN": slow / unaided,
                    "torch's products": slow / by_torch,
                    "without kernels": slow / uncompiled,
                    "GFLOP/s": operations / fast / 1e9,
                    "torch.mm GFLOP/s": product_flops / mm / 1e9,
                    "% of it": 100 * operations / fast * mm / product_flops,
                    "best GFLOP/s": product_flops / min(mm, best) / 1e9,
                }
                for fast, unaided, by_torch, uncompiled in zip(*[iter(times)] * 4, strict=True)
            ]

        clips = zip(cycle(self.data.clips("all")), TEST_SET)
        windows = [Window(store, clip, 0, length) for (store, clip), length in clips]
        together, *alone = (gather(w, fused.needs.sensors).to(self.device) for w in (windows, *zip(windows)))
        scoring = partial(plain_loop.scores, fused, [together]), partial(plain_loop.scores, plain, alone)
        scores: list[dict[str, float]] = []
        jobs = [lambda job=job: scores.append(job()) for job in scoring]
        inferring = partial(_infer, fused, sequence), partial(_infer, plain, sequence)
        rows = {
            "one sequence": timed(inferring[:1], inferring[1], per_frame * SEQUENCE)[0],
            "test set": timed(jobs[:1], jobs[1], per_frame * sum(TEST_SET))[0],
        }
        rows["test set"]["SIP differs by"] = abs(scores[0]["sip_deg"] - scores[1]["sip_deg"])
        steps = self._training(fused), self._training(plain)
        precisions = {"training step": steps[0]}
        if has_bfloat16(self.device):  # against the reference in float32
            precisions["training step in bf16"] = self._training(fused, torch.bfloat16)
        trained = timed(list(precisions.values()), steps[1], 3 * per_frame * STEP[0] * STEP[1])
        rows |= zip(precisions, trained, strict=True)
        peaks = self._peak(fused, steps[0]) / 1e6, self._peak(plain, steps[1]) / 1e6
        rows["training step"] |= {"MB": peaks[0], "reference MB": peaks[1]}
        return rows

    def overhead(self, config: dict[str, Any], budget: float) -> Row:
        """A step inside ``train``, tracked in a new SQLite store, against a bare one on ready batches."""
        if not self.parameters:
            return {}
        model = self.model.to(self.device).train()
        schedule = plain_loop.default_schedule(model)
        shape = model.recipe.batch, min(model.recipe.frames, STEP[1])
        steps = max(
            2,
            round(budget / seconds([partial(plain_loop.step, model, schedule, self._windows(*shape))], 1)[0]),
        )
        config["recipe"] |= {"steps": steps, "batch": shape[0], "frames": shape[1], "validations": 1}
        config["data"] |= {"subjects": 6, "takes": 2}
        model.recipe = make_recipe(config)
        batches = [self._windows(*model.batch_shape(step), seed=step) for step in range(steps)]

        def loop() -> None:
            model.steps_done = 0
            for batch in batches:
                plain_loop.step(
                    model, schedule, batch.to(self.device)
                )  # a copy, without the truths it has cached

        plain, inside = [], []
        with TemporaryDirectory() as folder, _temporary_store(Path(folder, "db")), errors_only():
            checkpoint.save(model, Path(folder, "start"))  # prepared, so that a run times only its steps
            for turn in range(self.repeats):
                plain += seconds([loop], 1, warm=False)
                train({**config, "init": f"{folder}/start", "out": f"{folder}/{turn}"})
                inside.append(
                    json.loads(Path(folder, str(turn), "metrics.json").read_text())["train_seconds"]
                )
        bare_ms, train_ms = (1000 * min(times) / steps for times in (plain, inside))
        return {"bare ms/step": bare_ms, "train ms/step": train_ms, "% added": 100 * (train_ms / bare_ms - 1)}

    def _windows(self, count: int, frames: int, seed: int = 0) -> Batch:
        return self.data.sampler.sample((seed,), count, frames).to(self.device)

    def _training(self, model: Entry, precision: torch.dtype | None = None) -> Job:
        schedule, batch = plain_loop.default_schedule(model), self._windows(*STEP)
        model.steps_done = model.recipe.steps // 2
        return lambda: plain_loop.step(model.train(), schedule, batch, precision)

    def _peak(self, model: Entry, step: Job) -> int:
        """With the weights and Adam's two moments, which exist before the step."""
        model.zero_grad()
        return peak_bytes(step, self.device) + 3 * 4 * self.parameters


@contextmanager
def _temporary_store(file: Path) -> Iterator[None]:
    """Track in ``file``, then close it. MLflow would not, and Windows cannot delete an open file."""
    from sqlalchemy import Connection, Engine, event

    engines = set()

    def note(connection: Connection) -> None:
        engines.add(connection.engine)

    event.listen(Engine, "engine_connect", note)
    try:
        with patch.dict("os.environ", MLFLOW_TRACKING_URI=f"sqlite:///{file.as_posix()}"):
            yield
    finally:
        event.remove(Engine, "engine_connect", note)
        for engine in engines:
            engine.dispose()


def _forms(job: Job) -> list[Job]:
    """As it runs here; without oneDNN; with the large products left to torch; without a compiler."""
    return [
        job,
        with_variables(job, ZOO_MATMUL="kernels"),
        with_variables(job, ZOO_MATMUL="torch"),
        with_variables(job, ZOO_KERNELS="0"),
    ]


def _infer(model: Entry, batch: Batch) -> None:
    with model.evaluating():
        model.infer(batch)
