from dataclasses import replace

import pytest
import roma
import torch

import zoo
from tests.models.batches import truthful
from tests.models.experiments import as_published
from zoo.models.tip import readings

PUBLISHED = {"targets": "local", "centred": False, "norm_first": False, "test_dropout": True}


def small(**switches):
    torch.manual_seed(0)
    return zoo.create_model("tip", "smoke", **switches).eval()


def network_inputs(model, run):
    seen = []
    hook = model.network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    with torch.no_grad():
        run()
    hook.remove()
    return seen


def test_the_experiment_is_the_published_method():
    model, config = as_published("tip")
    assert sum(parameter.numel() for parameter in model.parameters()) == 3_677_315
    expected = {"window": 40, "heads": 16, "dropout": 0.1, "history_dropout": 0.8, "history_noise": 0.15}
    expected |= {"spacing": 0.01, "error": "squared", "any_heading": False}
    assert model.settings.items() >= (expected | PUBLISHED).items()
    recipe = model.recipe
    assert (recipe.batch * recipe.frames / model.window, recipe.clip, model.delay) == (256, 5, 5)
    assert [model.rate(step, 0) for step in (0, 975, 1950, 3900)] == pytest.approx([1e-4, 5e-5, 0, 1e-4])
    assert config["data"]["train"] == ["amass", "dip_imu"]


def test_the_readings_are_averaged_aligned_and_summed():
    batch = truthful(1, 30)
    inputs, pelvis, _ = readings.advance(
        batch.orientation, batch.acceleration, readings.initial_state(1, 7, batch.acceleration)
    )
    orientation, acceleration = batch.orientation[0], batch.acceleration[0]

    def aligned(frame):
        mean = acceleration[frame - 5 : frame + 6].mean(0)
        return torch.cat([mean[:5] @ orientation[frame, 5], mean[5:]]).flatten()

    relative = torch.cat([orientation[20, 5].T @ orientation[20, :5], orientation[20, 5:]]).flatten()
    expected = torch.cat([relative, aligned(20), sum(map(aligned, range(14, 21))) / 15])
    torch.testing.assert_close((inputs[0, 25], pelvis[0, 25]), (expected, orientation[20, 5]))


def test_it_is_scored_from_the_standing_pose_whatever_the_truth():
    model, batch = small(**PUBLISHED | {"test_dropout": False}), truthful(2, 6)
    other = replace(batch, rotations=roma.random_rotmat((2, 6, 24)), translation=torch.randn(2, 6, 3))
    for step in (model.validation_step, model.test_step):
        first, second = (network_inputs(model, lambda b=b, step=step: step(b)) for b in (batch, other))
        assert all(map(torch.equal, first, second))
    pelvis, *joints = first[0][0, 0, 90:198].view(18, 3, 2)
    standing = zoo.Batch.standing().rotations[0, 0, [*range(1, 10), *range(12, 20)], :, :2]
    torch.testing.assert_close((pelvis, torch.stack(joints)), (batch.orientation[0, 0, 5, :, :2], standing))


def test_the_history_is_the_previous_estimate_and_in_training_the_previous_truth():
    model, batch = small(**PUBLISHED, history_dropout=0, history_noise=0, any_heading=False), truthful(1, 8)
    newest = network_inputs(model, lambda: model(batch))[-1][0, -1]
    torch.testing.assert_close(newest[90:132].view(7, 3, 2), model(batch).rotations[0, -2, :7, :, :2])
    (windows,) = network_inputs(model, lambda: model.loss(batch))
    history = windows.flatten(0, 1)[1:, 90:]
    torch.testing.assert_close(history[:, :42].view(7, 7, 3, 2), batch.rotations[0, :-1, :7, :, :2])
    assert not newest[198:201].any() and not history[:, 108:111].any()


def test_the_dropout_at_test_changes_with_each_frame_and_yet_repeats():
    model, batch = small(**PUBLISHED), truthful(1, 20)
    dropped = torch.stack(network_inputs(model, lambda: model(batch))[10:])[..., 90:198] == 0
    assert dropped.float().mean() == pytest.approx(0.8, abs=0.03) and not dropped[0].equal(dropped[1])
    again = small(**PUBLISHED)
    torch.manual_seed(1)
    assert model(batch).rotations.equal(again(batch).rotations)


@pytest.mark.parametrize("switches", [PUBLISHED, {"targets": "global", "centred": True}])
def test_a_perfect_network_gives_the_true_pose_after_the_smoothing(switches):
    model, batch = small(**switches), truthful(1, 1)
    output = model._truth(batch) - model.centre
    output[..., 108] = 1.0  # m/s along x
    model.network.forward = lambda windows: output.expand(1, windows.shape[1], -1)
    pose = model.estimate(batch.orientation[0, [0] * 20], batch.acceleration[0, [0] * 20])
    torch.testing.assert_close(pose.rotations[-1, 12:20], batch.rotations[0, 0, 12:20], atol=1e-4, rtol=0)
    # Five frames of look-ahead precede the first pose. The speed rises by both averages in turn.
    weights, speed = 0.6 ** torch.arange(6.0), [0.0]
    for frame in range(8):
        speed.append((speed[-1] + float(weights[: frame + 1].sum() / weights.sum())) / 2)
    assert (60 * pose.translation[:3, 0].diff()).tolist() == pytest.approx(speed[7:], abs=1e-4)


def test_data_without_translation_teaches_neither_velocity_nor_points():
    model, batch = small(), truthful(2, 9)
    terms = model.loss(batch)
    assert terms["velocity"] == terms["points"] == 0 < terms["rotations"]
    terms = model.loss(replace(batch, has_translation=torch.tensor([True, False])))
    assert terms["velocity"] > 0 and terms["points"] > 0
