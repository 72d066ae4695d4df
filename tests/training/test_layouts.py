"""``sensors=`` in train, evaluate and convert."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import zoo
from tests.any_layout import write_entry
from tests.runs import DATA, SMALL, UNTRACKED, mlflow_run, read_json

SCORING = (*DATA, "tracking.enabled=false")


def test_an_entry_for_any_layout_keeps_the_one_of_its_training(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_CONFIG_DIR", str(write_entry(tmp_path)))
    cli("train", "model=tiny", *SMALL, "sensors=[pelvis,left_shin,right_shin]", "out=run")
    trained, run = read_json("run/metrics.json"), mlflow_run("run")
    assert trained["sensors"] == run.data.tags["sensors"] == "left_shin,right_shin,pelvis"
    assert run.info.run_name == "tiny-pelvis_shins-demo-smoke-seed0"
    for name in ("best", "last"):
        assert zoo.load(f"run/{name}.ckpt").needs.sensors == ("pelvis", "left_shin", "right_shin")
    cli("evaluate", "ckpt=run", *SCORING, "out=own")
    cli("evaluate", "ckpt=run", *SCORING, "sensors=head", "out=head")
    own, head = read_json("own/metrics.json"), read_json("head/metrics.json")
    assert own["test"] == pytest.approx(trained["test"]) and own["sensors"] == trained["sensors"]
    assert head["sensors"] == "head" and head["test"]["sip_deg"] != own["test"]["sip_deg"]
    assert "had sensors=" in cli("train", "model=tiny", *SMALL, "out=run", "resume=true", code=1).err


def test_linear_is_fitted_to_a_layout_and_then_bound_to_it(cli):
    for name, sensors in (("few", "[pelvis,head]"), ("turned", "[head,pelvis]"), ("all", "all")):
        cli("train", "model=linear", *UNTRACKED, f"sensors={sensors}", f"out={name}")
    few, turned, every = (
        read_json(name, "metrics.json")["test"]["sip_deg"] for name in ("few", "turned", "all")
    )
    assert few == pytest.approx(turned, rel=1e-3) and every < few / 2
    assert "trained on (pelvis, head)" in cli("evaluate", "ckpt=few", "sensors=[pelvis,sternum]", code=1).err
    assert "gaip is bound to its sensors" in cli("train", "model=gaip", "sensors=all", code=1).err


def test_a_layout_goes_out_with_the_clips_and_comes_back_with_the_predictions(cli):
    cli("convert", "data=demo", *DATA, "sensors=[pelvis,left_foot]", "noise=1", "output=clips")
    file = next(Path("clips").glob("*.npz"))
    arrays, clip = np.load(file), zoo.read(file)
    assert arrays["imu_sensors"].tolist() == ["pelvis", "left_foot"]
    assert not arrays["imu_measured"].any() and not clip.measured
    np.testing.assert_array_equal(clip.imu_acceleration[:, 5], arrays["imu_acceleration"][:, 0])
    scoring = ("evaluate", "predictions=poses", "name=truth", *SCORING)
    shutil.copytree("clips", "poses")
    cli(*scoring, "out=listed")
    assert "lists clips with pelvis+left_foot" in cli(*scoring, "sensors=six", code=1).err
    Path("poses/clips.json").unlink()
    assert "are of pelvis+left_foot" in cli(*scoring, "sensors=pelvis", "out=typed").err
    assert [read_json(name, "metrics.json")["sensors"] for name in ("listed", "typed")] == [
        "pelvis,left_foot",
        "pelvis",
    ]
