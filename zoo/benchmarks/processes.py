"""The leaderboard's jobs, and the processes that work through them."""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from zoo.logs import report_to_terminal

TRAIN = "train"
"""The task that a job's others depend on. It alone can go on from what an interrupted attempt left."""

_INTERRUPTED = 130

Main = Callable[[Sequence[str]], int]
"""Runs a command line, and returns its exit status."""

Task = Sequence[str] | Callable[[Path], None]
"""A command without its ``out=``, or a function that writes into the folder that it is given."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """The tasks around one checkpoint. Each writes to the subfolder of its name, and then ``NAME.done``."""

    label: str
    folder: Path
    store: Path
    tasks: Mapping[str, Task]

    def __str__(self) -> str:
        return self.label

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    def finished(self) -> bool:
        return all((self.folder / f"{name}.done").exists() for name in self.tasks)

    def busy(self) -> bool:
        try:
            with self._lock(timeout=0):
                return False
        except Timeout:
            return True

    def run(self, main: Main) -> None:
        """Do the tasks that are left, in this process. A test that fails does not hold up the others."""
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{self.store.as_posix()}"
        with self._lock(timeout=-1), self.log.open("a", buffering=1, encoding="utf-8") as file:
            for name, task in self.tasks.items():
                out, done, start = self.folder / name, self.folder / f"{name}.done", time.process_time()
                if done.exists():
                    continue
                if name != TRAIN:
                    shutil.rmtree(out, ignore_errors=True)
                with redirect_stdout(file), redirect_stderr(file):
                    status = _attempt(task, out, main)
                print(f"{name}: status {status}, {time.process_time() - start:.1f} core-s", file=file)
                if not status:
                    done.touch()
                elif status == _INTERRUPTED:
                    raise KeyboardInterrupt
                elif name == TRAIN:
                    return

    def _lock(self, timeout: float) -> FileLock:
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / ".lock", timeout=timeout)


def _attempt(task: Task, out: Path, main: Main) -> int:
    try:
        if not callable(task):
            print("\n$ imu-zoo", *task)
            return main([*task, f"out={out}"])
        print(f"\n{task}")
        report_to_terminal()
        task(out)
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def run_jobs(jobs: Sequence[Job], at_once: int, main: Main) -> list[Job]:
    """Do the unfinished jobs, and return those that failed.

    A process takes job after job, since starting one costs seconds. It is replaced after a failure.
    """
    waiting = [job for job in jobs if not job.finished()]
    failed: list[Job] = []
    log.info(f"{len(waiting)} of {len(jobs)} runs to do.")
    workers: list[_Worker] = []
    os.environ["OMP_NUM_THREADS"] = "1"
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while True:
            while waiting and sum(worker.job is not None for worker in workers) < at_once:
                job = waiting.pop(0)
                if job.finished() or job.busy():
                    log.info(f"{job}: taken by another process")
                    continue
                if all(worker.job for worker in workers):
                    workers.append(_Worker(main))
                next(worker for worker in workers if not worker.job).start(job)
                log.info(f"{job}: started, log in {job.log}")
            working = {worker.pipe: (worker, worker.job) for worker in workers if worker.job}
            if not working:
                return failed
            for pipe in wait(list(working)):
                worker, job = working[pipe]
                sound, done = worker.finish(), job.finished()
                log.info(f"{job}: {'done' if done else 'FAILED'}; {len(waiting)} not yet started")
                failed += [] if done else [job]
                if not (sound and done):
                    workers.remove(worker)
                    worker.stop()
    finally:
        for worker in workers:
            worker.stop()
        signal.signal(signal.SIGTERM, before)


class _Worker:
    def __init__(self, main: Main) -> None:
        context = multiprocessing.get_context("spawn")
        self.job: Job | None = None
        self.pipe: Any
        self.pipe, other_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(other_end, main))
        self.process.start()
        other_end.close()  # so that the pipe ends if the process dies

    def start(self, job: Job) -> None:
        self.job = job
        with suppress(OSError):  # ``finish`` will tell
            self.pipe.send(job)

    def finish(self) -> bool:
        """Wait for the job's end. False if the process has died."""
        self.job = None
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return False

    def stop(self) -> None:
        self.pipe.close()
        self.process.join(2)  # an idle one ends by itself, and Ctrl-C has reached the others too
        self.process.terminate()
        self.process.join()


def _serve(pipe: Any, main: Main) -> None:
    try:
        while True:
            pipe.recv().run(main)
            pipe.send(True)
    except (EOFError, BrokenPipeError):
        return
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
