"""TransPose's fusion, against motion whose path is known."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo

FUSION = zoo.TranslationFusion()
SOLE, SURE = 0.03, 9.0


def walk(frames=120):
    """A pelvis that bobs along a curve, over feet that swing in turn: its path, the feet, and who stands."""
    time = torch.arange(frames) / 60
    path = torch.stack([0.3 * time**2, 0.9 + 0.02 * (12 * time).sin(), 1.2 * time], dim=1)
    feet, standing = torch.zeros(frames, 2, 3), torch.zeros(frames, 2, dtype=torch.bool)
    feet[0] = torch.tensor([[0.1, SOLE, 0.0], [-0.1, SOLE, 0.0]])
    for frame in range(1, frames):
        swinging, phase = divmod((frame - 1) % 40, 20)
        feet[frame], standing[frame, 1 - swinging] = feet[frame - 1], True
        feet[frame, swinging] += torch.tensor([0.01, 0.01 if phase < 10 else -0.01, 0.04])
    return path[None], (feet - path[:, None])[None], standing[None]


def test_standing_feet_give_the_path_whatever_the_network_says():
    path, feet, standing = walk()
    fused = FUSION(feet, torch.ones_like(path), SURE * (2.0 * standing - 1))
    torch.testing.assert_close(fused, path, atol=1e-4, rtol=0)


def test_a_jump_follows_the_network_and_lands_on_the_floor():
    time = torch.arange(31) / 60
    path = torch.stack([0 * time, 0.9 + 2.4525 * time - 4.905 * time**2, 2 * time], dim=1)[None]
    feet = torch.tensor([[0.1, SOLE - 0.9, 0], [-0.1, SOLE - 0.9, 0]]).expand(1, 31, 2, 3)
    step, flying = path.diff(dim=1, prepend=path[:, :1]), torch.full((1, 31, 2), -SURE)
    torch.testing.assert_close(FUSION(feet, step, flying), path, atol=1e-5, rtol=0)
    too_low = FUSION(feet, step - torch.tensor([0, 0.01, 0]), flying)[0, :, 1]
    assert too_low.max() > 1.05 and too_low.min() == pytest.approx(0.9) and too_low[-1] == pytest.approx(0.9)


@pytest.mark.parametrize(("probability", "share"), [(0.3, 1), (0.5, 1), (0.6, 0.75), (0.8, 0.25), (0.95, 0)])
def test_the_networks_share_falls_as_the_contact_grows_sure(probability, share):
    contact = torch.tensor([0.1, probability]).logit().expand(1, 2, 2)
    path = FUSION(-torch.ones(1, 2, 2, 3), torch.tensor([0.0, 0.1, 0.2]).expand(1, 2, 3), contact)
    assert path.diff(dim=1)[0, 0].tolist() == pytest.approx(
        [0, max(0, 0.118 * share - 0.018), 0.2 * share], abs=1e-6
    )


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 9))
def test_it_equals_a_loop_over_the_frames_however_they_are_cut(seed, frames, piece):
    generator = torch.Generator().manual_seed(seed)
    feet, step, contact = (
        torch.randn(1, frames, *shape, generator=generator) for shape in ((2, 3), (3,), (2,))
    )
    feet, step, contact = feet / 50 - 0.9, step / 20, 2 * contact
    place, expected = torch.zeros(3), []
    for frame in range(frames):
        probability, foot = contact[0, frame].sigmoid().max(0)
        by_foot = feet[0, frame - 1, foot] - feet[0, frame, foot] - torch.tensor([0, 0.018, 0])
        place = place + (frame > 0) * step[0, frame].lerp(by_foot, ((probability - 0.5) / 0.4).clamp(0, 1))
        place[1] = max(place[1], SOLE - feet[0, frame, :, 1].min())
        expected.append(place)
    state, paths = FUSION.initial_state(1), []
    for parts in zip(*(values.split(piece, 1) for values in (feet, step, contact)), strict=True):
        path, state = FUSION.advance(*parts, state)
        paths.append(path)
    for path in (torch.cat(paths, 1), FUSION(feet, step, contact)):
        torch.testing.assert_close(path[0], torch.stack(expected), atol=1e-5, rtol=0)
