"""``simulator=hard``: its errors are like a real detector's, and its results stand apart."""

import pytest
import torch

import zoo
from tests.data.modules import module
from tests.runs import SMALL, UNTRACKED, read_json
from zoo.data.sources.demo import Demo
from zoo.errors import UserError
from zoo.sensors.camera.triangulation import triangulate


def batches(simulator, frame_step=1):
    needs = zoo.create_model("kinefuse", frame_step=frame_step).needs
    data = module({"demo": Demo(subjects=6, takes=1, seconds=4)}, needs, simulator=simulator)
    return list(data.sequences("all"))


@pytest.fixture(scope="module")
def clips():
    return {simulator: batches(simulator) for simulator in ("basic", "hard")}


def errors(batches, views=slice(None)):
    """(clips, T, 16, 3) of triangulation from some of the views, without the gross ones."""
    found = []
    for batch in batches:
        own = batch.views
        points, _ = triangulate(
            own.cameras[:, None, views], own.keypoints[:, :, views], own.confidence[:, :, views]
        )
        error = points - batch.world_joints
        found.append(error * (error.norm(dim=-1, keepdim=True) < 0.15))
    return torch.cat([error[:, : batches[-1].lengths[0]] for error in found])


def correlation(one, other):
    return torch.cosine_similarity(one.flatten(), other.flatten(), dim=0)


def test_errors_last_for_seconds(clips):
    basic, hard = (correlation(error[:, 30:], error[:, :-30]) for error in map(errors, clips.values()))
    assert abs(basic) < 0.05 and hard > 0.5


def test_views_share_their_errors(clips):
    basic, hard = (correlation(errors(own, slice(2)), errors(own, slice(2, 4))) for own in clips.values())
    assert abs(basic) < 0.05 and hard > 0.1


def test_the_imus_are_worse_in_both_readings(clips):
    ideal = module(
        {"demo": Demo(subjects=6, takes=1, seconds=4)}, zoo.Needs(sensors=clips["hard"][0].sensors)
    )
    ideal = [ideal.whole([window]) for group in ideal.groups("all", None) for window in group]
    for key in ("orientation", "acceleration"):
        basic, hard = (
            sum((getattr(a, key) - getattr(b, key)).abs().mean() for a, b in zip(own, ideal, strict=True))
            for own in clips.values()
        )
        assert 1.05 * basic < hard < 3 * basic


def test_time_runs_on_between_the_frames_that_are_scored(clips):
    """One frame in eight changes as much from frame to frame as all frames do in eight."""
    every, eighth = errors(clips["hard"]), errors(batches("hard", frame_step=8))
    change = eighth.diff(dim=1).abs().median() / every[:, ::8].diff(dim=1).abs().median()
    assert 0.85 < change < 1.15


def test_the_settings_are_fixed(clips):
    """Published results depend on them."""
    basic, hard = (1000 * errors(own).norm(dim=-1).mean().item() for own in clips.values())
    assert (basic, hard) == pytest.approx((27.25, 44.56), abs=0.02)


def test_the_two_simulators_are_never_ranked_together(cli):
    own = "tracking.experiment=simulators"
    cli("train", "model=algtri", *SMALL, own, "out=basic")
    cli("evaluate", "ckpt=basic", *SMALL[1:], own, "simulator=hard", "out=hard")
    basic, hard = (read_json(folder, "metrics.json") for folder in ("basic", "hard"))
    assert (basic["simulator"], hard["simulator"]) == ("basic", "hard")
    assert basic["data_fingerprint"] != hard["data_fingerprint"]
    report = cli("compare", own, "out=report").out
    titles = [line for line in report.splitlines() if "world16 protocol" in line]
    assert ["hard simulator" in title for title in titles] == [True, False]


def test_it_is_refused_where_it_would_change_nothing(cli):
    assert "does not take" in cli("train", "model=linear", "simulator=hard", *UNTRACKED, code=1).err
    with pytest.raises(UserError, match="simulator=harder"):
        zoo.create_datamodule(simulator="harder")
