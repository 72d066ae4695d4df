"""``evaluate data=recordings``, on generated recordings whose errors are known, and on real ones."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.formats import imu_writers as files
from tests.runs import read_json
from zoo.benchmarks import public_recordings
from zoo.core.entry import Entry
from zoo.data.batch import Needs
from zoo.data.pose import Pose
from zoo.sensors.layout import SENSORS
from zoo.training import real_sensors
from zoo.viewer.file import read_viewer

TIME = np.arange(300) / 60
EVALUATE = ("evaluate", "ckpt=livepose", "data=recordings", "data.root=data")
UNTRACKED = (*EVALUATE, "tracking.enabled=false")
LEGS = "sensors=[pelvis,left_shin]"


class Statue(Entry):
    """A T-pose, which turns with the pelvis sensor if it has one. It keeps what it is shown."""

    needs = Needs(any_layout=True)

    def infer(self, batch, mode="offline"):
        self.seen = batch, mode
        rotations = torch.eye(3).repeat(*batch.orientation.shape[:2], 24, 1, 1)
        if "pelvis" in self.needs.sensors:
            rotations[:, :, 0] = batch.orientation[:, :, batch.sensors.index("pelvis")].nan_to_num()
        return Pose(rotations=rotations, joints=rotations[..., 0])


@pytest.fixture
def statue(monkeypatch):
    model = Statue()
    monkeypatch.setattr(real_sensors.checkpoint, "load", lambda address: model)
    return model


def record(folder, sites=("pelvis", "left_shin", "left_thigh"), lost=(), **rig):
    """The sensors ``lost`` have a gap from second 3 to 4."""
    worn = files.wear(TIME, sensors=sites)
    worn |= {site: worn[site][(TIME <= 3) | (TIME >= 4)] for site in lost}
    folder.parent.mkdir(exist_ok=True)
    files.write_xsens(folder, worn, **rig)


def true_angle(site, frames, within="pelvis"):
    """The mean angle by which a bone is turned against the pelvis, or against the world."""
    bone = files.truth(site, TIME[frames])[0]
    parent = files.truth(within, TIME[frames])[0] if within else Rotation.identity()
    return np.degrees((parent.inv() * bone).magnitude().mean())


def scored(cli, *options, out="out"):
    cli(*UNTRACKED, f"out={out}", *options)
    return read_json(out, "metrics.json")["sets"]["recordings"]


def test_known_errors_by_bone_and_recording(cli, tmp_path, statue):
    record(tmp_path / "data/a")
    sites = ("pelvis", "left_shin", "left_thigh", "right_upper_arm", "right_foot")
    record(tmp_path / "data/b", sites)
    result = scored(cli, LEGS, "mode=online")
    turned = np.max([(b[0].inv() * b).magnitude() for b, _ in (files.truth(s, TIME) for s in sites)], axis=0)
    starts = {name: part["frames"][0] for name, part in result["recordings"].items()}
    assert result["recordings"]["b"]["frames"] == [np.argmax(turned > np.radians(10)), 300]
    first = true_angle("left_thigh", slice(starts["a"], None))
    thigh, arm, foot = (true_angle(site, slice(starts["b"], None)) for site in sites[2:])
    assert result["bones"]["right_foot"]["angle_deg"] == pytest.approx(foot, abs=0.01)
    assert result["bones"]["left_thigh"]["angle_deg"] == pytest.approx((first + thigh) / 2, abs=0.01)
    assert result["mean"]["sip_deg"] == pytest.approx((first + (thigh + arm) / 2) / 2, abs=0.01)
    assert result["mean"]["angle_deg"] == pytest.approx((first + (thigh + arm + foot) / 3) / 2, abs=0.01)
    assert read_json("out/metrics.json")["test"] == result["mean"] and statue.seen[1] == "online"
    still = result["never_moving"]["bones"]
    assert still["left_thigh"] == pytest.approx(result["bones"]["left_thigh"], abs=0.01)
    assert still["right_upper_arm"]["angle_deg"] < 40 < 80 < arm  # the baseline's arms hang


def test_without_a_pelvis_the_error_is_in_the_world(cli, tmp_path, statue):
    record(tmp_path / "data")
    result = scored(cli, "sensors=[left_shin]", "data.seconds=[2,4]")
    for site in ("pelvis", "left_thigh"):
        expected = true_angle(site, slice(120, 240), within=None)
        assert result["bones"][site]["angle_deg"] == pytest.approx(expected, abs=0.01)
    narrowed = scored(cli, "sensors=[left_shin]", "data.reference=[pelvis]", out="narrowed")
    assert list(narrowed["bones"]) == ["pelvis"] and "sip_deg" not in narrowed["mean"]


@pytest.mark.parametrize("site", ["left_thigh", "pelvis", "left_shin"])
def test_gaps(cli, tmp_path, statue, site):
    """They are not scored. One in an input is a silence to the entry."""
    record(tmp_path / "data", lost=[site])
    result = scored(cli, LEGS, "data.seconds=[2,5]")
    frames = np.r_[120:181, 240:300]
    assert result["mean"]["sip_deg"] == pytest.approx(true_angle("left_thigh", frames), abs=0.01)
    batch = statue.seen[0]
    present = batch.orientation[0].nan_to_num().flatten(2).any(2).sum(1)
    assert present[[170, 210]].tolist() == [2, 2 if site == "left_thigh" else 1]


def test_a_bound_entry_gets_the_last_reading_in_a_gap(cli, tmp_path, statue):
    record(tmp_path / "data", lost=["left_shin"])
    statue.needs = Needs(sensors=("left_shin", "pelvis"))
    scored(cli)
    shin = statue.seen[0].orientation[0, :, 0]
    assert (shin[181:240] == shin[180]).all() and not shin[240].equal(shin[180])


def test_nothing_of_a_reference_reaches_the_entry(cli, tmp_path, statue):
    seen, errors = [], []
    for number in range(2):
        worn = files.wear(TIME, sensors=("pelvis", "left_shin", "left_thigh"))
        if number:  # another movement, in another direction
            other = files.wear(TIME, sensors=["right_thigh"])["right_thigh"]
            worn["left_thigh"] = replace(other, orientation=Rotation.from_euler("z", 1) * other.orientation)
        files.write_xsens(tmp_path / "data", worn)
        errors.append(scored(cli, LEGS, out=f"out{number}")["mean"]["sip_deg"])
        seen.append(statue.seen[0])
    assert errors[0] != pytest.approx(errors[1], abs=0.1) and seen[0].rotations is None
    assert seen[0].orientation.equal(seen[1].orientation) and seen[0].acceleration.equal(seen[1].acceleration)
    record(tmp_path / "data", calibration=files.WINDOW | {"facing": {"left_thigh": "x"}, "headings": "keep"})
    assert "left_thigh" in cli(*UNTRACKED, LEGS, code=1).err


def test_unfit_recordings_are_skipped(cli, tmp_path, statue):
    record(tmp_path / "data/good")
    record(tmp_path / "data/lacking", ("pelvis", "left_thigh"))
    record(tmp_path / "data/bare", ("pelvis", "left_shin"))
    (tmp_path / "data/notes").mkdir()
    result = scored(cli, LEGS)
    assert list(result["recordings"]) == ["good"]
    assert result["skipped"] == {
        "bare": "it has no sensor left as a reference",
        "lacking": "it has no sensor on left_shin",
        "notes": "it has no rig.yaml",
    }
    for option in ("data.only=[bare,lacking]", "data.seconds=[6,7]"):
        assert "no recording is left" in cli(*UNTRACKED, LEGS, option, "out=none", code=1).err
        assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("noise=1", "their own noise"),
        ("split=val", "no splits"),
        ("protocol=core15", "whole true pose"),
        ("predictions=poses name=mine", "outside predictions"),
        ("sensors=[pelvis]", "bound to its sensors"),
        ("data.root=nowhere", "not a folder"),
        ("data.only=[other]", "Choose from: a"),
        ("data.reference=[knee]", "data.reference=knee"),
        ("data.seconds=[3,2]", "start before"),
        ("data.seconds=3", "list of 2"),
    ],
)
def test_options_that_cannot_apply(cli, tmp_path, options, cause):
    record(tmp_path / "data/a")
    assert cause in cli(*UNTRACKED, *options.split(), code=1).err


def test_training_is_refused(cli):
    assert "no true poses" in cli("train", "model=linear", "data=recordings", code=1).err


def test_compare_ranks_the_same_recordings_and_layout(cli, tmp_path, monkeypatch):
    record(tmp_path / "data", (*SENSORS, "left_thigh"))
    tracking = ("tracking.experiment=real", "pictures=true")
    cli(*EVALUATE, *tracking, "out=livepose")
    monkeypatch.setattr(real_sensors.checkpoint, "load", lambda address: Statue())
    for option in ("sensors=six", LEGS, "data.seconds=[2,4]"):
        cli(*EVALUATE, *tracking, option)
    cli("compare", "tracking.experiment=real", "out=report")
    rankings = {}
    for row in csv.DictReader((tmp_path / "report/leaderboard.csv").read_text("utf-8-sig").splitlines()):
        rankings.setdefault((row["fingerprint"], row["sensors"]), {})[row["model"]] = row["rank"]
    assert [sorted(ranks.values()) for ranks in rankings.values()] == [["1"], ["1"], ["1", "2"]]
    scene = read_viewer(tmp_path / "report/viewer_3.html")
    (excerpt,) = scene.excerpts
    assert len(scene.labels) == 2 and scene.scored == ("left_knee",)
    hip, knee = (excerpt.truth[:, scene.joints.index(name)] for name in ("left_hip", "left_knee"))
    thigh = files.truth("left_thigh", TIME[round(excerpt.start * 60) :])[0].apply([0.04, -0.385, 0])
    assert np.abs(knee - hip - thigh).max() < 0.003


def test_the_real_walk(cli, tmp_path, reference):
    public_recordings.lay_out(public_recordings.xsens_walk, reference / "samples", tmp_path / "data")
    result = scored(cli, "data.seconds=[5.67,16.67]", "mode=online")
    assert len(result["bones"]) == 9 and result["recordings"]["xsens_walk"]["frames"] == [340, 1000]
    assert result["never_moving"]["mean"]["sip_deg"] == pytest.approx(17.1, abs=0.1)
    assert result["mean"]["sip_deg"] == pytest.approx(15.8, abs=0.1)


@pytest.mark.parametrize(("name", "expected"), [("opensense", 16.4), ("ximu3", 17.5)])
def test_the_real_legs(cli, tmp_path, reference, statue, name, expected):
    """The figures are those of an independent implementation, whose spans differ by some frames."""
    public_recordings.lay_out(getattr(public_recordings, name), reference / "samples", tmp_path / "data")
    still = scored(cli, "sensors=pelvis_shins")["never_moving"]
    assert still["mean"]["sip_deg"] == pytest.approx(expected, abs=0.25)
