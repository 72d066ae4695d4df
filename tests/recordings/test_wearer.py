import logging
from functools import cache

import pytest

from zoo.benchmarks.crowd import RATE, calmed, simulate, worn_imus
from zoo.benchmarks.following import _segments, shown
from zoo.data.sources.demo import Demo
from zoo.errors import UserError
from zoo.recordings.wearer import find_wearer
from zoo.sensors.camera.tracking import Track, track_people


@cache
def scene():
    """The tracks of two calm people, who are filmed from second 1 on; their IMUs, and a stranger's."""
    clips = [calmed(clip, 0.5) for clip in _segments(Demo(subjects=5, takes=1, seconds=12), 9)[:3]]
    crowd = simulate([clip.part(60, 540) for clip in clips[:2]], 4, seed=1)
    tracks = sorted(track_people(crowd.cameras, crowd.detections, RATE), key=len, reverse=True)
    people = [next(track for track in tracks if shown(crowd, track).max() == person) for person in (0, 1)]
    return people, [worn_imus(clip, 0) for clip in clips]


def part(track, frames):
    return Track(track.frame[frames], track.rows[frames], track.points[frames])


@pytest.mark.parametrize("wearer", [0, 1])
def test_the_wearer_is_followed_and_the_choice_is_explained(wearer, caplog):
    tracks, imus = scene()
    with caplog.at_level(logging.INFO, "zoo"):
        numbers, fit = find_wearer(tracks, imus[wearer], RATE, None, None)
    assert numbers == [wearer] and abs(fit.lag - 60) <= 2
    assert f"for person {1 - wearer}: the choice is clear" in caplog.text


@pytest.mark.parametrize("start", [None, 1.0])
def test_another_persons_imus_are_refused_with_their_wearers_number(start):
    tracks, imus = scene()
    with pytest.raises(UserError, match=r"fit person 1 .*, not person 0"):
        find_wearer(tracks, imus[1], RATE, start, [0])


@pytest.mark.parametrize("given", [None, [0]])
def test_a_strangers_imus_are_refused(given):
    tracks, imus = scene()
    with pytest.raises(UserError, match="do not fit"):
        find_wearer(tracks, imus[2], RATE, None, given)


def test_the_user_can_vouch_for_a_wearer_and_is_warned(caplog):
    tracks, imus = scene()
    assert find_wearer([part(tracks[0], slice(6)), part(tracks[1], slice(6))], imus[0], RATE, 1.0, [0])[
        0
    ] == [0]
    assert "does not confirm" in caplog.text


def test_the_imus_join_their_wearers_tracks_and_no_other():
    (wearer, other), imus = scene()
    early, late = slice(len(wearer) // 2 - 15), slice(len(wearer) // 2 + 15, None)
    tracks = [part(other, late), part(wearer, early), part(wearer, late)]
    assert sorted(find_wearer(tracks, imus[0], RATE, None, None)[0]) == [1, 2]


def test_two_people_who_move_alike_are_not_a_clear_choice(caplog):
    (wearer, _), imus = scene()
    find_wearer([wearer, Track(wearer.frame, wearer.rows, wearer.points + 1)], imus[0], RATE, None, None)
    assert "not clear" in caplog.text
