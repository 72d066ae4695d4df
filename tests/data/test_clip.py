import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from zoo.body.body import Body
from zoo.body.rotations import about
from zoo.data.clip import pick_clip, to_clip
from zoo.errors import UserError
from zoo.formats.motion.base import Motion


def turning(fps, frames):
    """One radian and one metre a second."""
    time, rotations = torch.arange(frames) / fps, torch.eye(3).repeat(frames, 24, 1, 1)
    rotations[:, 0] = about("y", time)
    return Motion(rotations, time[:, None] * torch.tensor([0, 0, 1.0]), fps)


@given(st.sampled_from([12, 24, 25, 29.97, 30, 50, 60, 100, 120, 250]), st.integers(1, 80))
def test_any_rate_becomes_60_hz(fps, frames):
    resampled = turning(fps, frames).resampled(60)
    expected = turning(60, int((frames - 1) / fps * 60 + 1e-6) + 1)
    assert torch.allclose(resampled.rotations, expected.rotations, atol=1e-5)
    assert torch.allclose(resampled.translation, expected.translation, atol=1e-5)


@pytest.mark.parametrize(
    ("fps", "jumps", "expected"),
    [
        (60, [], [(0, 120)]),
        (60, [1], [(1, 120)]),
        (60, [119], [(0, 119)]),
        (60, [50], [(0, 50), (50, 120)]),
        (60, [50, 53], [(0, 50), (53, 120)]),
        (120, [101], [(0, 51), (51, 120)]),
        (30, [25], [(0, 49), (50, 119)]),
    ],
)
def test_clips_are_cut_at_jumps(fps, jumps, expected):
    motion = turning(fps, 2 * fps)
    for jump in jumps:
        motion.translation[jump:, 0] += 1
    clip, spans = to_clip(motion, Body(), "a")
    assert spans == expected and bool(clip.notes) == bool(jumps)
    assert clip.imu_acceleration.abs().max() < 2
    assert len(pick_clip([motion], None, Body(), "a")) == expected[-1][1] - expected[0][0]


def test_real_readings_are_never_cut():
    motion = turning(60, 120)
    motion.translation[50:] += 1
    motion.measured["head"] = (motion.rotations[:, 0], torch.ones(120, 3))
    clip, spans = to_clip(motion, Body(), "a")
    assert spans == [(0, 120)] and (clip.imu_acceleration[:, 4] == 1).all()


def test_centimetres_taken_as_metres_are_refused():
    motion = turning(60, 120)
    motion.translation[::3] += 5
    with pytest.raises(UserError, match="jumps all the time"):
        to_clip(motion, Body(), "a")
