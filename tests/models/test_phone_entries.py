"""``imuposer`` and ``mobileposer``."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.models.experiments import as_published
from zoo.core.predict import predict_recording
from zoo.formats.motion.write import write_motion
from zoo.models.imuposer import devices
from zoo.sensors.layout import ALL_SENSORS, LAYOUTS, SENSORS


@pytest.fixture(scope="module")
def batch():
    data = zoo.create_datamodule("demo", subjects=6, takes=1, seconds=2)
    return next(data.adapt_to(zoo.create_model("imuposer", "smoke")).training_windows(1, 2, 13))


@pytest.mark.parametrize(
    ("name", "parameters", "layouts", "switches", "lr"),
    [
        ("imuposer", 10_680_976, 25, {"fps": 25, "dropout": 0.2}, 3e-4),
        ("mobileposer", 6_674_994, 12, {"fps": 30, "dropout": 0.4, "online_window": [80, 8]}, 1e-3),
    ],
)
def test_the_experiment_is_the_published_method(batch, name, parameters, layouts, switches, lr):
    model, config = as_published(name)
    recipe = model.recipe
    assert sum(parameter.numel() for parameter in model.parameters()) == parameters
    assert model.settings.items() >= (switches | {"error": "squared", "any_heading": False}).items()
    assert len(set(map(frozenset, model.needs.layouts))) == layouts
    assert model.needs.sensors == LAYOUTS["phone_watch_earbuds"]
    assert (recipe.batch, model.rate(0, 0), model.rate(10_000, 0)) == (256, lr, lr)
    assert recipe.epochs == layouts * recipe.validations  # a validation after each published epoch
    window = zoo.Batch.of(torch.zeros(1, recipe.frames, 1, 3, 3), torch.zeros(1, recipe.frames, 1, 3))
    assert devices.resampled(window, model.fps).lengths == (125,)
    decays = [group["weight_decay"] for group in model.configure_optimizers()["optimizer"].param_groups]
    if name == "imuposer":
        assert (recipe.patience, decays) == (5, [0])
    else:
        assert (recipe.validations, decays) == (60, [0.01, 0, 0, 0])
        assert config["finetune"]["recipes"]["paper"] == {
            "lr": 5e-5,
            "batch": 32,
            "epochs": 180,
            "validations": 15,
        }


@pytest.mark.parametrize(
    ("name", "sensors"),
    [
        ("imuposer", ["left_thigh", "right_thigh", "head"]),
        ("imuposer", ["pelvis"]),
        ("mobileposer", ["left_forearm", "head"]),
        ("mobileposer", ["left_forearm", "right_forearm", "left_thigh"]),
    ],
)
def test_an_unpublished_layout_is_refused(name, sensors):
    with pytest.raises(zoo.UserError, match=f"{name} cannot take the layout"):
        zoo.create_model(name, "smoke").stream(sensors=sensors)


def test_training_shows_every_layout_at_every_heading(batch):
    torch.manual_seed(0)
    many = zoo.Batch.of(*(x[[0] * 200, :1] for x in (batch.orientation, batch.acceleration)), batch.sensors)
    layouts = zoo.create_model("mobileposer", "smoke").needs.layouts
    turned, slots = devices.examples(many, 30, layouts, any_heading=True)
    worn = {
        frozenset(s for s, on in zip(devices.SLOTS, row, strict=True) if on) for row in slots[:, 0].any(-1)
    }
    assert worn == set(map(frozenset, layouts))
    forwards = turned.orientation[:, 0, batch.sensors.index("head"), ::2, 2]
    assert forwards.mean(0).norm() < 0.2 < forwards.norm(dim=-1).min()


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(1, 60), st.integers(1, 40), st.integers(0, 9))
def test_a_ramp_survives_the_lower_rate(fps, length, padding):
    frames = torch.arange(length + padding)
    ramp = frames.float().view(1, -1, 1, 1).expand(-1, -1, 1, 3)
    slow = devices.resampled(replace(zoo.Batch.of(ramp[..., None], ramp), lengths=(length,)), fps)
    times = (torch.arange(slow.lengths[0]) * 60 / fps).clamp(max=length - 1)
    torch.testing.assert_close(slow.acceleration[0, : len(times), 0, 0], times)
    assert times[-1] == length - 1
    whole = frames[frames <= (length - 1) * fps // 60 * 60 / fps]  # a last, shorter interval is stretched
    torch.testing.assert_close(devices.at_60_hz(slow.acceleration, fps, whole)[0, :, 0, 0], whole.float())


def test_mobileposers_path_has_the_speed_that_it_is_taught(batch):
    model = zoo.create_model("mobileposer", "smoke", any_heading=False, error="squared")
    path = torch.arange(13.0)[:, None] * torch.tensor([1.5, 0, 0]) / 60
    gliding = replace(batch, rotations=batch.rotations[:, [0] * 13], translation=path.expand(2, -1, -1))
    with torch.no_grad():
        for block, bias in ((model.velocity, [0.75] + [0] * 71), (model.contact, [-30, -30])):
            block.last.weight.zero_()
            block.last.bias.copy_(torch.tensor(bias))
    terms = model.loss(gliding)
    assert terms["velocity"] < 1e-9 and terms["contact"] < 1e-9
    torch.testing.assert_close(model(gliding).translation[0, :, 0], path[:, 0])


def test_predict_falls_back_on_the_entrys_own_layout(batch, tmp_path):
    model, rotations = zoo.create_model("mobileposer", "smoke"), batch.rotations[0]

    def used(sensors, measured, chosen=None):
        readings = {
            "orientation": rotations[:, : len(sensors)],
            "acceleration": torch.zeros(13, len(sensors), 3),
        }
        motion = {"rotations": rotations, "translation": None, "offsets": model.body.offsets}
        write_motion(tmp_path / "take.npz", **motion, **readings, sensors=sensors, measured=measured)
        return set(predict_recording(model, tmp_path / "take.npz", None, chosen)[1].sensors)

    assert used(("left_thigh", "head"), ("left_thigh", "head")) == {"left_thigh", "head"}
    assert used(ALL_SENSORS, ALL_SENSORS, "left_thigh") == {"left_thigh"}
    assert used(ALL_SENSORS, ALL_SENSORS) == used(SENSORS, ()) == set(model.needs.sensors)
    with pytest.raises(zoo.UserError, match="cannot take the layout six"):
        used(SENSORS, SENSORS)
