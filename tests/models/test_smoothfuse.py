from copy import deepcopy
from dataclasses import replace

import pytest
import torch

import zoo
from tests.data.camera_writers import motion, rig, write_capture
from tests.data.modules import module
from zoo.body.bones import LIMB_SENSORS
from zoo.body.rotations import about
from zoo.data.sources.demo import Demo
from zoo.errors import UserError
from zoo.nn.vision import smoother
from zoo.recordings.capture import capture_batch, read_capture
from zoo.recordings.readings import Recording
from zoo.sensors.layout import ALL_SENSORS


@pytest.fixture(scope="module")
def clips():
    needs = zoo.create_model("smoothfuse").needs
    data = module({"demo": Demo(subjects=6, takes=1, seconds=4)}, needs, simulator="hard")
    return data.whole([group[0]._replace(length=120) for group in data.groups("train", None)[:2]])


@pytest.fixture
def batch(clips):
    return deepcopy(clips)


def joints(batch, name="smoothfuse", **settings):
    model = zoo.create_model(name, **settings)
    own = slice(len(model.needs.sensors))
    batch = replace(
        batch, orientation=batch.orientation[:, :, own], acceleration=batch.acceleration[:, :, own]
    )
    with model.evaluating():
        return model(batch).joints


def error(batch, name="smoothfuse", frames=slice(None), **settings):
    return (joints(batch, name, **settings) - batch.world_joints)[:, frames].norm(dim=-1).mean()


def test_time_helps_and_the_imus_help_more(batch):
    alone, fused = error(batch, "algtri"), error(batch, bone_lengths="estimated")
    assert alone > error(batch, sensors=[], bone_lengths="estimated") > fused
    assert error(batch) < 0.9 * alone


def test_accelerations_carry_the_body_through_a_gap(batch):
    gap = slice(35, 85)
    batch.views.confidence[:, gap] = 0
    assert error(batch, frames=gap) < 0.95 * error(batch, frames=gap, accelerations=False)


def test_zero_accelerations_are_missing_ones(batch):
    without = joints(batch, accelerations=False)
    batch.acceleration.zero_()
    torch.testing.assert_close(joints(batch), without)


def test_late_imus_are_brought_into_step(batch):
    before, late = error(batch), (torch.arange(120) - 3).clamp(min=0)
    batch.orientation, batch.acceleration = batch.orientation[:, late], batch.acceleration[:, late]
    assert error(batch) < 1.03 * before


def test_imus_on_the_wrong_limbs_do_no_harm(batch):
    batch.orientation, batch.acceleration = batch.orientation.flip(2), batch.acceleration.flip(2)
    assert error(batch) < error(batch, "algtri")


def test_one_view_may_be_confidently_wrong_for_half_a_second(batch):
    before, part = joints(batch), (slice(None), slice(40, 70))
    batch.views.keypoints[(*part, 0, 12)] += 150
    batch.views.confidence[(*part, 0, 12)] = 0.9
    assert (joints(batch) - before)[(*part, 12)].norm(dim=-1).mean() < 0.02


def test_windows_join_without_a_seam(batch, monkeypatch):
    whole, sizes, solve = joints(batch), [], smoother._smooth_window
    monkeypatch.setattr(smoother, "WINDOW", 70)
    monkeypatch.setattr(smoother, "OVERLAP", 30)
    monkeypatch.setattr(
        smoother, "_smooth_window", lambda e, *rest: sizes.append(len(e.rays)) or solve(e, *rest)
    )
    change = joints(batch) - whole
    assert sizes == [70, 70, 40] * 2
    assert change.norm(dim=-1).mean() < 0.01 and change.diff(dim=1).norm(dim=-1).max() < 0.01


@pytest.mark.parametrize("fps", [1, 1000])
def test_short_and_unseen_sequences_stay_finite_at_any_rate(batch, fps):
    batch.views.fps = fps
    batch.views.confidence[0] = 0
    batch.views.keypoints[1, :, 0] = torch.nan
    for lengths in ((1, 2), (30, 3)):
        assert joints(replace(batch, lengths=lengths)).isfinite().all()


def test_a_rate_over_the_limit_is_refused(batch):
    batch.views.fps = 5000
    with pytest.raises(UserError, match="limit of 1000"):
        joints(batch)


def test_a_capture_brings_its_rate_and_its_accelerations_in_the_cameras_axes(tmp_path):
    clip, truth = motion(40)
    write_capture(tmp_path, rig(truth), [truth[::2]])
    turn = about("y", torch.tensor(2.0))
    readings = (turn @ clip.sensor_orientation, clip.sensor_acceleration @ turn.T)
    recording = Recording(*readings, ALL_SENSORS, ALL_SENSORS).select(LIMB_SENSORS)
    capture = read_capture(tmp_path / "pose", tmp_path / "calib.toml", fps=30, imus=recording, imu_start=0)
    batch = capture_batch(capture, LIMB_SENSORS)
    true = clip.sensor_acceleration[::2, [*map(ALL_SENSORS.index, LIMB_SENSORS)]]
    assert batch.views.fps == 30 and (batch.acceleration[0] - true).norm() < 0.1 * true.norm()
