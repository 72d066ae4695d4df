"""The weights that come with the package."""

import pytest

import zoo
from zoo.benchmarks.public_recordings import full_body_6axis, lay_out
from zoo.body.kinematics import to_global
from zoo.core.checkpoint import SHIPPED
from zoo.recordings.read import read_recording
from zoo.sensors.layout import ALL_SENSORS, as_layout


def test_they_are_small_and_have_not_seen_the_test_subjects():
    people = zoo.load("anypose").about["people"]
    assert SHIPPED["anypose"].stat().st_size <= 8e6
    assert "cmu/01" in people and not {"cmu/02", "cmu/49", "cmu/86"} & set(people)


def test_a_real_person_stays_seated_and_gets_up(reference, tmp_path):
    folder = lay_out(full_body_6axis, reference / "samples", tmp_path)
    recording, model = read_recording(folder, folder / "rig.yaml", ALL_SENSORS), zoo.load("anypose")
    thighs = recording.select(["left_thigh", "right_thigh"]).orientation[:3000]
    for layout in ("six", "pelvis_shins"):
        given = recording.select(as_layout(layout))
        pose = model.estimate(given.orientation[:3000], given.acceleration[:3000], "online", sensors=layout)
        elevations = (
            bones[..., 1, 1].clamp(max=1).acos() for bones in (to_global(pose.rotations)[:, 1:3], thighs)
        )
        error = (next(elevations) - next(elevations)).abs().rad2deg()
        assert error[720:2340].max() < 15 and error[2700:].mean() < 10
        drop = pose.translation[100, 1] - pose.translation[720:2340, 1].max()
        assert float(drop) == pytest.approx(0.35, abs=0.1)
