"""That the benchmark runs and measures the right things. No test asserts a time."""

from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import pytest
import torch

from tests.runs import read_json
from zoo.benchmarks import speed as bench
from zoo.benchmarks.timing import flops, peak_bytes


def test_memory_and_arithmetic_are_counted():
    def job():
        torch.ones(250_000).add(1)  # two megabytes, both freed before the next
        torch.ones(10, 20) @ torch.ones(20, 30)

    assert peak_bytes(job, torch.device("cpu")) == pytest.approx(2_000_000, abs=1000)
    assert flops(job) == 2 * 10 * 20 * 30


def test_a_graph_entry_is_timed_against_the_reference(cli, monkeypatch):
    for name, small in (("STEP", (4, 6)), ("SEQUENCE", 10), ("TEST_SET", (9, 5))):
        monkeypatch.setattr(bench, name, small)
    monkeypatch.setattr(bench, "product_jobs", lambda device: (list, list, 1))
    left_open = []

    class Watched(TemporaryDirectory):
        def cleanup(self):
            folder, files = Path(self.name).resolve(), psutil.Process().open_files()
            left_open.append([file.path for file in files if Path(file.path).is_relative_to(folder)])
            super().cleanup()

    monkeypatch.setattr(bench, "TemporaryDirectory", Watched)
    options = ("recipe=smoke", "repeats=1", "seconds=0", "accelerator=cpu", "output=figures.json")
    assert "% added" in cli("bench", "model=aagc", "parts=[speed,reference,overhead]", *options).out
    assert left_open == [[]]  # Windows cannot delete an open file
    figures = read_json("figures.json")
    assert list(figures["speed"]["aagc"])[1:] == [
        "train frames/s",
        "train peak MB",
        "infer frames/s",
        "online ms",
    ]
    assert figures["reference"]["aagc, test set"]["SIP differs by"] < 1e-3
    step = figures["reference"]["aagc, training step"]
    assert step["MB"] < step["reference MB"]
    assert "already exists" in cli("bench", *options, code=1).err


def test_a_camera_entry_has_no_stream_to_time(cli):
    output = cli("bench", "model=adadeepfuse", "recipe=smoke", "parts=speed", "repeats=1").out
    assert "train frames/s" in output and "online ms" not in output
