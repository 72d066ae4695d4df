"""Following people through simulated crowds: how fast it is, and how often it takes the wrong person."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from logging.handlers import BufferingHandler

import numpy as np
import torch

from zoo.benchmarks.crowd import RATE, Crowd, calmed, simulate, worn_imus
from zoo.body.body import Body
from zoo.body.bones import LIMB_SENSORS
from zoo.data.clip import Clip, to_clip
from zoo.data.sources.acclaim import Cmu
from zoo.data.sources.base import Source
from zoo.data.sources.demo import Demo
from zoo.errors import UserError
from zoo.formats.camera.calibration import MAX_CAMERAS
from zoo.formats.camera.openpose import MAX_PEOPLE
from zoo.recordings import wearer
from zoo.recordings.readings import Recording
from zoo.sensors.camera.keypoints import DetectionTable
from zoo.sensors.camera.tracking import UNSEEN_SECONDS, Track, track_people
from zoo.sensors.imu import FPS

SCENES = {2: 60, 3: 20, 5: 20}
"""The number of scenes for each number of cameras."""

HEAD_START = 2.0
"""Seconds for which the IMUs record before the cameras do."""

_SECONDS = 14  # of a scene's IMU recordings
_Rows = dict[str, dict[str, float]]

log = logging.getLogger(__name__)


def speed(seconds: int = 12) -> _Rows:
    """Frames a second of processor time, from the detections to everyone's tracks, on generated motion."""
    clips = _segments(Demo(subjects=MAX_PEOPLE, takes=1, seconds=1.25 * seconds), seconds)
    crowds = {
        f"{views} cameras, {people} people": simulate(clips[:people], views, seed=0)
        for views, people in ((2, 2), (5, 1), (5, 4), (5, 7))
    }
    scenes = {name.replace(" 1 people", " 1 person"): (c.cameras, c.detections) for name, c in crowds.items()}
    # The worst single frame: every camera sees all of everyone.
    full = simulate([clip.part(0, 1) for clip in clips], MAX_CAMERAS, seed=0)
    pixels = full.cameras.project(torch.from_numpy(full.points).float().flatten(0, 2)).numpy()
    keypoints = np.insert(pixels, 2, 1.0, axis=-1).reshape(MAX_CAMERAS * MAX_PEOPLE, -1, 3)
    view = np.arange(MAX_CAMERAS).repeat(MAX_PEOPLE)
    scenes[f"{MAX_CAMERAS} cameras, {MAX_PEOPLE} people, one frame"] = (
        full.cameras,
        DetectionTable(0 * view, view, keypoints, 1),
    )
    rows = {}
    for name, (cameras, detections) in scenes.items():
        start = time.process_time()
        track_people(cameras, detections, RATE)
        spent = max(time.process_time() - start, time.get_clock_info("process_time").resolution)
        per_image = np.bincount(detections.frame * len(cameras) + detections.view)
        rows[name] = {
            "detections a view": per_image.mean(),
            "at most": float(per_image.max()),
            "frames/s": detections.frames / spent,
        }
    return rows


def identity(root: str) -> _Rows:
    """Counts of each outcome for each number of cameras, with the motion of the CMU takes in ``root``."""
    clips = _segments(Cmu(root), _SECONDS)
    rows: _Rows = {}
    for views, count in SCENES.items():
        total: Counter[str] = Counter()
        for crowd, imus in scenes(clips, views, count):
            tracks = track_people(crowd.cameras, crowd.detections, RATE)
            total.update(count_track_faults(crowd, tracks))
            total.update(_imu_outcomes(crowd, tracks, imus))
        for name, value in total.items():
            rows.setdefault(name, {})[f"{views} cameras"] = float(value)
    return rows


def scenes(clips: Sequence[Clip], views: int, count: int) -> Iterator[tuple[Crowd, list[Recording]]]:
    """Crowds of two to four, with the IMUs of the first of them and of someone who is absent.

    In every other scene all are calm. In half of each kind the IMUs are four, on the shins and forearms.
    """
    for number in range(count):
        seed = 1000 * views + number
        rng = np.random.default_rng([seed, 1])
        chosen = [clips[index] for index in rng.permutation(len(clips))[: 3 + number % 3]]
        if number % 2:
            chosen = [calmed(clip, rng.uniform(0.2, 0.5)) for clip in chosen]
        sensors = [name for name in LIMB_SENSORS if number % 4 < 2 or name.endswith(("shin", "forearm"))]
        crowd = simulate([clip.part(round(HEAD_START * FPS), len(clip)) for clip in chosen[:-1]], views, seed)
        yield crowd, [worn_imus(clip, seed, sensors) for clip in (chosen[0], chosen[-1])]


def shown(crowd: Crowd, track: Track) -> np.ndarray:
    """(n,): whom most of a track's views show in each frame; -1 for nobody."""
    present = track.rows >= 0
    votes = (crowd.person[track.rows, None] == np.arange(crowd.points.shape[1])) & present[..., None]
    return np.where(2 * votes.sum(1).max(1) > present.sum(1), votes.sum(1).argmax(1), -1)


def count_track_faults(crowd: Crowd, tracks: Sequence[Track]) -> dict[str, int]:
    """A track changes person if it shows two for 0.2 s each. It ends needlessly if the person's next one
    begins without their having been out of every view for a second. Only tracks of a second or more count.
    """
    detections, people = crowd.detections, crowd.points.shape[1]
    labelled = [(track, shown(crowd, track)) for track in tracks if len(track) >= RATE]
    changes = sum(int((np.bincount(who[who >= 0]) >= 0.2 * RATE).sum() > 1) for _, who in labelled)
    needless = visible = followed = 0
    for person in range(people):
        own = (crowd.person == person) & (np.count_nonzero(detections.keypoints[..., 2], axis=1) >= 6)
        seen = np.zeros((detections.frames, len(crowd.cameras)), bool)
        seen[detections.frame[own], detections.view[own]] = True
        parts = [track.frame[who == person] for track, who in labelled if (who == person).sum() >= RATE / 2]
        visible += (seen.sum(1) > 1).sum()
        followed += (seen[np.unique(np.concatenate([np.zeros(0, int), *parts]))].sum(1) > 1).sum()
        for before, after in pairwise(sorted(parts, key=min)):
            sightings = [-1, *np.flatnonzero(seen[before[-1] : after[0]].any(1)), after[0] - before[-1]]
            needless += int(np.diff(sightings).max() <= UNSEEN_SECONDS * RATE)
    return {
        "people": people,
        "tracks": len(labelled),
        "tracks that change person": changes,
        "tracks that end needlessly": needless,
        "frames with a person in two views": int(visible),
        "of those, in a track": int(followed),
    }


def _imu_outcomes(crowd: Crowd, tracks: Sequence[Track], imus: Sequence[Recording]) -> dict[str, int]:
    """What comes of the IMUs. The wearer is person 0, and has to be in a track of two seconds."""
    who = [int(np.bincount(shown(crowd, track) + 1).argmax()) - 1 for track in tracks]
    long = [number for number, track in enumerate(tracks) if len(track) >= 2 * RATE]
    own, others = ([number for number in long if (who[number] == 0) == wanted] for wanted in (True, False))
    trials: dict[str, tuple[Recording, list[int] | None]] = {}
    trials |= {"wearer to be found": (imus[0], None), "wearer given": (imus[0], own[:1])} if own else {}
    trials |= {"another person given": (imus[0], others[:1])} if others else {}
    trials |= {"wearer absent": (imus[1], None)} if tracks else {}
    counts: dict[str, int] = {}
    for name, (recording, given) in trials.items():
        possible = name in ("wearer to be found", "wearer given")
        outcomes = ["right"] * possible + ["refused", "wrong, with a warning", "wrong, silently"]
        counts |= {f"{name}: {outcome}": 0 for outcome in outcomes}
        messages = BufferingHandler(capacity=100)
        wearer.log.addHandler(messages)
        wearer.log.propagate = False
        try:
            numbers, fit = wearer.find_wearer(tracks, recording, RATE, None, given)
        except UserError:
            counts[f"{name}: refused"] = 1
            continue
        finally:
            wearer.log.removeHandler(messages)
            wearer.log.propagate = True
        right = possible and all(who[n] == 0 for n in numbers) and abs(fit.lag / FPS - HEAD_START) < 0.1
        warned = any(record.levelno >= logging.WARNING for record in messages.buffer)
        counts[f"{name}: {'right' if right else outcomes[-2] if warned else outcomes[-1]}"] = 1
    return counts


def _segments(source: Source, seconds: int) -> list[Clip]:
    """Every whole stretch of that length in a source's takes."""
    body, frames, segments = Body(), round(seconds * FPS), []
    for take in source.takes():
        try:
            motions = take.read()
        except UserError as error:
            log.warning(f"Left out: {error}")
            continue
        for motion in motions:
            if len(motion.rotations) >= seconds * motion.fps:
                clip, spans = to_clip(motion, body, take.name)
                starts = [at for start, stop in spans for at in range(start, stop - frames + 1, frames)]
                segments += [clip.part(start, start + frames) for start in starts]
    if len(segments) < 5:
        raise UserError(f"Five stretches of {seconds} s of motion are needed. Point root= at the CMU takes.")
    return segments
