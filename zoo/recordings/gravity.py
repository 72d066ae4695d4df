"""Step 4: remove gravity, after making sure that every sensor measures as much of it as is stated."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from zoo.errors import UserError
from zoo.formats.imu.rig import Rig
from zoo.recordings.readings import Track
from zoo.sensors.imu import GRAVITY
from zoo.sensors.imu.calibration import direction

_MAX_READINGS = 1000  # over which a mean is taken


def remove_gravity(tracks: Mapping[str, Track], rig: Rig, where: Path) -> dict[str, Track]:
    """The tracks with free acceleration in the world frame, and with their up axis known."""
    result = dict(tracks)
    for gravity in {track.gravity for track in tracks.values()}:
        group = {name: track for name, track in tracks.items() if track.gravity == gravity}
        up = check_gravity(group, where)
        if up is None and rig.calibration is not None:
            raise UserError(
                f"{where}: without gravity in the acceleration, the readings do not show which way is up. "
                "Add `orientation: {up: z}` to the rig (or y, as the sensors' manual says)."
            )
        offset = direction(up or "y") * GRAVITY * (gravity == "included")
        for name, track in group.items():
            result[name] = replace(
                track,
                acceleration=track.world_acceleration - offset,
                frame="world",
                gravity="removed",
                up=up or "y",
            )
    first = next(iter(result.values()))
    if rig.calibration is None and (first.up != "y" or not first.has_heading):
        raise UserError(
            f"{where}: readings in a world with {first.up} up need a calibration. "
            "Add `calibration: {pose: n, start: 0, end: 2}` to the rig, with the seconds of standing still."
        )
    return result


def check_gravity(tracks: Mapping[str, Track], where: object) -> str | None:
    """Check the tracks against gravity. Return the up axis if it is stated or can be inferred.

    A body's velocity changes little over a recording, so its mean acceleration is gravity, or zero if
    gravity has been removed. Mistakes that a rig can mend have been named by ``check_conventions``.
    """
    names, samples = list(tracks), [subsample(track) for track in tracks.values()]
    means = np.stack([mean_weights(track) @ track.world_acceleration.numpy() for track in samples])
    stated, included = samples[0], samples[0].gravity == "included"
    ups = [stated.up] if stated.up else ["z", "y"]
    errors = {up: np.linalg.norm(means - included * GRAVITY * direction(up).numpy(), axis=1) for up in ups}
    up = min(ups, key=lambda axis: errors[axis].mean())
    wrong = errors[up] > np.array([tolerance(track) for track in samples]) + (0.0 if included else 2.0)
    if not wrong.any():
        return up if included else stated.up
    if 2 * wrong.sum() < len(wrong):
        worst = int(errors[up].argmax())
        raise UserError(
            f"{samples[worst].where}: the mean acceleration of {names[worst]} is "
            f"{errors[up][worst]:.1f} m/s^2 off, unlike the others. "
            "Set all sensors to report orientation and acceleration alike."
        )
    size = np.median(np.linalg.norm(means, axis=1))
    problem = (
        f"({size:.2f} m/s^2) is not gravity along {' or '.join(ups)}" if included else f"is {size:.1f} m/s^2"
    )
    raise UserError(
        f"{where}: the mean acceleration {problem}. "
        "Check the rig's acceleration (unit, frame, gravity) and orientation against the manual."
    )


def subsample(track: Track) -> Track:
    """Readings from all over a track, at uneven steps, since even ones could keep time with the gait."""
    if len(track.time) <= _MAX_READINGS:
        return track
    offsets = np.random.default_rng(0).random(_MAX_READINGS)
    rows = ((np.arange(_MAX_READINGS) + offsets) * len(track.time) / _MAX_READINGS).astype(int)
    return replace(
        track,
        time=track.time[rows],
        orientation=track.orientation[rows],
        acceleration=track.acceleration[rows],
    )


def mean_weights(track: Track) -> np.ndarray:
    """(N,): a Hann window, so that a movement cut off at either end adds no bias to a mean."""
    weights = np.sin(np.pi * (track.time - track.time[0]) / (track.time[-1] - track.time[0])) ** 2 + 1e-3
    return weights / weights.sum()


def tolerance(track: Track, factor: float = 1.0) -> float:
    """The error of the mean that right readings, times ``factor``, can have: more if short or vigorous."""
    deviation = factor * float(track.acceleration.std(0).norm())
    return 2.5 + deviation * min(1.0, 2 / float(track.time[-1] - track.time[0]))
