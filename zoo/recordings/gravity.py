"""Gravity as a test of what a rig, or a format, says about units and frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.errors import UserError
from zoo.formats.imu.columns import Layout
from zoo.formats.imu.rig import Rig
from zoo.recordings.readings import Track
from zoo.sensors.imu import GRAVITY
from zoo.sensors.imu.calibration import AXES, FRAMES, direction

_SAMPLE = 5000  # readings that a search for the right conventions looks at
_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}


def check_gravity(tracks: Mapping[str, Track], options: Mapping[str, str], where: object) -> str | None:
    """Hold a rig's ``options`` against gravity, and return the upward axis if it is known or shows.

    Over a recording a body gains no speed to speak of, so the mean acceleration is gravity, or nothing.
    """
    names, thinned = list(tracks), [_thinned(track) for track in tracks.values()]
    stated, means, allowed = thinned[0], _means(thinned), _allowed(thinned)
    included = stated.gravity == "included"
    ups = [stated.up] if stated.up else ["z", "y"]
    errors = {up: (means - included * GRAVITY * direction(up)).norm(dim=1) for up in ups}
    up = min(ups, key=lambda axis: float(errors[axis].mean()))
    wrong = errors[up] > allowed + (0.0 if included else 2.0)
    found = min(_explanations(thinned, options), default=(0.0, ""))[1]
    if not wrong.any() and (included or not found):
        return up if included else stated.up
    if 0 < 2 * wrong.sum() < len(wrong) and not found:
        odd = int(errors[up].argmax())
        raise UserError(
            f"{thinned[odd].where}: the mean acceleration of {names[odd]} is {errors[up][odd]:.1f} m/s^2 "
            "off, unlike the others. Set all sensors to report orientation and acceleration alike."
        )
    size = means.norm(dim=1).median()
    if included:
        problem = f"the mean acceleration ({size:.2f} m/s^2) is not gravity along {' or '.join(ups)}"
    else:
        problem = (
            "gravity is left in the acceleration" if found else f"the mean acceleration is {size:.1f} m/s^2"
        )
    if found:
        problem += ", and it is in g" if "unit: g" in found else ""
        remedy = f"The readings fit {found}: put that in the rig"
        remedy += " (or, if the sensors report the opposite sign, `unit: -g`)" if "up: -" in found else ""
    elif included and size < 2:
        remedy = "If gravity is taken out, put `acceleration: {gravity: removed}` in the rig"
    else:
        remedy = "Check the rig's acceleration (unit, frame, gravity) and orientation against the manual"
    raise UserError(f"{where}: {problem}. {remedy}.")


def _thinned(track: Track) -> Track:
    rows = np.sort(np.random.default_rng(0).permutation(len(track.time))[:_SAMPLE])  # a stride could alias
    return replace(
        track,
        time=track.time[rows],
        orientation=track.orientation[rows],
        acceleration=track.acceleration[rows],
    )


def _means(tracks: Sequence[Track]) -> Tensor:
    """(S, 3) mean accelerations, tapered at both ends so that a swing cut off there does not count."""
    means = []
    for track in tracks:
        share = (track.time - track.time[0]) / (track.time[-1] - track.time[0])
        weights = torch.from_numpy(np.sin(np.pi * share) ** 2 + 1e-3).float()
        means.append(weights @ track.felt / weights.sum())
    return torch.stack(means)


def _allowed(tracks: Sequence[Track]) -> Tensor:
    """(S,) errors of the mean that good readings can have: in a short recording, lively motion shows."""
    lively = torch.stack([track.acceleration.std(0).norm() for track in tracks])
    seconds = torch.tensor([float(track.time[-1] - track.time[0]) for track in tracks])
    return 2.5 + lively * (2 / seconds).clamp(max=1.0)


def _explanations(tracks: Sequence[Track], options: Mapping[str, str]) -> Iterator[tuple[float, str]]:
    """The rig lines under which every sensor feels gravity, each after a measure of its misfit."""
    unit = options["acceleration.unit"]
    short = tracks[0].time[-1] - tracks[0].time[0] < 2  # it may be all free fall, a downward gravity
    current = [f"{name}: {options[f'orientation.{name}']}" for name in ("order", "inverse")]
    for turn, frame, new_unit in product(_TURNS, FRAMES, _UNITS):
        if turn in current or (frame == "world" and turn):
            continue
        scale = _UNITS[new_unit] / _UNITS.get(unit, -GRAVITY)
        changed = [replace(track, frame=frame, acceleration=track.acceleration * scale) for track in tracks]
        calmest = min(float(track.acceleration.norm(dim=1).mean()) for track in changed)
        if not 0.8 * GRAVITY < calmest < 1.6 * GRAVITY:
            continue
        means = _means([replace(track, orientation=_TURNS[turn](track.orientation)) for track in changed])
        for up in AXES[:3] if short else AXES:
            errors = (means - GRAVITY * direction(up)).norm(dim=1)
            if errors.median() < (2.5 if new_unit == unit else 1.3) and (errors < _allowed(changed)).all():
                named = f"unit: {new_unit}, " if new_unit != unit else ""
                lines = [f"`acceleration: {{{named}frame: {frame}, gravity: included}}`"]
                world = [turn] * bool(turn) + [f"up: {up}"] * (up != (tracks[0].up or "y"))
                lines += [f"`orientation: {{{', '.join(world)}}}`"] * bool(world)
                yield float(errors.mean()) + 0.5 * bool(turn), " and ".join(lines)


def _reordered(orientation: Tensor, shift: int) -> Tensor:
    return roma.unitquat_to_rotmat(roma.rotmat_to_unitquat(orientation).roll(shift, -1))


_TURNS: dict[str, Callable[[Tensor], Tensor]] = {
    "": lambda orientation: orientation,
    "order: xyzw": lambda orientation: _reordered(orientation, 1),
    "order: wxyz": lambda orientation: _reordered(orientation, -1),
    "inverse: true": lambda orientation: orientation.mT,
    "inverse: false": lambda orientation: orientation.mT,
}


def _without_gravity(
    tracks: Mapping[str, Track], layouts: Mapping[str, Layout], rig: Rig, where: Path
) -> dict[str, Track]:
    """The tracks with free acceleration in the world frame, and with their upward axis known."""
    result = dict(tracks)
    for gravity in {track.gravity for track in tracks.values()}:
        group = {name: track for name, track in tracks.items() if track.gravity == gravity}
        up = check_gravity(group, layouts[next(iter(group))].options, where)
        if up is None and rig.calibration is not None:
            raise UserError(
                f"{where}: without gravity in the acceleration, the readings do not show which way is up. "
                "Add `orientation: {up: z}` to the rig (or y, as the sensors' manual says)."
            )
        pull = direction(up or "y") * GRAVITY * (gravity == "included")
        for name, track in group.items():
            result[name] = replace(
                track, acceleration=track.felt - pull, frame="world", gravity="removed", up=up or "y"
            )
    return result
