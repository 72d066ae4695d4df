import multiprocessing
import os
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.data.modules import Counting
from zoo.body.body import Body
from zoo.data import conversion
from zoo.data.conversion import convert, convert_all, count_workers


@pytest.fixture
def source(tmp_path):
    return Counting(
        tmp_path / "files", {f"a_{number:02d}": 20 + number for number in range(12)} | {"a_05": "x"}
    )


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(conversion, "BYTES_PER_WORKER", 1)
    monkeypatch.setattr(conversion, "cpu_count", lambda: 2)


def test_small_files_get_no_workers(source):
    assert count_workers(source.takes()) == 1


def test_a_daemon_gets_no_workers(source, eager, monkeypatch):
    assert count_workers(source.takes()) == 2
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert count_workers(source.takes()) == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no processor affinity")
def test_workers_stay_within_the_affinity(source, monkeypatch):
    monkeypatch.setattr(conversion, "BYTES_PER_WORKER", 1)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert count_workers(source.takes()) == 1
    finally:
        os.sched_setaffinity(0, cores)


def test_workers_give_what_one_process_does_which_takes_over_if_they_fail(source, eager, caplog):
    caplog.set_level("INFO", "zoo")
    takes, lock = source.takes(), threading.Lock()
    read = takes[-1].read
    takes[-1] = replace(takes[-1], read=lambda: lock and read())  # a lock cannot be sent to a worker
    results = list(convert_all(takes, Body()))
    assert source.reads == 1 and "workers failed" in caplog.text
    assert not multiprocessing.active_children()
    for result, expected in zip(results, (convert(take, Body()) for take in takes), strict=True):
        assert result.error == expected.error
        for clip, other in zip(result.clips, expected.clips, strict=True):
            assert clip.info == other.info
            assert all(np.array_equal(clip.columns[name], other.columns[name]) for name in other.columns)


SCRIPT = """
import multiprocessing, os
from zoo.body.body import Body
from zoo.data import conversion
from zoo.data.sources.base import Take
from zoo.errors import UserError

def read():
    raise UserError(str(os.getpid()))

multiprocessing.set_start_method("spawn")
conversion.count_workers = lambda takes: 2
results = conversion.convert_all([Take("a", "a", (), read)], Body())
print([result.error != str(os.getpid()) for result in results])
"""


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    env = os.environ | {"PYTHONPATH": str(Path(conversion.__file__).parents[2])}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, env=env)
    assert (done.stdout, done.stderr) == ("[True]\n", "")
