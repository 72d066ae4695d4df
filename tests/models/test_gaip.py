from dataclasses import replace

import pytest
import torch

import zoo
from tests.models.batches import truthful
from zoo.body.rotations import to_6d
from zoo.core import plain_loop
from zoo.core.recipe import Recipe
from zoo.errors import UserError


def gaip(steps=12, **settings):
    torch.manual_seed(0)
    model = zoo.create_model("gaip", "smoke", **{"hidden": 8, "dropout": 0.0, **settings})
    model.recipe = Recipe(steps=steps, batch=2, frames=5, weight_decay=0.1, schedule="exponential")
    return model


def flat(network):
    return torch.cat([parameter.detach().flatten() for parameter in network.parameters()])


def reached(model, term):
    """The networks that a loss term's gradient reaches."""
    model.zero_grad()
    term.backward(retain_graph=True)
    return {name.partition(".")[0] for name, weight in model.named_parameters() if weight.grad is not None}


def test_it_has_the_released_sizes():
    model = zoo.create_model("gaip", residual="latent")
    judge = len(flat(model.discriminator))
    assert (round((len(flat(model)) - judge) / 1e6, 2), round(judge / 1e6, 2)) == (6.47, 0.66)


@pytest.mark.parametrize(("interval", "expected"), [(4, [4, 8]), (2, [4, 6, 8]), (3, [3, 6])])
def test_the_discriminator_changes_only_every_kth_step_of_the_second_phase(interval, expected):
    model, batch, changed = gaip(steps=9, interval=interval, stages_alone=0.3), truthful(2, 5), []
    schedule = plain_loop.default_schedule(model)
    for step in range(9):
        judge, stage = flat(model.discriminator), flat(model.rotations)
        plain_loop.step(model, schedule, batch)
        changed += [] if torch.equal(judge, flat(model.discriminator)) else [step]
        assert not torch.equal(stage, flat(model.rotations))
    assert changed == expected


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("residual", ["input", "latent"])
def test_neither_network_learns_from_the_others_loss(mixed, residual):
    model = gaip(stages_alone=0, residual=residual)
    with torch.autocast("cpu", torch.bfloat16, enabled=mixed):
        terms = model.loss(truthful(2, 5))
    stages = {"leaves", "joints", "rotations"}
    assert {name: reached(model, term) for name, term in terms.items()} == {
        "rotations": stages,
        "positions": stages,
        "adversarial": stages,
        "discriminator": {"discriminator"},
    }
    assert all(weight.grad is not None for weight in model.discriminator.parameters())


def test_in_the_first_phase_each_stage_learns_alone_on_its_own_windows():
    model = gaip(stage_frames=7, stages_alone=0.5)
    terms = model.loss(truthful(2, 5))
    assert {name: reached(model, term) for name, term in terms.items()} == {
        name: {name} for name in ("leaves", "joints", "rotations")
    }
    assert [model.batch_shape(step) for step in (0, 5, 6, 11)] == [(2, 7), (2, 7), (2, 5), (2, 5)]


def test_the_terms_are_the_papers():
    model, batch = gaip(stages_alone=0, error="squared"), truthful(2, 5)
    rest = torch.eye(3).expand(2, 5, 15, 3, 3)
    with torch.no_grad():  # a regressor that answers the rest pose, and a discriminator that answers 0.2
        for layer, answer in (
            (model.rotations.last, to_6d(rest[0, 0]).flatten()),
            (model.discriminator.last, 0.2),
        ):
            layer.weight.zero_()
            layer.bias[:] = answer
    expected = {
        "rotations": 300 * (to_6d(rest) - to_6d(batch.core)).square().mean(),
        "positions": 240 * (batch.joints_of(rest) - batch.joints).square().mean(),
        "adversarial": torch.tensor(0.5 * 0.8**2),
        "discriminator": torch.tensor(0.8**2 + 0.2**2),
    }
    torch.testing.assert_close(model.loss(batch), expected)


def test_the_discriminator_learns_to_tell_motion_from_an_untrained_regressors():
    model, batch = gaip(stages_alone=0, interval=1), truthful(2, 5)
    schedule = torch.optim.Adam(model.discriminator.parameters(), 0.03)
    for _ in range(25):
        schedule.zero_grad()
        model.loss(batch)["discriminator"].backward()
        schedule.step()
    assert model.discriminator(to_6d(batch.core), batch.mask).min() > 0.7
    assert model.loss(batch)["adversarial"] > 0.5 * 0.7**2


def test_the_discriminator_ignores_padding():
    judge, motion = gaip().discriminator, torch.randn(2, 5, 15, 6)
    mask = replace(truthful(2, 5), lengths=(5, 3)).mask
    torch.testing.assert_close(judge(motion, mask)[1:], judge(motion[1:, :3], mask[1:, :3]))


@pytest.mark.parametrize(
    ("switch", "gone"),
    [("position_weight", {"positions"}), ("adversarial_weight", {"adversarial", "discriminator"})],
)
def test_a_weight_of_zero_removes_its_terms(switch, gone):
    whole, ablated = (gaip(stages_alone=0, **off).loss(truthful(2, 5)) for off in ({}, {switch: 0}))
    torch.testing.assert_close(ablated, {name: term for name, term in whole.items() if name not in gone})


@pytest.mark.parametrize(
    ("kernels", "shapes"),
    [(3, [(3, 6), (3, 6), (3, 16), (3, 24)]), (1, [(1, 6), (1, 6), (1, 16), (1, 24)]), (0, [])],
)
def test_the_s_gc_modules_are_on_the_papers_graphs(kernels, shapes):
    named = gaip(kernels=kernels).named_parameters()
    assert [tuple(weight.shape[:2]) for name, weight in named if name.endswith(".offset")] == shapes


def test_eq_5_and_6_make_the_pelvis_constant_and_leave_the_other_sensors():
    batch, inputs = truthful(2, 5), {}
    for pelvis in ("aligned", "world"):
        model = gaip(pelvis=pelvis)
        model.leaves.register_forward_pre_hook(lambda _, given, key=pelvis: inputs.update({key: given[0][0]}))
        model(batch)
    constant = torch.cat([torch.zeros(3), torch.eye(3).flatten()])
    torch.testing.assert_close(inputs["aligned"][:, :, 0], constant.expand(2, 5, 12))
    torch.testing.assert_close(inputs["world"][:, :, 0, 3:], batch.orientation[:, :, -1].flatten(-2))
    torch.testing.assert_close(inputs["aligned"][:, :, 1:], inputs["world"][:, :, 1:])


@pytest.mark.parametrize("kernels", [3, 0])
def test_the_published_stage_adds_the_s_gcs_result_to_the_bigrus_output(kernels):
    stage, values = gaip(residual="input", kernels=kernels).leaves, torch.randn(2, 5, 6, 12)
    features = stage.first[1].layers[0](stage.spatial[0](values)).relu() if kernels else values
    features = features.flatten(-2)
    expected = stage.last(features + stage.merge(stage.gru(features)[0]))
    torch.testing.assert_close(stage([values], (5, 5)), expected.view(2, 5, 5, 3))


def test_one_frame_equals_that_frame_of_all():
    model, batch = gaip().eval(), truthful(2, 5)
    torch.testing.assert_close(vars(model.at(batch, 3)), vars(model(batch)[:, 3]))


@pytest.mark.parametrize(
    "setting",
    [
        {"kernels": 2},
        {"interval": 0},
        {"stages_alone": 1.5},
        {"hidden": [8, 8, 8]},
        {"pelvis": True},
        {"residual": "none"},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(UserError, match=f"model.{next(iter(setting))}="):
        gaip(**setting)
