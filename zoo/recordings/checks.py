"""Step 3, and again after calibration: detect the usual mistakes in a recording, and give their remedies."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import angle_between, rotate
from zoo.errors import UserError
from zoo.formats.imu.columns import Schema, needs_rate
from zoo.formats.imu.rig import Rig
from zoo.recordings.readings import Recording, Track, format_spans
from zoo.sensors.imu import FPS
from zoo.sensors.imu.calibration import direction

log = logging.getLogger(__name__)

FROZEN_SECONDS = 1.0

_MIN_LIVE_READINGS = 10
_MAX_FRAMES = 5000  # that the posture check examines
_MAX_ACCELERATION = 5000.0  # m/s^2, beyond the range of any body-worn sensor


def check_tracks(
    tracks: Mapping[str, Track], schemas: Mapping[str, Schema], rig: Rig, frozen: bool = True
) -> None:
    """Look for copied sensors, ``frozen`` sensors, and a rate that contradicts the time column."""
    _check_distinct(tracks)
    if frozen:
        check_frozen(tracks)
    _check_rate(tracks, schemas, rig)


def check_recording(recording: Recording, rig: Rig, path: Path) -> None:
    """Look for an impossible value, or a wrong calibration pose or heading, in the calibrated readings."""
    orientation, sensors = recording.orientation, recording.sensors
    _check_peak(recording.acceleration, sensors, path)
    if warning := _posture_warning(orientation, sensors, rig.calibration.pose if rig.calibration else None):
        log.warning(warning)


def _check_distinct(tracks: Mapping[str, Track]) -> None:
    """Refuse two sensors with the same changing readings: one is a copy of the other."""
    for (name, track), (other, other_track) in combinations(tracks.items(), 2):
        same = track.orientation.equal(other_track.orientation) and track.acceleration.equal(
            other_track.acceleration
        )
        if same and track.acceleration.std(0).max() > 1e-3 and track.orientation.std(0).max() > 1e-6:
            raise UserError(
                f"{name} ({track.where}) and {other} ({other_track.where}) have the same readings. "
                "Give each sensor its own."
            )


def check_frozen(tracks: Mapping[str, Track]) -> None:
    """Warn of a sensor whose orientation is constant while the others move. Refuse a mostly dead one."""
    start = max(track.time[0] for track in tracks.values())
    for name, track in tracks.items():
        runs = _constant_runs(track)
        others = [other for other in tracks.values() if other is not track]
        runs = runs[
            [2 * sum(_rotates(other, *track.time[run]) for other in others) > len(others) for run in runs]
        ]
        if len(runs):
            spans = track.time[runs] - start
            text = (
                f"{name} ({track.where}) is frozen from {format_spans(spans.clip(0))}, while the others move"
            )
            constant_readings = sum(
                b - a for a, b in runs if track.acceleration[a:b].diff(dim=0).count_nonzero() == 0
            )
            if constant_readings > len(track.time) / 2:
                raise UserError(f"{text}. Check its battery and its link, and record again.")
            log.warning(f"{text}. The motion there is wrong; check the sensor's battery and link.")


def without_frozen(tracks: Mapping[str, Track]) -> dict[str, Track]:
    """The tracks without the readings of a frozen sensor, which become gaps. A wholly frozen one is left out.

    A constant orientation counts if most others rotate, or if half do and the acceleration is stuck too.
    """
    result = {}
    for name, track in tracks.items():
        others = [other for other in tracks.values() if other is not track]
        live = np.ones(len(track.time), bool)
        for first, last in _constant_runs(track):
            rotating = sum(_rotates(other, *track.time[[first, last]]) for other in others)
            is_stuck = not track.acceleration[first:last].diff(dim=0).any()
            if 2 * rotating > len(others) or (is_stuck and 0 < len(others) <= 2 * rotating):
                live[first + 1 : last + 1] = False
        if live.all():
            result[name] = track
        elif live.sum() < _MIN_LIVE_READINGS:
            log.warning(f"{name} ({track.where}) is frozen throughout, and is left out.")
        else:
            orientation, acceleration = track.orientation[live], track.acceleration[live]
            result[name] = replace(
                track,
                time=track.time[live],
                orientation=orientation,
                acceleration=acceleration,
                was_frozen=True,
            )
    return result or dict(tracks)


def _constant_runs(track: Track) -> np.ndarray:
    """(n, 2): the first and last reading of each long stretch with one orientation."""
    changes = np.flatnonzero((track.orientation[1:] != track.orientation[:-1]).flatten(1).any(1).numpy())
    runs = np.stack([np.append(0, changes + 1), np.append(changes, len(track.time) - 1)], axis=1)
    return runs[np.diff(track.time[runs])[:, 0] >= FROZEN_SECONDS]


def _rotates(track: Track, start: float, stop: float) -> bool:
    first, last = np.searchsorted(track.time, [start, stop])
    part = track.orientation[first : last : max(1, (last - first) // 200)]
    return len(part) > 1 and bool(angle_between(part[0], part).max() > np.radians(10))


def _check_rate(tracks: Mapping[str, Track], schemas: Mapping[str, Schema], rig: Rig) -> None:
    name, track = next(iter(tracks.items()))
    rate = 1 / track.period
    if rig.rate and not needs_rate(schemas[name]) and abs(rig.rate / rate - 1) > 0.1:
        log.warning(f"{track.where}: going by the time column ({rate:.0f} Hz), not by the rig's rate.")


def _check_peak(acceleration: Tensor, sensors: Sequence[str], where: object) -> None:
    peak = acceleration.norm(dim=-1).amax(0)
    if peak.max() > _MAX_ACCELERATION:
        sensor = int(peak.argmax())
        second = int(acceleration[:, sensor].norm(dim=-1).argmax()) / FPS
        raise UserError(
            f"{where}: {sensors[sensor]} reads {peak.max():.0f} m/s^2 at {second:.2f} s, which no "
            "sensor measures. Check the unit and the decimal mark, or empty that cell."
        )


def _posture_warning(orientation: Tensor, sensors: Sequence[str], pose: str | None) -> str | None:
    """A warning if calibrated (T, S, 3, 3) orientations are implausible. ``pose`` is the calibration pose."""
    bones = dict(zip(sensors, orientation[:: max(1, len(orientation) // _MAX_FRAMES)].unbind(1), strict=True))
    if not bones.keys() >= {"pelvis", "left_forearm", "right_forearm", "left_shin", "right_shin"}:
        return None

    def axis_in_pelvis_frame(name: str, axis: str) -> Tensor:
        return rotate(bones["pelvis"].mT @ bones[name], direction(axis))

    if pose is None:
        if bones["pelvis"][:, 1, 1].max() > 0.3:
            return None
        return (
            "The pelvis is never upright. Unless the subject lies down, these are the sensors' own "
            "orientations: give a rig with a calibration."
        )
    left, right = axis_in_pelvis_frame("left_forearm", "x"), axis_in_pelvis_frame("right_forearm", "-x")
    shins = torch.cat([axis_in_pelvis_frame("left_shin", "-y"), axis_in_pelvis_frame("right_shin", "-y")])
    back, front = shins[:, 2].quantile(shins.new_tensor([0.02, 0.98]))
    if front > 0.6 and back > -0.45 and (left[:, 2] + right[:, 2]).mean() < -0.1:
        return (
            "Knees and elbows seem to bend the wrong way, so the subject may have faced the other way. "
            "Check calibration.facing: by default the pelvis sensor's z axis points backwards."
        )
    outwards = torch.minimum(left[:, 0], -right[:, 0]), torch.maximum(left[:, 0], -right[:, 0])
    if pose == "n" and (outwards[1] < -0.85).float().mean() > 0.4:
        return "The forearms mostly point across the body. If it was a T-pose, set calibration.pose to t."
    if pose == "t" and front - back > 0.6 and (outwards[0] > 0.8).float().mean() > 0.9:
        return (
            "The arms are always held out. If they hung down during calibration, set calibration.pose to n."
        )
    return None
