from dataclasses import replace

import pytest
import torch

import zoo
from tests.models.batches import truthful
from zoo.body.kinematics import from_core, to_local
from zoo.body.skeleton import CORE
from zoo.core.fitting import describe_training
from zoo.core.recipe import Recipe
from zoo.errors import UserError
from zoo.models.tcn_kinematic.model import DECODERS


def tcn(**settings):
    torch.manual_seed(0)
    return zoo.create_model("tcn_kinematic", "smoke", **settings).eval()


@pytest.mark.parametrize(
    ("settings", "seen"),
    [({}, range(12, 28)), ({"future": 5}, range(10, 26)), ({"window": 4, "blocks": 1}, range(18, 22))],
)
def test_a_pose_comes_from_its_window_alone(settings, seen):
    batch = truthful(1, 40)
    batch.acceleration.requires_grad_()
    (gradient,) = torch.autograd.grad(tcn(**settings)(batch).joints[0, 20].sum(), batch.acceleration)
    assert gradient[0].flatten(1).any(1).nonzero()[:, 0].tolist() == list(seen)


def test_each_sensor_keeps_its_own_stream_up_to_the_decoder():
    model, batch, features = tcn(), truthful(1, 16), []
    model.decoder.register_forward_pre_hook(lambda _, inputs: features.append(inputs[0][0]))
    model.at(batch, 8)
    batch.acceleration[:, :, 2] += 5
    model.at(batch, 8)
    assert (features[0] != features[1]).any(1).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("index", [0, 9, -1])
def test_one_frame_equals_that_frame_of_all(decoder, index):
    model, batch = tcn(decoder=decoder), replace(truthful(2, 20), lengths=(20, 12))
    torch.testing.assert_close(vars(model.at(batch, index)), vars(model(batch)[:, index]))


def test_long_input_goes_through_in_bounded_pieces():
    model, batch, sizes = tcn(), truthful(2, 20), []
    whole, model.at_once = model(batch), 7
    model.decoder.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    torch.testing.assert_close(vars(model(batch)), vars(whole))
    assert sizes == [7, 7, 7, 7, 7, 5]


@pytest.mark.parametrize("mixed", [False, True])
def test_a_large_step_keeps_few_activations_and_has_the_plain_gradients(mixed):
    model, batch = tcn(hidden=16, dropout=0.3, vertex_weight=0).train(), truthful(2, 25)

    def step():
        kept = []
        torch.manual_seed(1)
        with (
            torch.autograd.graph.saved_tensors_hooks(lambda t: kept.append(t.nbytes) or t, lambda t: t),
            torch.autocast("cpu", torch.bfloat16, enabled=mixed),
        ):
            loss = sum(model.loss(batch).values())
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, model.parameters())]), sum(kept)

    plain, all_bytes = step()
    model.most_kept, model.at_once = 19, 7  # of 20 windows
    recomputed, few_bytes = step()
    assert (recomputed - plain).norm() < (2e-2 if mixed else 1e-5) * plain.norm()
    assert few_bytes < all_bytes / 3


@pytest.mark.parametrize("recipe", ["quick", "bench", "paper"])
def test_no_recipes_own_batch_is_recomputed(recipe):
    model = zoo.create_model("tcn_kinematic", recipe, blocks=0, decoder="only_regression")
    count, frames = model.batch_shape(0)
    assert count * (frames - model.window + 1) <= model.most_kept


@pytest.mark.parametrize(
    ("epoch", "frames", "per_window"),
    [("supervised", 16, 1), ("supervised", 19, 4), ("supervised", 8, 1), ("read", 16, 16)],
)
def test_an_epoch_supervises_as_many_poses_as_there_are_frames(epoch, frames, per_window):
    model, data = tcn(epoch=epoch), zoo.create_datamodule("demo", subjects=6, takes=1, seconds=1)
    model.recipe = Recipe(epochs=3, batch=2, frames=frames)
    describe_training(model, data.adapt_to(model))
    assert model.recipe.steps == 3 * round(data.training_frames() / (2 * per_window))


def test_with_five_future_frames_online_equals_offline():
    model, batch = tcn(future=5), truthful(1, 30)
    online, offline = (
        model.estimate(batch.orientation[0], batch.acceleration[0], m) for m in ("online", "offline")
    )
    torch.testing.assert_close(vars(online), vars(offline))


@pytest.mark.parametrize(("length", "scored"), [(16, [8]), (18, [8, 9, 10]), (12, [8]), (5, [4])])
def test_the_loss_is_the_papers_on_frames_with_a_whole_window(length, scored):
    model, batch = tcn(), truthful(1, length)
    estimate, truth = model(batch).rotations[0, scored], to_local(from_core(batch.core))[0, scored]
    estimate[:, 0] = torch.eye(3)
    joints = (batch.orientation[0, scored, -1:].mT @ model(batch).joints[0, scored, :, :, None])[..., 0]
    expected = {
        "vertices": 0.01 * (model.body.vertices(estimate) - model.body.vertices(truth)).abs().sum(-1).mean(),
        "keypoints": (joints - batch.joints[0, scored]).norm(dim=-1).mean(),
        "rotations": 0.2 * (estimate - truth)[:, CORE].flatten(2).norm(dim=-1).mean(),
    }
    torch.testing.assert_close(model.loss(batch), expected, rtol=3e-3, atol=0)


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize("term", ["vertices", "keypoints", "rotations"])
def test_each_term_trains_every_parameter_in_mixed_precision(decoder, term):
    model = tcn(decoder=decoder).train()
    with torch.autocast("cpu", torch.bfloat16):
        loss = model.loss(truthful(4, 16))[term]
    assert loss.dtype == torch.float32
    assert all(g.isfinite().all() and g.any() for g in torch.autograd.grad(loss, list(model.parameters())))


def test_training_windows_are_never_shorter_than_its_own():
    model = tcn(window=32)
    model.recipe = Recipe(batch=3, frames=16)
    assert model.batch_shape(0) == (3, 32)


@pytest.mark.parametrize("setting", [{"hidden": 7}, {"window": 12}, {"future": 16}, {"decoder": "linear"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(UserError, match=f"model.{next(iter(setting))}="):
        tcn(**setting)
