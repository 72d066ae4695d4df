"""What an entry does through Lightning's hooks takes effect in ``train``."""

from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping

from tests.runs import SMALL, UNTRACKED, curve, mlflow_run, weights
from zoo.models.dip import DIP


class Halving(DIP):
    interval, fails_at = "step", None

    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), lr=0.5, momentum=0.9)
        scheduler = {
            "step": torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: np.float64(0.5) ** step),
            "epoch": torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5),
            "plateau": torch.optim.lr_scheduler.ReduceLROnPlateau(
                optimizer, factor=0.5, patience=0, threshold=0.99
            ),
        }[self.interval]
        for group in optimizer.param_groups:
            group["lr"] = 0.5
        interval = "step" if self.interval == "step" else "epoch"
        config = {"scheduler": scheduler, "interval": interval, "monitor": "val/sip_deg"}
        return {"optimizer": optimizer, "lr_scheduler": config}

    def loss(self, batch):
        self.log("mine/place", 10.0 * self.current_epoch + self.global_step)
        return super().loss(batch) * (torch.nan if self.global_step == self.fails_at else 1)

    def validation_step(self, batch, batch_idx):
        self.log("mine/validated", 7.0, batch_size=1)
        return super().validation_step(batch, batch_idx)


class Manual(DIP):
    def __init__(self, hidden):
        super().__init__(hidden)
        self.automatic_optimization = False

    def configure_optimizers(self):
        first, *others = self.parameters()
        return torch.optim.Adam([first]), torch.optim.Adam(others)

    def configure_callbacks(self):
        return EarlyStopping("val/angle_deg")

    def training_step(self, batch, batch_idx):
        for optimizer in self.optimizers():
            optimizer.zero_grad()
            self.manual_backward(self.loss(batch))
            optimizer.step()


@pytest.fixture
def command(tmp_path):
    Path(tmp_path, "mine/model").mkdir(parents=True)
    Path(tmp_path, "mine/model/halving.yaml").write_text(
        f"name: halving\n_target_: {__name__}.Halving\nhidden: 4"
    )
    budget = ("recipe.steps=9", "recipe.validations=3", "trainer.save_minutes=0")
    return ("train", "model=halving", *SMALL, *budget, "--config-dir", "mine")


@pytest.mark.parametrize(
    ("interval", "halvings"),
    [("step", range(9)), ("epoch", [0, 0, 0, 1, 1, 1, 2, 2, 2]), ("plateau", [0] * 6 + [1] * 3)],
)
def test_an_entrys_scheduler_and_logged_values_take_effect_and_survive_a_resume(
    cli, command, monkeypatch, interval, halvings
):
    monkeypatch.setattr(Halving, "interval", interval)
    cli(*command, "out=calm")
    assert [rate for _, rate in curve("calm", "train/lr")] == [0.5 ** (1 + count) for count in halvings]
    assert curve("calm", "mine/place") == [(step + 1, 10 * (step // 3) + step) for step in range(9)]
    assert curve("calm", "mine/validated") == [(3, 7), (6, 7), (9, 7)]
    assert "epoch" not in mlflow_run("calm").data.metrics

    with monkeypatch.context() as patch:
        patch.setattr(Halving, "fails_at", 4)
        cli(*command, "out=broken", code=1)
    Path("broken").rename("moved")
    assert "Resuming after step 4" in cli(*command, "out=moved", "resume=true").out
    for key in ("train/lr", "mine/place", "val/sip_deg"):
        assert curve("moved", key) == curve("calm", key)
    for name in ("best.ckpt", "last.ckpt"):
        torch.testing.assert_close(weights("moved", name), weights("calm", name), atol=0, rtol=0)


def test_two_optimisers_and_an_entrys_own_early_stopping_leave_a_best_checkpoint(cli):
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/manual.yaml").write_text(f"name: manual\n_target_: {__name__}.Manual\nhidden: 4")
    budget = ("recipe.steps=4", "recipe.validations=1")
    assert (
        "step 4/4" in cli("train", "model=manual", *UNTRACKED, *budget, "out=run", "--config-dir", "mine").out
    )
    assert torch.load("run/best.ckpt")["about"]["step"] == 4
    assert np.isfinite(torch.load("run/last.ckpt")["training"]["best"])
