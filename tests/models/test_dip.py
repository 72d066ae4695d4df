import pytest
import torch

import zoo
from zoo.body.skeleton import CORE


@pytest.mark.parametrize("layout", ["six", "pelvis_shins", "phone_watch_earbuds"])
@pytest.mark.parametrize("targets", ["local", "global"])
def test_outputs_without_loss_give_the_true_pose_in_any_layout(monkeypatch, layout, targets):
    model = zoo.create_model("dip", "smoke", sensors=layout, targets=targets, error="squared").eval()
    data = zoo.create_datamodule("demo", subjects=6, takes=2, seconds=3).adapt_to(model)
    batch = next(data.training_windows(1, 2, 8))
    torch.testing.assert_close(model.at(batch, 3).joints, model(batch).joints[:, 3])
    core = batch.core if targets == "global" else batch.rotations[:, :, CORE]
    perfect = model.reference.targets(core, batch).flatten(-2)
    assert model._matrices(batch).shape == perfect.shape
    monkeypatch.setattr(model, "_matrices", lambda batch: perfect)
    assert model.loss(batch) < 1e-6
    torch.testing.assert_close(model(batch).rotations[:, :, :7], batch.rotations[:, :, :7], atol=1e-3, rtol=0)
