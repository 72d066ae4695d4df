from functools import cache

import numpy as np
import pytest
import roma
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import zoo
from tests.formats import writers
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.data.copies import excerpts, search
from zoo.data.copies.search import find_matches
from zoo.data.copies.trace import outline_of, trace_of
from zoo.formats.motion.base import Motion


def take(seed):
    return writers.clip(seed, 600).rotations


@cache
def traces():
    return [trace_of(take(seed).numpy()) for seed in range(4)]


def outline(rotations):
    return outline_of(trace_of(rotations.numpy()))


def mirror_image(rotations):
    sides = {"left": "right", "right": "left"}
    names = ["_".join(sides.get(word, word) for word in name.split("_")) for name in SKELETON.names]
    flip = torch.diag(torch.tensor([-1.0, 1, 1]))
    return flip @ rotations[:, SKELETON.index(*names)] @ flip


@settings(max_examples=15)
@given(
    st.integers(0, 3),
    st.integers(0, 200),
    st.sampled_from([30, 50, 60, 100, 120]),
    st.booleans(),
    st.floats(-3, 3),
)
def test_a_copy_is_found_however_it_was_cut_turned_mirrored_and_timed(seed, start, fps, mirrored, heading):
    rotations = Motion(take(seed)[start : start + 400].clone(), None, fps).resampled(60).rotations
    rotations[:, 0] = about("y", torch.tensor(heading)) @ rotations[:, 0]
    match, *others = find_matches([outline(mirror_image(rotations) if mirrored else rotations)], traces())
    assert (match.trace, match.mirrored, match.certain) == (seed, mirrored, True)
    assert match.speed == pytest.approx(fps / 60, rel=0.01) and not any(other.certain for other in others)


def test_a_copy_with_another_rest_pose_and_few_key_frames_is_found():
    keys = Motion(take(1), None, 60).resampled(24).resampled(60).rotations
    rest = roma.rotvec_to_rotmat(0.03 * torch.randn(24, 3, generator=torch.Generator().manual_seed(0)))
    assert [match.trace for match in find_matches([outline(keys @ rest)], traces()) if match.certain] == [1]


def test_other_takes_stillness_and_moments_are_no_copies():
    still = torch.eye(3).repeat(300, 24, 1, 1)
    others = [outline(rotations) for rotations in (take(4), take(5), still, take(0)[:50], take(0)[:1])]
    assert not any(match.certain for match in find_matches(others, [*traces(), trace_of(still.numpy())]))
    assert find_matches([], traces()) == find_matches(others, []) == []


def test_the_result_does_not_depend_on_the_blocks(monkeypatch):
    outlines = [outline(take(seed)[100:]) for seed in (3, 0)]
    monkeypatch.setattr(search, "_BLOCK", 500)
    monkeypatch.setattr(search, "_BATCH", 3)
    assert sorted(match[:2] for match in find_matches(outlines, traces()) if match.certain) == [
        (0, 3),
        (1, 0),
    ]


def test_excerpts_are_small_and_enough_to_know_a_clip(monkeypatch):
    text = excerpts.pack(["two", "short"], [outline(take(2)), outline(take(0)[:3])])
    names, outlines = excerpts.unpack(text)
    assert names == ["two", "short"] and len(text) < 250
    assert [match[:2] for match in find_matches(outlines, traces()) if match.certain] == [(0, 2)]
    for damaged in (text[:100], text[5:], "", "ü", None):
        with pytest.raises(ValueError):
            excerpts.unpack(damaged)
    monkeypatch.setattr(excerpts, "MOST_CLIPS", 3)
    assert excerpts.unpack(excerpts.pack("abcde", outlines[:1] * 5))[0] == ["a", "c", "e"]


def test_cmus_walk_is_known_in_two_conversions_and_told_from_the_next_walk(reference, cmu_takes):
    walks = [trace_of(zoo.read(cmu_takes / f"02_0{take}.amc").rotations.numpy()) for take in (1, 2)]
    copies = [zoo.read(reference / f"samples/bvh/cmu_02_01_{tool}.bvh") for tool in ("motionbuilder", "daz")]
    matches = find_matches([outline(copy.rotations) for copy in copies], walks)
    assert [(match.outline, match.trace, match.certain) for match in matches] == [(0, 0, True), (1, 0, False)]
    assert np.isclose(matches[0].speed, 1, atol=1e-3)
