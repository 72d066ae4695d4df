"""PIP, DynaIP and TransPose's translation: what their papers fix, and what they may know of the truth."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import zoo
from tests.models.batches import truthful
from tests.test_layers import imported
from zoo.body.rotations import about
from zoo.config import CONF
from zoo.core.recipe import make_recipe
from zoo.core.registry import build
from zoo.models.dynaip import pseudo_velocities


def experiment(name):
    """The entry and the schedule of a paper's experiment."""
    with initialize_config_dir(str(CONF), version_base=None):
        config = compose("train", [f"experiment={name}"])
    config = {key: OmegaConf.to_container(config[key], resolve=True) for key in ("model", "recipe")}
    model = build(config["model"])
    model.recipe = make_recipe(config)
    return model


def size(*modules):
    return sum(parameter.numel() for module in modules for parameter in module.parameters())


def travelling(count=2, frames=8):
    batch = truthful(count, frames)
    return replace(batch, translation=batch.acceleration[:, :, 0].cumsum(1) / 100, has_translation=None)


def small(name, **settings):
    torch.manual_seed(0)
    return zoo.create_model(name, "smoke", **settings).eval()


def test_transposes_experiment_is_the_published_one():
    model = experiment("transpose")
    assert (size(model), size(model.contact), size(model.velocity)) == (4_798_771, 171_778, 1_089_795)
    assert (model.recipe.batch, model.recipe.frames, model.rate(10_000, 0)) == (256, 300, 1e-3)
    assert (model.error, list(model.position_noise)) == ("squared", [0.04, 0.025])
    assert not experiment("a3gc_vs_transpose").translation


def test_pips_experiment_is_the_published_one():
    model = experiment("pip")
    assert (size(model), size(model.leaves, model.joints, model.rotations)) == (5_800_184, 3_941_294)
    assert (model.recipe.batch, model.recipe.frames, model.rate(10_000, 0)) == (256, 200, 1e-3)
    assert (model.power, model.true_start, model.leaves.lstm.dropout) == (2, 1, 0.4)


def test_dynaips_experiment_is_the_published_one_less_a_spine_joint():
    model = experiment("dynaip")
    assert size(model) + 6 * (201 + 200) == 6_369_996  # six outputs, which its initialiser also reads
    assert (model.power, model.true_start, model.settings["dropout"]) == (2, 1, 0.2)
    model.recipe = recipe = model.recipe.for_data(10 * 256 * 300)
    assert (recipe.batch, recipe.frames, recipe.steps, recipe.patience) == (256, 300, 1800, 0)
    rates = [model.rate(10 * epoch, 0) for epoch in (0, 45, 90, 135, 180)]
    assert rates == pytest.approx([1.2e-3, 6e-4, 0, 6e-4, 1.2e-3])


@pytest.mark.parametrize("name", ["pip", "dynaip"])
def test_the_true_first_pose_reaches_the_initialisers_only_in_the_loss(name):
    model, batch, starts = small(name, true_start=1), travelling(), []
    for block in model.modules():
        if getattr(block, "initialiser", None):
            block.initialiser.register_forward_pre_hook(lambda _, inputs: starts.append(inputs[0]))

    def seen(call, *arguments):
        starts.clear()
        call(*arguments)
        return torch.cat(starts, dim=1)

    standing = seen(model.loss, zoo.Batch.standing())
    assert not torch.isclose(seen(model.loss, batch), standing).any(0).all()
    for scored in (model.validation_step, model.test_step, model.predict_step):
        torch.testing.assert_close(seen(scored, batch), standing.expand(2, -1))
    torch.testing.assert_close(seen(model.estimate, batch.orientation[0], batch.acceleration[0]), standing)
    model.true_start = 0
    torch.testing.assert_close(seen(model.loss, batch), standing.expand(2, -1))


@pytest.mark.parametrize(
    ("name", "settings", "idle"),
    [("pip", {}, {"velocities", "contacts"}), ("transpose", {"translation": True}, {"velocity", "contact"})],
)
def test_data_without_translation_trains_only_the_pose_networks(name, settings, idle):
    for batch, expected in ((truthful(2, 8), idle), (travelling(), set())):
        model = small(name, **settings)
        sum(model.loss(batch).values()).backward()
        blocks = {key: block for key, block in model.named_children() if isinstance(block, zoo.LSTMBlock)}
        assert {key for key, block in blocks.items() if not block.last.bias.grad.any()} == expected


@pytest.mark.parametrize(
    ("name", "settings", "velocity", "contact"),
    [("pip", {}, "velocities", "contacts"), ("transpose", {"translation": True}, "velocity", "contact")],
)
def test_a_velocity_without_loss_gives_the_true_path(name, settings, velocity, contact):
    """A body that has turned left glides forwards at 1.5 m/s, so along x."""
    model, standing, time = small(name, **settings), zoo.Batch.standing(), torch.arange(10) / 60
    turn, rotations = about("y", torch.tensor(math.pi / 2)), standing.rotations.repeat(1, 10, 1, 1, 1)
    rotations[:, :, 0] = turn
    path = (1.5 * time[:, None] * torch.eye(3)[0])[None]
    orientation = turn @ standing.orientation.repeat(1, 10, 1, 1, 1)
    batch = replace(truthful(1, 10), orientation=orientation, rotations=rotations, translation=path)
    batch = replace(batch, has_translation=None)
    with torch.no_grad():
        for block, output in ((velocity, [0, 0, 0.5]), (contact, [-9, -9])):
            last = getattr(model, block).last
            last.weight.zero_()
            last.bias.view(-1, len(output)).copy_(torch.tensor(output))
        assert model.loss(batch)[velocity] < 1e-8
        torch.testing.assert_close(model(batch).translation[..., ::2], path[..., ::2])


def test_transposes_velocity_learns_only_where_contact_is_unsure():
    model = small("transpose", translation=True)
    assert model.loss(travelling())["velocity"] > 0
    model.contact.last.bias.data[0] = 9
    assert model.loss(travelling())["velocity"] == 0


def test_transposes_translation_leaves_its_poses_alone():
    batch = travelling()
    alone, with_path = (small("transpose", translation=switch)(batch) for switch in (False, True))
    assert alone.translation is None and alone.rotations.equal(with_path.rotations)


def test_transpose_keeps_the_contract_with_translation(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/going.yaml").write_text("defaults: [transpose]\nname: going\ntranslation: true")
    zoo.check_entry("going", config_dir=tmp_path)


def test_dynaip_copies_the_measured_bones():
    batch, bones = (
        travelling(),
        zoo.joint_index("left_elbow", "right_elbow", "left_knee", "right_knee", "head"),
    )
    model = small("dynaip")
    world, _ = model.forward_kinematics(model(batch).rotations)
    torch.testing.assert_close(world[:, :, [*bones, 0]], batch.orientation)


@pytest.mark.parametrize("has_translation", [True, False])
def test_pseudo_velocities_of_a_body_that_rises_on_its_left_leg(has_translation):
    """It also walks, which must not count. Without a translation, the rise follows from the lower foot."""
    rotations = zoo.Batch.standing().rotations.repeat(1, 10, 1, 1, 1)
    left_hip, right_hip, left_foot, head = zoo.joint_index("left_hip", "right_hip", "left_foot", "head")
    rotations[0, :, 0] = about("y", torch.tensor(math.pi / 2))
    rotations[0, :, left_hip] = about("x", torch.linspace(-0.6, -0.3, 10))
    rotations[0, :, right_hip] = about("x", torch.tensor(-1.5))
    still = replace(truthful(1, 10), rotations=rotations)
    foot = still.joints[:, :, left_foot]
    path = torch.stack([torch.arange(10.0)[None] / 60, -foot[..., 1], 0 * foot[..., 1]], dim=-1)
    velocities = pseudo_velocities(
        replace(still, translation=path, has_translation=None) if has_translation else still
    )
    of_foot = 60 * foot.diff(dim=1)
    torch.testing.assert_close(velocities[:, 1:, left_foot], of_foot, atol=1e-4, rtol=0)
    torch.testing.assert_close(velocities[:, 1:, 0], -of_foot * torch.eye(3)[1], atol=1e-4, rtol=0)
    assert velocities[:, :, 0, 1].min() > 0.5 and velocities[:, :, head].abs().max() < 1e-4


@pytest.mark.parametrize("name", ["pip", "dynaip"])
def test_the_entry_uses_only_public_names(name):
    source = (Path(zoo.__file__).parent / "models" / f"{name}.py").read_text(encoding="utf-8")
    used = {found for found in imported(source, "zoo.models") if found.startswith("zoo.")}
    assert used and used <= {f"zoo.{public}" for public in zoo.__all__}
