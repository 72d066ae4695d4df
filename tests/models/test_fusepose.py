import io
import json
from itertools import product

import pytest
import torch
from hydra import compose, initialize_config_dir
from lightning import Callback, Trainer
from omegaconf import OmegaConf
from PIL import Image
from torch.utils.data import DataLoader

import zoo
from tests.data.camera_writers import write_h36m, write_totalcapture
from tests.data.modules import module
from zoo.body.bones import LIMB_SENSORS, bones_of
from zoo.config import CONF
from zoo.core.cameras.threshold import THRESHOLDS
from zoo.core.recipe import make_recipe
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
    every_imu = ["model.threshold=0"] if name == "fusepose_sensors" else []  # or so few frames use none
    cli("train", "-m", f"experiment={name}", *totalcapture, *SMOKE, *every_imu)
    errors = [result["test"]["mpjpe_mm"] for result in results(tmp_path)]
    assert len(errors) == runs and len(set(errors)) > 2


PUBLISHED = {
    "algtri": {},
    "naivefuse": {"calibrate": False, "threshold": 0.25},
    "kinefuse": {"calibrate": False, "threshold": 0.25, "adaptive": False},
    "adadeepfuse": {"calibrate": False, "residuals": False, "alpha": 0.01, "hidden": 512, "layers": 2},
}
OURS = {
    "naivefuse": {"calibrate": True, "threshold": None},
    "kinefuse": {"calibrate": True, "threshold": None, "adaptive": True},
    "adadeepfuse": {"calibrate": False, "residuals": True},  # it trains on single frames
    "smoothfuse": {"calibrate": True},
}


def paper_config(experiment, *overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("train", [f"experiment={experiment}", "recipe=paper", *overrides], True)
    sweep = config.hydra.sweeper.params or {}
    return {
        key: OmegaConf.to_container(config[key], resolve=True) for key in ("model", "recipe", "data")
    }, sweep


@pytest.mark.parametrize(
    ("experiment", "rows", "swept", "data", "size"),
    [
        ("fusepose", PUBLISHED, "algtri,naivefuse,kinefuse,adadeepfuse", "totalcapture_raw", 320),
        ("fusepose_ours", OURS, "naivefuse,kinefuse,adadeepfuse,smoothfuse", "totalcapture_raw", 320),
        ("fusepose_h36m", PUBLISHED, "algtri,naivefuse,kinefuse", "h36m", 384),
        ("fusepose_images", PUBLISHED, "adadeepfuse", "demo", 320),
        ("fusepose_threshold", PUBLISHED, "naivefuse,kinefuse", "demo", None),
        ("fusepose_sensors", PUBLISHED, "kinefuse", "demo", None),
        ("[fusepose_images,fusepose_threshold]", PUBLISHED, "naivefuse,kinefuse", "demo", 320),
        ("[fusepose_images,fusepose_sensors]", PUBLISHED, "kinefuse", "demo", 320),
    ],
)
def test_each_experiment_has_its_sizes_and_switches(experiment, rows, swept, data, size):
    for name in swept.split(","):
        config, sweep = paper_config(experiment, f"model={name}")
        model, recipe = config["model"], make_recipe(config)
        assert sweep.get("model", name) == swept and config["data"]["name"] == data
        assert model.items() >= (rows[name] | {"bone_lengths": "given", "frame_step": 1}).items()
        assert model.get("sensors") == (None if name == "algtri" else list(LIMB_SENSORS))
        assert (recipe.epochs, recipe.patience, recipe.frames) == (15, 0, 1)
        network = {"size": size, "depth": 152, "width": 64, "stages": 4, "sharpness": 100, "pixel_loss": 0}
        assert model["images"].items() >= network.items() if size else model["images"] is None
    if "threshold" in experiment:
        assert sweep["model.threshold"] == "0.15,0.2,0.25,0.3,0.35"
    if "sensors" in experiment:
        assert [layout.count("_") for layout in sweep["model.sensors"].split()] == [6, 4, 10]


def test_the_published_switches_can_be_dropped(cli):
    config, _ = paper_config("fusepose", "model=kinefuse", "fusepose=defaults")
    assert config["model"].items() >= OURS["kinefuse"].items()
    assert "cannot be null" in cli("train", "fusepose=null", code=1).err


def test_the_published_adadeepfuse_maps_quaternions_to_quaternions():
    model, data = prepared("adadeepfuse", residuals=False, calibrate=False)
    assert (model.adafuse[0].in_features, model.adafuse[-1].out_features) == (4 * (15 + 8), 4 * 15)
    batch = data.sampler.sample((0,), 2, 3)
    sum(model.loss(batch).values()).backward()
    assert model.adafuse[0].weight.grad.abs().sum(0).all()
    torch.nn.init.zeros_(model.adafuse[-1].weight)  # what is left is IK and FK
    rigid = zoo.create_model("kinefuse", **PUBLISHED["kinefuse"] | {"threshold": 3.1415})
    torch.testing.assert_close(model(batch).joints, rigid(batch).joints, atol=1e-4, rtol=0)


def test_table_v_runs_on_h36m_files(cli, tmp_path):
    write_h36m(tmp_path / "h36m", frames=3)
    picture = io.BytesIO()
    Image.effect_noise((100, 100), 50).convert("RGB").save(picture, "JPEG")
    for subject, trial, camera in product((1, 8, 9), (1, 2), (54138969, 55011271, 58860488, 60457274)):
        folder = tmp_path / f"h36m/processed/S{subject}/Walking-{trial}/imageSequence/{camera}"
        folder.mkdir(parents=True)
        for frame in (1, 6, 11):
            (folder / f"img_{frame:06d}.jpg").write_bytes(picture.getvalue())
    cli("train", "-m", "experiment=fusepose_h36m", "data.root=h36m", *SMOKE, "recipe.steps=1")
    assert sorted(result["model"] for result in results(tmp_path)) == ["algtri", "kinefuse", "naivefuse"]


def test_a_fusion_takes_over_a_trained_image_network(cli, tmp_path):
    common = ("experiment=fusepose_images", *DEMO, *SMOKE)
    cli("train", *common, "out=a")
    reuse = ("model=naivefuse", "model.images.trained=a", "model.threshold=null", "recipe.steps=0")
    outcome = cli("train", *common, *reuse, "out=b")
    assert "Threshold" in outcome.out + outcome.err
    alone, fused = (result["test"]["mpjpe_others_mm"] for result in results(tmp_path))
    assert fused == pytest.approx(alone)
    assert "of this size" in cli("train", *common, *reuse, "model.images.width=8", code=1).err
