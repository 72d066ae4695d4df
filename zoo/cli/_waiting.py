"""How OpenMP's threads wait for one another. It changes no result, and is read when torch is imported."""

import os
import sys

import psutil

_SETTINGS = {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME"}
_BRIEF_SPIN = "1000"  # some tens of microseconds; the default is 300 times as long


def choose_waiting() -> None:
    """Have them sleep at once on a busy machine, where a spinning thread holds up the one it waits for.

    On an idle one they spin briefly, since waking a thread can take longer than its work.
    """
    if "torch" in sys.modules or _SETTINGS & set(os.environ) or os.environ.get("OMP_NUM_THREADS") == "1":
        return
    os.environ["OMP_WAIT_POLICY"] = "PASSIVE"
    if _busy_cores() < 0.5:
        os.environ["GOMP_SPINCOUNT"] = _BRIEF_SPIN


def _busy_cores() -> float:
    """Of those that this process may use."""
    loads = psutil.cpu_percent(interval=0.1, percpu=True)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(loads))
    return sum(load for core, load in enumerate(loads) if core in own) / 100
