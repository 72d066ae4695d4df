from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.data.camera_writers import motion, rig
from zoo.benchmarks.crowd import RATE, simulate
from zoo.benchmarks.following import count_track_faults
from zoo.body.bones import BONES
from zoo.sensors.camera import matching
from zoo.sensors.camera.keypoints import KEYPOINTS, DetectionTable
from zoo.sensors.camera.tracking import Track, track_people

FRAMES, FPS = 100, 20
TIME = np.arange(FRAMES)


def walker(number, start, stop, size=1.0):
    """(T, 15, 3) keypoints of someone who goes from one (x, z) to another."""
    joints = motion(FRAMES, number)[1]
    points = (joints - joints[:, :1])[
        :, [BONES.names.index(k if k in BONES.names else "head") for k in KEYPOINTS]
    ]
    x, z = np.linspace(start, stop, FRAMES).T
    return size * (points + torch.tensor([0, 0.9, 0])) + torch.tensor(np.c_[x, 0 * x, z][:, None]).float()


def follow(people, visible, views=2):
    """For each track, whom it shows and its first and last frame. ``visible`` is (T, views, people)."""
    cameras = rig(torch.tensor([[[0.0, 0.9, 0.0]]]), max(views, 3))[:views]
    pixels = torch.stack([cameras.project(points[:, None]) for points in people], dim=2).numpy()
    rng = np.random.default_rng(0)
    frame, view, person = np.nonzero(np.broadcast_to(visible, pixels.shape[:3]))
    order = np.lexsort([rng.random(len(frame)), frame])
    frame, view, person = frame[order], view[order], person[order]
    keypoints = np.insert(rng.normal(pixels[frame, view, person], 3), 2, 0.8, axis=-1).astype(np.float32)
    tracks = track_people(cameras, DetectionTable(frame, view, keypoints, FRAMES), FPS)
    return sorted((set(person[t.rows[t.rows >= 0]].tolist()), t.frame[0], t.frame[-1]) for t in tracks)


def test_people_who_cross_keep_their_tracks():
    people = [walker(0, (-1.5, 0.25), (1.5, 0.25)), walker(1, (1.5, -0.25), (-1.5, -0.25))]
    assert sorted(follow(people, True), key=lambda track: min(track[0])) == [({0}, 0, 99), ({1}, 0, 99)]


def test_someone_who_takes_the_subjects_place_two_seconds_later_is_someone_else():
    people = [walker(0, (0, 0), (0, 0)), walker(1, (0.1, 0), (0.1, 0))]
    tracks = follow(people, np.stack([TIME < 30, TIME >= 70], axis=-1)[:, None])
    assert sorted(tracks, key=lambda track: track[1]) == [({0}, 0, 29), ({1}, 70, 99)]


def test_one_camera_carries_a_person_through_a_gap_while_another_takes_their_place():
    people = [walker(0, (0, 0), (2, 0)), walker(1, (-1, 0), (1, 0))]
    visible = np.ones((FRAMES, 2, 2), bool)
    visible[30:80, 0, 0] = visible[:75, 1, 1] = False
    assert sorted(follow(people, visible), key=lambda track: track[1]) == [({0}, 0, 99), ({1}, 75, 99)]


@pytest.mark.parametrize(("size", "count"), [(1.0, 1), (0.78, 2)])
def test_a_short_gap_in_all_views_is_bridged_unless_the_body_changes_size(size, count):
    people = [walker(0, (0, 0), (1, 0)), walker(0, (0, 0), (1, 0), size)]
    assert len(follow(people, np.stack([TIME < 45, TIME >= 57], axis=-1)[:, None])) == count


def test_a_sprinter_is_followed():
    assert follow([walker(0, (-20, 0), (20, 0))], (abs(TIME - 50) < 6)[:, None, None], 3) == [({0}, 45, 55)]


def test_nobody_in_two_views_gives_no_track():
    assert follow([walker(0, (0, 0), (1, 0))], np.array([[True], [False]])) == []


@cache
def crowd(views):
    return simulate([motion(220, number)[0] for number in range(4)], views, seed=views)


@pytest.mark.parametrize("views", [2, 5])
def test_a_crowd_with_missed_partial_and_false_detections(views, monkeypatch):
    monkeypatch.setattr(matching, "_ROWS_AT_ONCE", 400)
    scene = crowd(views)
    counts = count_track_faults(scene, track_people(scene.cameras, scene.detections, RATE))
    assert counts["tracks that change person"] == 0
    assert counts["of those, in a track"] > 0.85 * counts["frames with a person in two views"] > 100


def test_the_count_of_faults_sees_a_swap_and_a_cut():
    scene = crowd(5)
    first, second = sorted(track_people(scene.cameras, scene.detections, RATE), key=len)[-2:]

    def part(track, frames):
        return Track(track.frame[frames], track.rows[frames], track.points[frames])

    swapped = Track.joined([part(first, slice(40)), part(second, slice(40, None))])
    counts = count_track_faults(scene, [swapped, part(first, slice(40, None))])
    assert counts["tracks that change person"] == counts["tracks that end needlessly"] == 1


@given(st.integers(0, 1000))
def test_the_closed_form_of_two_rays_is_their_least_squares_meeting(seed):
    rng = np.random.default_rng(seed)
    baseline, body = rng.normal(0, 3, 3), rng.normal(0, 3, 3) + rng.normal(0, 0.4, (2, 6, 3))
    rays = body - np.array([0 * baseline, baseline])[:, None]
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    misses, ranges, weights = [], [], []
    for first, second in zip(*rays, strict=True):
        ranges.append(np.linalg.lstsq(np.c_[first, -second], baseline)[0])
        misses.append(np.linalg.norm(ranges[-1][0] * first - baseline - ranges[-1][1] * second))
        weights.append(np.square(np.cross(first, second)).sum())
    miss, *found = matching.closest_approach(*rays, baseline)
    assert np.allclose(miss, misses) and np.allclose(found, np.average(ranges, axis=0, weights=weights))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 12)), min_size=1, unique=True), st.integers(0, 4))
def test_the_windowed_mean_is_that_of_a_loop(places, reach):
    keys, frame = np.array(places).T
    values = np.sin(np.arange(len(keys)))
    windows = [values[(keys == key) & (abs(frame - at) <= reach)] for key, at in places]
    expected = [window.sum() / (len(window) + 2) for window in windows]
    assert np.allclose(matching._windowed_mean(values, keys, frame, reach), expected)
