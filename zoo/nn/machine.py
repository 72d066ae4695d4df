"""What is found out or built once for a machine, and where it is kept."""

import hashlib
import os
import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from timeit import timeit

import torch
from filelock import FileLock

from zoo.errors import UserError
from zoo.files import write_text

Rivals = tuple[Callable[[], object], Callable[[], object]]

_MARGIN, _TURNS = 1.08, 40
_answers: dict[str, bool] = {}


def folder() -> Path:
    """It holds a compiled library, so it is apart from ``$ZOO_CACHE``, which people share and copy."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "imu-zoo-machine"


def cpuinfo(key: str) -> str:
    """What Linux says of the first processor; elsewhere, nothing."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(key)).partition(":")[2].strip()
    return ""


def processor() -> str:
    return cpuinfo("model name") or platform.processor() or platform.machine()


def is_faster(question: str, trial: Callable[[], Rivals]) -> bool:
    """Whether the first of ``trial``'s two jobs is clearly faster than the second, on this processor.

    The answer is measured once and kept, since the two may round differently and a seed must repeat its
    result. For the same reason it is no where nothing can be kept.
    """
    if question not in _answers:
        _answers[question] = _remembered(question, trial)
    return _answers[question]


def _remembered(question: str, trial: Callable[[], Rivals]) -> bool:
    subject = (
        f"{question}; {processor()}; {torch.backends.cpu.get_cpu_capability()}; torch {torch.__version__}"
    )
    try:
        path = folder() / f"faster-{hashlib.sha256(subject.encode()).hexdigest()[:16]}.txt"
        yes, no = (f"{subject}: {answer}\n" for answer in ("yes", "no"))
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):  # runs that start together must agree
                if not path.exists():
                    write_text(path, yes if _speed_ratio(*trial()) > _MARGIN else no)
        return path.read_bytes().split() == yes.encode().split()
    except (OSError, RuntimeError, UserError):
        return False


def _speed_ratio(first: Callable[[], object], second: Callable[[], object]) -> float:
    """By the best of alternate short turns on one thread, which other programs hardly disturb."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        turns = [[timeit(job, number=1) for job in (first, second)] for _ in range(_TURNS)]
    finally:
        torch.set_num_threads(threads)
    fast, slow = map(min, zip(*turns, strict=True))
    return slow / fast
