"""Running the leaderboard's jobs, each in a process of its own."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait
from typing import Any

from zoo.benchmarks.leaderboard import Job

log = logging.getLogger(__name__)


def run_jobs(jobs: Sequence[Job], at_once: int, main: Callable[[Sequence[str]], int]) -> list[Job]:
    """Give each unfinished job a process, and return those that failed."""
    waiting, failed = [job for job in jobs if not job.finished()], []
    log.info(f"{len(waiting)} of {len(jobs)} runs to do.")
    running: dict[Any, tuple[Job, Any]] = {}
    os.environ["OMP_NUM_THREADS"] = "1"
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.pop(0)
                if job.finished() or job.busy():
                    log.info(f"{job}: taken by another process")
                    continue
                process = multiprocessing.get_context("spawn").Process(target=job.run, args=(main,))
                process.start()
                running[process.sentinel] = job, process
                log.info(f"{job}: started, log in {job.log}")
            for sentinel in wait(list(running)) if running else ():
                job, process = running.pop(sentinel)
                process.join()
                log.info(f"{job}: {'FAILED' if process.exitcode else 'done'}")
                failed += [job] if process.exitcode else []
    finally:
        for _, process in running.values():
            process.join(2)  # Ctrl-C has reached it too
            process.terminate()
            process.join()
        signal.signal(signal.SIGTERM, before)
    return failed
