"""Tasks here are functions of the standard library, so that a new process need not import torch."""

import os
import sys

from zoo.benchmarks.processes import Job, run_jobs

WORKS, FAILS, DIES = os.mkdir, os.rmdir, sys.exit


def test_failures_hold_up_only_what_depends_on_them_and_are_tried_again(tmp_path):
    def job(name, **tasks):
        return Job(name, tmp_path / name, tmp_path / "mlflow.db", tasks)

    jobs = [
        job("untrained", train=FAILS, test=WORKS),
        job("sound", train=WORKS, test=WORKS),
        job("dead", train=WORKS, first=DIES, second=WORKS),
        job("partly", train=WORKS, first=FAILS, second=WORKS),
        job("last", test=WORKS),
    ]
    assert sorted(map(str, run_jobs(jobs, 2, len))) == ["dead", "partly", "untrained"]
    done = {path.relative_to(tmp_path).with_suffix("").as_posix() for path in tmp_path.glob("*/*.done")}
    assert done == {"sound/train", "sound/test", "dead/train", "partly/train", "partly/second", "last/test"}
    assert "FileNotFoundError" in jobs[0].log.read_text()

    (tmp_path / "dead/first").mkdir()  # what an attempt left; mkdir would fail on it, or on a second training
    assert not run_jobs([job("dead", train=WORKS, first=WORKS, second=WORKS)], 1, len)
