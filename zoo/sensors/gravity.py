"""Gravity as a test of what a rig, or a format, says about units and frames."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.errors import UserError
from zoo.sensors.calibration import AXES, FRAMES, direction
from zoo.sensors.imu import GRAVITY
from zoo.sensors.tracks import Track

_SAMPLE = 5000  # readings that a search for the right conventions looks at
_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}


def check_gravity(tracks: Mapping[str, Track], options: Mapping[str, str], where: object) -> str | None:
    """Hold a rig's ``options`` against gravity, and return the upward axis if it is known or shows.

    Over a recording a body gains no speed to speak of, so the mean acceleration is gravity, or nothing.
    """
    stated = next(iter(tracks.values()))
    tracks = {name: _thinned(track) for name, track in tracks.items()}
    found = next(_explanations(tracks, options), None)
    if stated.gravity == "removed":
        left_in = [
            bool(track.felt.mean(0).norm() > 0.4 * GRAVITY + _slack(track)) for track in tracks.values()
        ]
        if not any(left_in) and not found:
            return stated.up
        if not found and 2 * sum(left_in) <= len(left_in):
            name = list(tracks)[left_in.index(True)]
            raise UserError(
                f"{tracks[name].where}: {name} accelerates by {tracks[name].felt.mean(0).norm():.1f} "
                "m/s^2 on average, unlike the others. Set all sensors to report acceleration alike."
            )
        problem = "gravity is left in the acceleration" if found else "the mean acceleration is far from zero"
    else:
        ups = [stated.up] if stated.up else ["z", "y"]
        wrong = {up: [name for name, track in tracks.items() if not _feels_gravity(track, up)] for up in ups}
        up = min(wrong, key=lambda axis: len(wrong[axis]))
        if not wrong[up]:
            return up
        size = float(torch.stack([tracks[name].felt.mean(0).norm() for name in wrong[up]]).median())
        if 2 * len(wrong[up]) < len(tracks):
            raise UserError(
                f"{tracks[wrong[up][0]].where}: the acceleration of {wrong[up][0]} does not show gravity "
                f"along {up} as the others do (its mean is {size:.1f} m/s^2). Check that sensor's settings."
            )
        problem = f"the mean acceleration ({size:.2f} m/s^2) is not gravity along {' or '.join(ups)}"
    if found:
        note = " (or, if the sensors report the opposite sign, `unit: -g`)" if "up: -" in found else ""
        in_g = ", and it is in g" if "unit: g" in found else ""
        raise UserError(f"{where}: {problem}{in_g}. The readings fit {found}: put that in the rig{note}.")
    if stated.gravity == "included" and all(
        t.felt.mean(0).norm() < 0.5 + _slack(t) / 4 for t in tracks.values()
    ):
        raise UserError(
            f"{where}: {problem}. If it is taken out, put `acceleration: {{gravity: removed}}` in the rig."
        )
    raise UserError(
        f"{where}: {problem}. Check the rig's acceleration and orientation against the sensors' manual."
    )


def _thinned(track: Track) -> Track:
    rows = np.sort(np.random.default_rng(0).permutation(len(track.time))[:_SAMPLE])  # a stride could alias
    return replace(
        track,
        time=track.time[rows],
        orientation=track.orientation[rows],
        acceleration=track.acceleration[rows],
    )


def _slack(track: Track) -> float:
    """The mean acceleration that real motion can have: in a short recording, a change of speed shows."""
    return min(12 / float(track.time[-1] - track.time[0]), float(track.acceleration.std(0).norm()) + 1)


def _feels_gravity(track: Track, up: str, strict: bool = False) -> bool:
    allowed = 1.5 if strict else 2.5 + min(_slack(track), 3.0)
    return bool((track.felt.mean(0) - GRAVITY * direction(up)).norm() < allowed)


def _explanations(tracks: Mapping[str, Track], options: Mapping[str, str]) -> Iterator[str]:
    """The rig lines under which every sensor feels gravity, the smallest changes first."""
    stated, unit = next(iter(tracks.values())), options["acceleration.unit"]
    current = [f"{name}: {options[f'orientation.{name}']}" for name in ("order", "inverse")]
    for turn, frame, new_unit in product(_TURNS, FRAMES, _UNITS):
        if turn in current or (frame == "world" and turn):
            continue
        scale = _UNITS[new_unit] / _UNITS.get(unit, -GRAVITY)
        changed = [replace(t, frame=frame, acceleration=t.acceleration * scale) for t in tracks.values()]
        if not all(0.8 * GRAVITY < t.acceleration.norm(dim=1).mean() < 5 * GRAVITY for t in changed):
            continue
        changed = [replace(track, orientation=_TURNS[turn](track.orientation)) for track in changed]
        for up in AXES:
            if all(_feels_gravity(track, up, strict=True) for track in changed):
                named = f"unit: {new_unit}, " if new_unit != unit else ""
                lines = [f"`acceleration: {{{named}frame: {frame}, gravity: included}}`"]
                world = [turn] * bool(turn) + [f"up: {up}"] * (up != (stated.up or "y"))
                lines += [f"`orientation: {{{', '.join(world)}}}`"] * bool(world)
                yield " and ".join(lines)


def _reordered(orientation: Tensor, shift: int) -> Tensor:
    return roma.unitquat_to_rotmat(roma.rotmat_to_unitquat(orientation).roll(shift, -1))


_TURNS: dict[str, Callable[[Tensor], Tensor]] = {
    "": lambda orientation: orientation,
    "order: xyzw": lambda orientation: _reordered(orientation, 1),
    "order: wxyz": lambda orientation: _reordered(orientation, -1),
    "inverse: true": lambda orientation: orientation.mT,
    "inverse: false": lambda orientation: orientation.mT,
}
