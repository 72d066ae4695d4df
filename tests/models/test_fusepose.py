import json

import pytest
import torch
from lightning import Callback, Trainer
from torch.utils.data import DataLoader

import zoo
from tests.data.camera_writers import write_h36m, write_totalcapture
from tests.data.modules import module
from zoo.body.bones import bones_of
from zoo.core.cameras.threshold import THRESHOLDS
from zoo.data.sources.demo import Demo
from zoo.errors import UserError

SMOKE = ("recipe=smoke", "tracking.enabled=false")
DEMO = ("data=demo", "data.subjects=6", "data.takes=1", "data.seconds=4")
TINY = {"size": 32, "depth": 10, "width": 4, "stages": 2, "head": 8, "sharpness": 1}


def prepared(name, **settings):
    model = zoo.create_model(name, "smoke", **settings).eval()
    data = module({"demo": Demo(subjects=6, takes=1, seconds=4)}, model.needs)
    model.prepare(data)
    return model, data


def scores(name, **settings):
    model, data = prepared(name, **settings)
    metrics = model.metrics(full=True)
    for batch in data.sequences("test"):
        metrics.update(model.infer(batch), batch)
    return metrics.compute()


def results(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.rglob("metrics.json"))]


@pytest.fixture(scope="module")
def totalcapture(tmp_path_factory):
    root = tmp_path_factory.mktemp("tc")
    write_totalcapture(root, ("s1_acting1", "s2_acting2", "s4_walking2"), frames=9, videos=True)
    return "data=totalcapture_raw", f"data.root={root}"


def test_each_fusion_improves_on_the_one_before():
    alone, naive, kine = map(scores, ("algtri", "naivefuse", "kinefuse"))
    assert alone["mpjpe_mm"] > naive["mpjpe_mm"] > kine["mpjpe_mm"]
    assert kine["mpjpe_mm"] < 0.9 * alone["mpjpe_mm"]
    assert naive["mpjpe_others_mm"] == pytest.approx(alone["mpjpe_others_mm"], abs=1e-3)
    assert alone["bone_spread_mm"] > 10


@pytest.mark.parametrize("name", ["kinefuse", "adadeepfuse"])
@pytest.mark.parametrize("source", ["given", "estimated"])
def test_bones_keep_their_length(name, source):
    model, data = prepared(name, bone_lengths=source)
    batch = next(data.sequences("test"))
    true = batch.views.bone_lengths.clone()
    batch.views.bone_lengths *= 1.5
    lengths = bones_of(model(batch).joints).norm(dim=-1)[0]
    assert lengths.std(0).max() < 1e-5
    assert torch.allclose(lengths, 1.5 * true if source == "given" else true, atol=0.02)


def test_the_threshold_is_fitted_unless_given():
    assert prepared("naivefuse")[0].fitted < 0.1 < prepared("naivefuse", calibrate=False)[0].fitted
    assert scores("naivefuse", threshold=3.14)["mpjpe_mm"] == pytest.approx(
        scores("algtri")["mpjpe_mm"], abs=0.01
    )


class Record(Callback):
    """The threshold at each validation batch, and whether that batch was part of the sanity check."""

    def __init__(self):
        self.seen = []

    def on_validation_batch_end(self, trainer, model, *_):
        self.seen.append((trainer.sanity_checking, round(model.fitted.item(), 2)))


def as_is(item):
    return item


@pytest.mark.parametrize(("name", "workers"), [("naivefuse", 0), ("kinefuse", 1)])
def test_a_plain_trainer_fits_the_threshold_on_the_users_own_loaders(name, workers):
    torch.manual_seed(0)
    model, data = prepared(name, images=TINY)
    batches = [data.sampler.sample((seed,), 2, 2) for seed in range(2)]
    options = {"batch_size": None, "collate_fn": as_is}
    train = DataLoader(batches, **options)
    val = DataLoader(
        [batches[0], (), batches[1]], **options, num_workers=workers, persistent_workers=workers > 0
    )
    record, quiet = Record(), {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_epochs=1, num_sanity_val_steps=1, callbacks=record, **quiet)
    model.fitted.fill_(3)
    trainer.fit(model.train(), train, val)

    def error(threshold):
        model.fitted.fill_(threshold)
        with model.evaluating():
            return sum((model(batch).joints - batch.world_joints).norm(dim=-1).mean() for batch in batches)

    assert record.seen == [(True, 3)] + [(False, min(THRESHOLDS, key=error))] * 3
    model.fitted.fill_(3)
    trainer.validate(model, val, verbose=False)
    assert model.fitted == 3


def test_online_looks_at_no_other_frame():
    model, data = prepared("kinefuse")
    batch = data.sampler.sample((0,), 2, 6)
    before = model.infer(batch, "online").joints
    batch.views.keypoints[:, 3:] += 20
    changed = (model.infer(batch, "online").joints - before).abs().amax((0, 2, 3)) > 1e-5
    assert changed.tolist() == [False] * 3 + [True] * 3


def test_gradients_reach_the_whole_image_network_through_fusion_and_triangulation():
    model, data = prepared("adadeepfuse", images=TINY)
    batch = data.sampler.sample((0,), 2, 2)
    batch.views.confidence = batch.views.confidence.clone()
    batch.views.confidence[0, 0, 1:] = 0
    with torch.autocast("cpu", torch.bfloat16):
        terms = model.train().loss(batch)
    assert terms.keys() == {"pose", "parameters"}
    sum(terms.values()).backward()
    assert all(parameter.grad.isfinite().all() and parameter.grad.any() for parameter in model.parameters())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensors": ["head"]}, "model.sensors=head"),
        ({"sensors": "left_shin"}, "must be a list"),
        ({"threshold": 15}, "model.threshold"),
        ({"treshold": 1}, "model.treshold"),
        ({"images": True}, "model.images"),
        ({"images": {"size": 100}}, "multiple of 32"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(UserError, match=message):
        zoo.create_model("kinefuse", **settings)


def test_imus_alone_are_refused():
    with pytest.raises(UserError, match="needs cameras"):
        zoo.create_model("kinefuse").estimate(torch.eye(3).expand(5, 8, 3, 3), torch.zeros(5, 8, 3))
    with pytest.raises(UserError, match="needs cameras"):
        zoo.create_model("algtri").stream(sensors=["left_shin"])


def test_train_then_evaluate_on_h36m(cli, tmp_path):
    write_h36m(tmp_path / "h36m")
    data = ("data=h36m", "data.root=h36m")
    cli("train", "model=kinefuse", *data, *SMOKE, "out=a")
    cli("evaluate", "ckpt=a", *data, SMOKE[1], "out=b")
    trained, evaluated = results(tmp_path)
    assert trained["test"] == evaluated["test"] and 0 < trained["test"]["mpjpe_mm"] < 30
    assert "simulated" in trained["sets"]["h36m"]["data"]


@pytest.mark.parametrize(
    ("name", "runs"), [("fusepose", 4), ("fusepose_threshold", 10), ("fusepose_sensors", 3)]
)
def test_experiments_run_on_totalcapture_files(cli, tmp_path, totalcapture, name, runs):
    cli("train", "-m", f"experiment={name}", *totalcapture, *SMOKE)
    errors = [result["test"]["mpjpe_mm"] for result in results(tmp_path)]
    assert len(errors) == runs and len(set(errors)) > 2


def test_a_fusion_takes_over_a_trained_image_network(cli, tmp_path):
    common = ("experiment=fusepose_images", *DEMO, *SMOKE)
    cli("train", *common, "out=a")
    reuse = ("model=naivefuse", "model.images.trained=a", "recipe.steps=0")
    outcome = cli("train", *common, *reuse, "out=b")
    assert "Threshold" in outcome.out + outcome.err
    alone, fused = (result["test"]["mpjpe_others_mm"] for result in results(tmp_path))
    assert fused == pytest.approx(alone)
    assert "of this size" in cli("train", *common, *reuse, "model.images.width=8", code=1).err
