"""Step 4: remove gravity, after using it to verify the units and frames that a rig or a format states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.errors import UserError
from zoo.formats.imu.columns import Schema
from zoo.formats.imu.rig import Rig, unit_size
from zoo.recordings.readings import Track
from zoo.sensors.imu import GRAVITY
from zoo.sensors.imu.calibration import AXES, FRAMES, direction

_MAX_READINGS = 5000  # readings that a search for the right conventions looks at
_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}


def remove_gravity(
    tracks: Mapping[str, Track], schemas: Mapping[str, Schema], rig: Rig, where: Path
) -> dict[str, Track]:
    """The tracks with free acceleration in the world frame, and with their up axis known."""
    result = dict(tracks)
    for gravity in {track.gravity for track in tracks.values()}:
        group = {name: track for name, track in tracks.items() if track.gravity == gravity}
        up = check_gravity(group, schemas[next(iter(group))].options, where)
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


def check_gravity(tracks: Mapping[str, Track], options: Mapping[str, str], where: object) -> str | None:
    """Check a rig's ``options`` against gravity. Return the up axis if it is stated or can be inferred.

    A body's velocity changes little over a recording, so its mean acceleration is gravity, or zero if
    gravity has been removed.
    """
    names, samples = list(tracks), [_subsample(track) for track in tracks.values()]
    stated, means, tolerances = samples[0], _mean_accelerations(samples), _tolerances(samples)
    included = stated.gravity == "included"
    ups = [stated.up] if stated.up else ["z", "y"]
    errors = {up: (means - included * GRAVITY * direction(up)).norm(dim=1) for up in ups}
    up = min(ups, key=lambda axis: float(errors[axis].mean()))
    wrong = errors[up] > tolerances + (0.0 if included else 2.0)
    suggestion = min(_fitting_conventions(samples, options), default=(0.0, ""))[1]
    if not wrong.any() and (included or not suggestion):
        return up if included else stated.up
    if 0 < 2 * wrong.sum() < len(wrong) and not suggestion:
        worst = int(errors[up].argmax())
        raise UserError(
            f"{samples[worst].where}: the mean acceleration of {names[worst]} is "
            f"{errors[up][worst]:.1f} m/s^2 off, unlike the others. "
            "Set all sensors to report orientation and acceleration alike."
        )
    size = means.norm(dim=1).median()
    if included:
        problem = f"the mean acceleration ({size:.2f} m/s^2) is not gravity along {' or '.join(ups)}"
    else:
        problem = (
            "gravity is left in the acceleration"
            if suggestion
            else f"the mean acceleration is {size:.1f} m/s^2"
        )
    if suggestion:
        problem += ", and it is in g" if "unit: g" in suggestion else ""
        remedy = f"The readings fit {suggestion}: put that in the rig"
        remedy += (
            " (or, if the sensors report the opposite sign, `unit: -g`)" if "up: -" in suggestion else ""
        )
    elif included and size < 2:
        remedy = "If gravity is taken out, put `acceleration: {gravity: removed}` in the rig"
    else:
        remedy = "Check the rig's acceleration (unit, frame, gravity) and orientation against the manual"
    raise UserError(f"{where}: {problem}. {remedy}.")


def _subsample(track: Track) -> Track:
    rows = np.sort(
        np.random.default_rng(0).permutation(len(track.time))[:_MAX_READINGS]
    )  # a stride could alias
    return replace(
        track,
        time=track.time[rows],
        orientation=track.orientation[rows],
        acceleration=track.acceleration[rows],
    )


def _mean_accelerations(tracks: Sequence[Track]) -> Tensor:
    """(S, 3) means under a Hann window, so that a movement cut off at either end adds no bias."""
    means = []
    for track in tracks:
        progress = (track.time - track.time[0]) / (track.time[-1] - track.time[0])
        weights = torch.from_numpy(np.sin(np.pi * progress) ** 2 + 1e-3).float()
        means.append(weights @ track.world_acceleration / weights.sum())
    return torch.stack(means)


def _tolerances(tracks: Sequence[Track]) -> Tensor:
    """(S,) errors of the mean that correct readings can have: more in a short or vigorous recording."""
    deviation = torch.stack([track.acceleration.std(0).norm() for track in tracks])
    seconds = torch.tensor([float(track.time[-1] - track.time[0]) for track in tracks])
    return 2.5 + deviation * (2 / seconds).clamp(max=1.0)


def _fitting_conventions(tracks: Sequence[Track], options: Mapping[str, str]) -> Iterator[tuple[float, str]]:
    """The rig settings under which every sensor measures gravity, as (residual, text) pairs."""
    unit = options["acceleration.unit"]
    short = tracks[0].time[-1] - tracks[0].time[0] < 2  # could be a jump, which looks like inverted gravity
    current = [f"{name}: {options[f'orientation.{name}']}" for name in ("order", "inverse")]
    for correction, frame, new_unit in product(_CORRECTIONS, FRAMES, _UNITS):
        if correction in current or (frame == "world" and correction):
            continue
        scale = _UNITS[new_unit] / unit_size("acceleration", unit)
        changed = [replace(track, frame=frame, acceleration=track.acceleration * scale) for track in tracks]
        smallest_mean = min(float(track.acceleration.norm(dim=1).mean()) for track in changed)
        if not 0.8 * GRAVITY < smallest_mean < 1.6 * GRAVITY:
            continue
        means = _mean_accelerations(
            [replace(track, orientation=_CORRECTIONS[correction](track.orientation)) for track in changed]
        )
        for up in AXES[:3] if short else AXES:
            errors = (means - GRAVITY * direction(up)).norm(dim=1)
            if errors.median() < (2.5 if new_unit == unit else 1.3) and (errors < _tolerances(changed)).all():
                named = f"unit: {new_unit}, " if new_unit != unit else ""
                lines = [f"`acceleration: {{{named}frame: {frame}, gravity: included}}`"]
                world = [correction] * bool(correction) + [f"up: {up}"] * (up != (tracks[0].up or "y"))
                lines += [f"`orientation: {{{', '.join(world)}}}`"] * bool(world)
                yield float(errors.mean()) + 0.5 * bool(correction), " and ".join(lines)


def _reordered(orientation: Tensor, shift: int) -> Tensor:
    return roma.unitquat_to_rotmat(roma.rotmat_to_unitquat(orientation).roll(shift, -1))


_CORRECTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "": lambda orientation: orientation,
    "order: xyzw": lambda orientation: _reordered(orientation, 1),
    "order: wxyz": lambda orientation: _reordered(orientation, -1),
    "inverse: true": lambda orientation: orientation.mT,
    "inverse: false": lambda orientation: orientation.mT,
}
