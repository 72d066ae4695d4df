from dataclasses import replace

import pytest
import torch

import zoo
from zoo.models.dip import DIP
from zoo.training.contract import Contract


@pytest.fixture(scope="module", params=zoo.list_models())
def contract(request):
    return Contract(request.param)


@pytest.mark.parametrize("check", Contract.checks())
def test_every_entry_keeps_the_contract(contract, check):
    getattr(contract, check)()


FORWARD, LOSS = DIP.forward, DIP.loss


def blind_to_padding(self, batch):
    return FORWARD(self, replace(batch, lengths=(max(batch.lengths),) * len(batch.lengths)))


def peeking(self, batch):
    return FORWARD(self, batch) if batch.rotations is None else self.pose(batch.core, batch)


@pytest.mark.parametrize(
    ("method", "broken", "check"),
    [
        ("forward", lambda self, batch: FORWARD(self, batch).map(torch.neg), "check_rotations_are_valid"),
        ("forward", blind_to_padding, "check_padding_changes_nothing"),
        ("forward", peeking, "check_it_does_not_see_the_truth"),
        ("loss", lambda self, batch: 0 * LOSS(self, batch), "check_each_parameter_gets_a_gradient"),
    ],
)
def test_a_broken_entry_is_caught(monkeypatch, method, broken, check):
    monkeypatch.setattr(DIP, method, broken)
    contract = Contract("dip")
    with pytest.raises(AssertionError, match="breaks its contract"):
        getattr(contract, check)()
