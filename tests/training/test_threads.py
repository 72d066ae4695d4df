import os
import sys

import pytest
import torch

import zoo
from tests.runs import UNTRACKED
from zoo.cli import _waiting
from zoo.core.registry import recipe_of
from zoo.models.dip import DIP
from zoo.training.threads import useful_threads


@pytest.mark.parametrize(
    ("name", "recipe", "options", "threads"),
    [
        ("a3gc", "quick", {}, 1),
        ("a3gc", "quick", {"hidden": [128, 64, 64]}, 7),  # each weight serves 15 nodes
        ("dip", "quick", {}, 1),
        ("livepose", "quick", {}, 2),
        ("transpose", "paper", {}, 8),
    ],
)
def test_more_work_gets_more_threads(name, recipe, options, threads):
    model = zoo.create_model(name, recipe, **options)
    model.recipe = recipe_of(name, recipe)
    assert useful_threads(model, 8) == threads


@pytest.mark.parametrize(
    ("options", "variable", "expected"), [((), None, 1), (("trainer.threads=2",), None, 2), ((), "3", 3)]
)
def test_a_small_training_takes_one_thread_unless_told(cli, monkeypatch, options, variable, expected):
    seen, loss = set(), DIP.loss
    monkeypatch.setattr(DIP, "loss", lambda *given: seen.add(torch.get_num_threads()) or loss(*given))
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable) if variable else monkeypatch.delenv("OMP_NUM_THREADS")
    torch.set_num_threads(3)
    try:
        cli("train", "model=dip", *UNTRACKED, "recipe.steps=1", *options)
        assert seen == {expected} and torch.get_num_threads() == (2 if options else 3)
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize(
    ("load", "before", "after"),
    [
        (0, {}, {"OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": "1000"}),
        (100, {}, {"OMP_WAIT_POLICY": "PASSIVE"}),
        (100, {"OMP_WAIT_POLICY": "ACTIVE"}, {"OMP_WAIT_POLICY": "ACTIVE"}),
    ],
)
def test_threads_spin_only_briefly_and_on_an_idle_machine(monkeypatch, load, before, after):
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "torch")
        patch.setattr(os, "environ", variables := dict(before))
        patch.setattr(_waiting.psutil, "cpu_percent", lambda **_: [load] * os.cpu_count())
        _waiting.choose_waiting()
    assert variables == after
