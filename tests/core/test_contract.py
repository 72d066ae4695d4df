from dataclasses import replace
from itertools import count

import pytest
import torch

import zoo
from tests.any_layout import Tiny, write_entry
from zoo.core.contract import Contract
from zoo.models.dip import DIP
from zoo.sensors.layout import ALL_SENSORS


@pytest.fixture(scope="module", params=zoo.list_models())
def contract(request):
    return Contract(request.param)


@pytest.mark.parametrize("check", Contract.checks())
def test_every_entry_keeps_the_contract(contract, check):
    getattr(contract, check)()


FORWARD, LOSS = DIP.forward, DIP.loss
CALLS = count()


def blind_to_padding(self, batch):
    return FORWARD(self, replace(batch, lengths=(max(batch.lengths),) * len(batch.lengths)))


def peeking(self, batch):
    return FORWARD(self, batch) if batch.rotations is None else self.pose(batch.core, batch)


def needing_the_truth(self, batch):
    return FORWARD(self, replace(batch, acceleration=batch.acceleration + 0 * batch.translation[:, :, None]))


def scaled_by_an_attribute(self, batch):
    return FORWARD(self, replace(batch, acceleration=batch.acceleration * getattr(self, "gain", 1.0)))


def unseeded(self, batch):
    return LOSS(self, replace(batch, acceleration=batch.acceleration + next(CALLS)))


def copying_the_path(self, batch):
    return replace(FORWARD(self, batch), translation=batch.translation)


def leaving_the_joints_behind(self, batch):
    return replace(FORWARD(self, batch), translation=batch.acceleration[:, :, -1].cumsum(1))


def remembering(self, batch):
    self.windows = getattr(self, "windows", 0) + 1
    return FORWARD(self, replace(batch, acceleration=batch.acceleration * self.windows))


def without_last_layer(self):
    return [list(self.parameters())[:-1]]


BROKEN = [
    ("rotations_are_valid", {"forward": lambda self, batch: FORWARD(self, batch).map(torch.neg)}, "not rot"),
    ("padding_changes_nothing", {"forward": blind_to_padding}, "changes its poses"),
    ("it_does_not_see_the_truth", {"forward": peeking}, "reads the truth"),
    ("it_does_not_see_the_truth", {"forward": needing_the_truth}, "fails without it"),
    ("it_does_not_see_the_truth", {"forward": copying_the_path}, "batch.translation"),
    ("its_translation", {"forward": leaving_the_joints_behind}, "not at its translation"),
    ("it_streams_what_it_scores", {"forward": remembering, "at": zoo.Entry.at}, "stream differs"),
    ("each_parameter_gets_a_gradient", {"loss": lambda self, batch: 0 * LOSS(self, batch)}, "no gradient"),
    ("each_parameter_gets_a_gradient", {"parameter_groups": without_last_layer}, "no partition"),
    ("it_fits_one_batch", {"loss": lambda self, batch: -LOSS(self, batch)}, "200 steps on one batch"),
    (
        "a_checkpoint_reloads",
        {"forward": scaled_by_an_attribute, "prepare": lambda self, data: setattr(self, "gain", 5.0)},
        "gives other poses",
    ),
    ("a_seed_repeats", {"loss": unseeded}, "does not repeat"),
]


@pytest.mark.parametrize(("check", "methods", "cause"), BROKEN)
def test_a_broken_entry_is_caught(monkeypatch, check, methods, cause):
    for name, method in methods.items():
        monkeypatch.setattr(DIP, name, method)
    contract = Contract("dip")
    with pytest.raises(AssertionError, match=f"breaks its contract.*{cause}"):
        getattr(contract, f"check_{check}")()


def test_a_broken_file_is_caught_and_every_breach_is_named(monkeypatch, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/slip.yaml").write_text("defaults: [dip]\nname: slip\nrecipes: {bench: {step: 9}}")
    monkeypatch.setattr(DIP, "forward", blind_to_padding)
    with pytest.raises(AssertionError, match=r"recipes\.bench has keys that nothing reads: step; padding"):
        zoo.check_entry("slip", config_dir=tmp_path)


def test_a_misspelt_recipe_is_a_breach(tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/slip.yaml").write_text("defaults: [linear]\nname: slip\nrecipes: {quik: {steps: 9}}")
    monkeypatch.setenv("ZOO_CONFIG_DIR", str(tmp_path))
    with pytest.raises(AssertionError, match="do not exist: quik"):
        Contract("slip").check_its_file()


def by_position(self, batch):
    return zoo.CausalEntry.forward(self, replace(batch, sensors=ALL_SENSORS[: len(batch.sensors)]))


def on_the_pelvis(self, batch):
    return self.pose(torch.eye(3).expand(*batch.mask.shape, 15, 3, 3), batch)


def test_an_entry_for_any_layout_must_take_any(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_CONFIG_DIR", str(write_entry(tmp_path)))
    contract = Contract("tiny")
    contract.check_it_streams_what_it_scores()
    contract.check_it_takes_any_layout()
    for forward, cause in [
        (by_position, "stream differs"),
        (on_the_pelvis, "fails from one sensor"),
        (lambda self, batch: on_the_pelvis(self, batch.at_all_sites()), "not valid from one sensor"),
    ]:
        monkeypatch.setattr(Tiny, "forward", forward)
        with pytest.raises(AssertionError, match=cause):
            contract.check_it_takes_any_layout()


def test_every_check_is_shown_to_fail():
    apart = {"check_its_file", "check_it_takes_any_layout"}
    assert {f"check_{check}" for check, _, _ in BROKEN} | apart == set(Contract.checks())
