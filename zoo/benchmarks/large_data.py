"""The benchmark's measurements of large data. Each runs in a new process, whose memory is its own."""

import logging
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import torch

from zoo.core import plain_loop
from zoo.core.entry import Entry
from zoo.core.registry import create_model, recipe_of
from zoo.data.augment import Augment
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.acclaim import Cmu
from zoo.data.sources.base import Source, Take
from zoo.data.sources.demo import Demo
from zoo.formats.motion.base import Motion
from zoo.sensors.imu import FPS
from zoo.training.memory import keep_freed_memory

Row = dict[str, float]


class _Copies(Cmu):
    """Every take several times over, each read and converted anew."""

    copies = 1

    def takes(self) -> list[Take]:
        takes = super().takes()
        return [replace(take, name=f"{take.name}.{copy}") for copy in range(self.copies) for take in takes]


class _Hour(Source):
    """One generated take, played back and forth for an hour."""

    synthetic = True

    def takes(self) -> list[Take]:
        return [Take("hour", "someone", (), self._read)]

    def split(self, takes: Sequence[tuple[str, str]]) -> list[str]:
        return ["test"]

    def _read(self) -> list[Motion]:
        (motion,) = Demo().takes()[0].read()
        last = len(motion.rotations) - 1
        frames = (torch.arange(3600 * FPS) % (2 * last) - last).abs()
        return [Motion(motion.rotations[frames], None, FPS)]


def growth(root: str, threads: int) -> dict[str, Row]:
    """Import time, and the memory of 300 steps of ``dip``, for one and ten copies of the CMU takes."""
    return {
        f"{copies} x CMU": _in_new_process(_import_and_train, threads, root, copies) for copies in (1, 10)
    }


def hour(name: str, recipe: str, threads: int) -> Row:
    """Importing and scoring a sequence of one hour."""
    return _in_new_process(_score_hour, threads, name, recipe)


def _import_and_train(cache: Path, root: str, copies: int) -> Row:
    source, model = _Copies(root), create_model("dip", "quick")
    source.copies, model.recipe = copies, recipe_of("dip", "quick")
    data = _data(source, model, cache, train=True)
    row: Row = {}
    with _measured(row, "import"):
        row["minutes of motion"] = data.parts["set"].store.frames / FPS / 60
    with _measured(row, "training"):
        model.prepare(data)
        schedule = plain_loop.default_schedule(model)
        for step in range(300):
            plain_loop.step(model, schedule, data.sampler.sample((step,), *model.batch_shape(step)))
    return row


def _score_hour(cache: Path, name: str, recipe: str) -> Row:
    model = create_model(name, recipe)
    row: Row = {}
    with _measured(row, "scoring", mapped=True), model.evaluating():
        metrics: Any = model.metrics(full=True)
        for batch in _data(_Hour(), model, cache, train=False).sequences("test", ["set"]):
            metrics.update(model.infer(batch), batch)
    return row


def _data(source: Source, model: Entry, cache: Path, train: bool) -> PoseDataModule:
    shares: dict[str, float | None] = {"set": None} if train else {}
    return PoseDataModule(
        {"set": source},
        train=shares,
        test=["set"],
        needs=model.needs,
        body=model.body,
        augment=Augment(),
        cache=cache,
    )


@contextmanager
def _measured(row: Row, label: str, mapped: bool = False) -> Iterator[None]:
    """Record processor time and peak memory, those of worker processes included.

    Mapped files, which the system may drop, count if asked.
    """
    done, sizes, process = threading.Event(), [0], psutil.Process()
    first = {child.pid: sum(child.cpu_times()[:2]) for child in process.children(recursive=True)}
    latest = dict(first)  # each worker's processor time

    def watch() -> None:
        while not done.wait(0.1):
            size = 0
            for one in (process, *process.children(recursive=True)):
                with suppress(psutil.Error):
                    memory = one.memory_info()
                    size += memory.rss - (0 if mapped else getattr(memory, "shared", 0))
                    if one is not process:
                        latest[one.pid] = sum(one.cpu_times()[:2])
            sizes[0] = max(sizes[0], size)

    watcher, start = threading.Thread(target=watch), time.process_time()
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    seconds = time.process_time() - start + sum(latest.values()) - sum(first.values())
    row |= {f"{label} CPU s": seconds, f"{label} peak MB": sizes[0] / 1e6}


def _in_new_process(job: Callable[..., Row], threads: int, *arguments: object) -> Row:
    context = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as cache, ProcessPoolExecutor(1, context, _set_up_process, (threads,)) as pool:
        return pool.submit(job, Path(cache), *arguments).result()


def _set_up_process(threads: int) -> None:
    torch.set_num_threads(threads)
    keep_freed_memory()
    logging.getLogger("zoo").setLevel(logging.ERROR)
