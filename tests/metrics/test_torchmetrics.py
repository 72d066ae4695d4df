"""``zoo.PoseMetrics`` behaves as users of torchmetrics expect."""

import pickle

import lightning
import numpy as np
import pytest
import roma
import torch
from torchmetrics import Metric, MetricCollection

import zoo
from tests.metrics.test_pose_metrics import score
from zoo import PoseMetrics, UserError

REST = torch.eye(3).repeat(6, 24, 1, 1)


def sequences(*lengths):
    torch.manual_seed(0)
    return [tuple(roma.random_rotmat((2, length, 24))) for length in lengths]


def scored(pairs, metric=None):
    metric = PoseMetrics() if metric is None else metric
    for pair in pairs:
        metric.update(*pair)
    return plain(metric.compute())


def plain(scores):
    return {key: value.item() for key, value in scores.items()}


@pytest.mark.parametrize("protocol", ["standard", "core15"])
def test_it_gives_an_entrys_scores(protocol):
    ((predicted, _),) = sequences(100)
    true, path = REST[:1].repeat(100, 1, 1, 1), torch.zeros(100, 3)
    path[20:, 2] = torch.arange(80) / 10
    expected = score(predicted[None], true[None], (100,), protocol, (1.1 * path[None], path[None]))
    found = scored([(predicted, true, 1.1 * path, path)], PoseMetrics(protocol))
    assert list(found) == [key for key in expected if "/" not in key] and len(found) == 10
    assert found == pytest.approx({key: expected[key] for key in found}, rel=1e-6)
    assert list(scored([(predicted, true, None, path)])) == list(found)[:7]
    assert "mesh_cm" not in scored([(predicted, true)], PoseMetrics(mesh=False))


def test_a_call_scores_its_sequence_and_accumulates():
    metric, pairs = PoseMetrics(), sequences(5, 9)
    assert isinstance(metric, Metric)
    assert [plain(metric(predicted=a, true=b)) for a, b in pairs] == [scored([pair]) for pair in pairs]
    with pytest.raises(UserError):
        metric(2 * REST, REST)
    assert plain(metric.compute()) == scored(pairs)
    metric.reset()
    assert scored(pairs[:1], metric) == scored(pairs[:1])


@pytest.mark.parametrize("copy", [Metric.clone, lambda metric: pickle.loads(pickle.dumps(metric))])
def test_a_copy_goes_on_alone(copy):
    metric, pairs = PoseMetrics(), sequences(5, 9)
    first = scored(pairs[:1], metric)
    assert scored(pairs[1:], copy(metric)) == scored(pairs)
    assert plain(metric.compute()) == first and not metric.state_dict()


def test_in_a_collection():
    collection, pairs = MetricCollection({"a": PoseMetrics(), "b": PoseMetrics("core15")}), sequences(5, 9)
    found = scored(pairs, collection.clone(prefix="val/"))
    assert found["val/a_sip_deg"] == scored(pairs)["sip_deg"]
    assert found["val/b_sip_deg"] == scored(pairs, PoseMetrics("core15"))["sip_deg"] != found["val/a_sip_deg"]


@pytest.mark.parametrize("protocol", ["standard", "core15"])
def test_processes_are_summed_even_if_one_has_nothing(protocol):
    pairs, other, idle = sequences(5, 9), PoseMetrics(protocol), PoseMetrics(protocol)
    other.update(*pairs[1])
    theirs = zip(other.metric_state.values(), idle.metric_state.values(), strict=True)
    gathered = {
        "dist_sync_fn": lambda own, group: [own, *next(theirs)],
        "distributed_available_fn": lambda: True,
    }
    assert scored(pairs[:1], PoseMetrics(protocol, **gathered)) == scored(pairs, PoseMetrics(protocol))


def test_any_precision_of_input_or_module_gives_the_same():
    ((predicted, true),) = pairs = sequences(7)
    expected = scored(pairs)
    backwards = predicted.double().numpy()[::-1].copy()[::-1]  # negative strides
    assert scored([(backwards, true.double())]) == scored([(predicted.tolist(), true)]) == expected
    assert scored([(predicted.half(), true.bfloat16())]) == pytest.approx(expected, rel=0.01)
    for convert in (torch.nn.Module.half, lambda module: module.to(torch.bfloat16)):
        with torch.autocast("cpu"):
            assert scored(pairs, convert(torch.nn.Sequential(PoseMetrics()))[0]) == expected


def test_it_moves_whole_to_a_device():
    metric = PoseMetrics().to("meta")
    assert {tensor.device.type for tensor in (*metric.metric_state.values(), *metric.buffers())} == {"meta"}
    assert metric.device.type == "meta"


def test_no_gradient_is_kept():
    metric, path = PoseMetrics(), torch.zeros(6, 3, requires_grad=True)
    scores = metric(REST.clone().requires_grad_(), REST, path, path)
    assert not any(tensor.requires_grad for tensor in (*scores.values(), *metric.metric_state.values()))


def test_a_lightning_module_logs_it():
    class Module(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.metric = PoseMetrics()

        def validation_step(self, pair):
            self.log_dict({f"step/{key}": value for key, value in self.metric(*pair).items()}, batch_size=1)

        def on_validation_epoch_end(self):
            self.log_dict(self.metric.compute())
            self.metric.reset()

    pairs = sequences(5, 9)
    trainer = lightning.Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    (found,) = trainer.validate(Module(), torch.utils.data.DataLoader(pairs, batch_size=None), verbose=False)
    for key, value in scored(pairs).items():
        assert (found[key], found[f"step/{key}"]) == pytest.approx((value, value), rel=1e-5)


def spoilt(value):
    rotations = REST.clone()
    rotations[3, 4, 0, 0] = value
    return rotations


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((REST[None], REST[None]), "one sequence at a time"),
        ((REST[0], REST[0]), r"predicted has shape \(24, 3, 3\), not \(frames, 24, 3, 3\)"),
        ((REST, np.zeros((6, 24, 3))), r"true has shape \(6, 24, 3\)"),
        ((REST[:0], REST[:0]), r"shape \(0, 24, 3, 3\)"),
        ((REST[:5], REST), "predicted has 5 frames, but true has 6"),
        ((spoilt(-1), REST), "not rotations, first at frame 3, left_knee"),
        ((REST, spoilt(torch.nan)), "true holds NaN or infinite values, first at frame 3"),
        ((zoo.Pose(rotations=REST, joints=REST[..., 0]), REST), "array of numbers, not this Pose"),
        ((REST, REST, torch.zeros(5, 3), torch.zeros(6, 3)), "predicted_translation has 5 frames"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(UserError, match=message):
        PoseMetrics().update(*arguments)


def test_an_unknown_protocol_is_refused():
    with pytest.raises(UserError, match="standard, core15"):
        PoseMetrics("dip")
