"""The tracks that a user asks for in a capture, and what they are told about where the subject was lost."""

import logging
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from zoo.errors import UserError
from zoo.sensors.camera.tracking import UNSEEN_SECONDS, Track

_LISTED = 8  # tracks or gaps in one message

log = logging.getLogger(__name__)


def list_people(tracks: Sequence[Track], first: int) -> None:
    """Tell which number ``cameras.person`` gives whom. ``first`` is the files' number of frame 0."""
    if len(tracks) > 1:
        people = [f"{number} in {span(track, first)}" for number, track in enumerate(tracks)]
        log.info(f"People, from the largest in the images down: {_shortened(people)}.")


def check_person(tracks: Sequence[Track], numbers: list[int]) -> None:
    """Refuse numbers that no track has, and tracks that cannot be one person's."""
    option = f"cameras.person={as_option(numbers)}"
    if max(numbers) >= len(tracks):
        raise UserError(f"{option}: only {len(tracks)} person(s) fit two or more of the views. Count from 0.")
    for one, other in combinations(numbers, 2):
        if tracks[one].meets(tracks[other]):
            raise UserError(f"{option}: {one} and {other} are seen at the same time. Leave one of them out.")


def report_absences(tracks: Sequence[Track], numbers: list[int], frames: int, first: int, fps: float) -> None:
    """Warn of the stretches in which the subject is not followed, and name the tracks that may fill them."""
    subject = Track.joined([tracks[number] for number in numbers])
    log.info(f"The subject is person {as_option(numbers)}, followed in {len(subject)} of {frames} frames.")
    gaps = np.flatnonzero(np.diff(subject.frame) > UNSEEN_SECONDS * fps)
    if len(gaps):
        stretches = [f"{first + subject.frame[at] + 1} to {first + subject.frame[at + 1] - 1}" for at in gaps]
        log.warning(
            f"The subject lacks two views in frames {_shortened(stretches)}, which are filled in. "
            "Check that the same person is followed after such a gap."
        )
    late, early = (missed > 0.2 * fps for missed in (subject.frame[0], frames - 1 - subject.frame[-1]))
    events = [f"begins only at frame {first + subject.frame[0]}"] if late else []
    events += [f"ends at frame {first + subject.frame[-1]}, of {first + frames - 1}"] if early else []
    if not events:
        return
    log.warning(
        f"The subject's track {' and '.join(events)}. The joints outside it are not measured, and "
        f"nobody else is followed there.{_join_hint(tracks, numbers, subject, fps)}"
    )


def _join_hint(tracks: Sequence[Track], numbers: list[int], subject: Track, fps: float) -> str:
    """Names every track that may be the subject's, since size alone cannot choose among them."""
    others = [
        number
        for number, track in enumerate(tracks)
        if number not in numbers
        and len(track) >= fps / 2
        and track.resembles(subject, fps)
        and not any(track.meets(tracks[own]) for own in numbers)
    ]
    if not others:
        return ""
    return (
        f" Track(s) {_shortened(list(map(str, others)))} may be this person's, or someone else's. Check in "
        f"the videos, and join those that are, as in cameras.person={as_option([*numbers, others[0]])}."
    )


def span(track: Track, first: int) -> str:
    return f"frames {first + track.frame[0]} to {first + track.frame[-1]}"


def as_option(numbers: list[int]) -> str:
    """As one writes it after ``cameras.person=``."""
    return str(numbers[0]) if len(numbers) == 1 else f"[{','.join(map(str, sorted(numbers)))}]"


def _shortened(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f", and {len(items) - _LISTED} more" if len(items) > _LISTED else "")
