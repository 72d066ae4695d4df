"""A clip: unbroken 60 Hz motion with the readings of every sensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from os import PathLike
from pathlib import Path

import torch
from torch import Tensor

from zoo.body.body import Body
from zoo.body.kinematics import positions, to_global
from zoo.errors import UserError, check_number
from zoo.formats.detect import check_rig, read_motions
from zoo.formats.motion.base import Motion
from zoo.formats.motion.bvh import BvhOptions
from zoo.sensors.imu import FPS
from zoo.sensors.imu.synthesis import acceleration_of, synthesise
from zoo.sensors.layout import ALL_SENSORS, SENSORS

JUMP = 1000.0
"""m/s^2 from one frame to the next, as from a step of 28 cm. Athletic motion stays under half of it."""

SHORTEST_PIECE = 15
"""Frames. A shorter stretch beside a jump is part of the glitch."""


@dataclass
class Clip:
    rotations: Tensor  # (T, 24, 3, 3), local
    translation: Tensor  # (T, 3); zero if not ``has_translation``
    sensor_orientation: Tensor  # (T, 15, 3, 3), in the order of ALL_SENSORS
    sensor_acceleration: Tensor  # (T, 15, 3)
    offsets: Tensor  # (24, 3), the subject's bones
    measured: tuple[str, ...] = ()  # the sensors whose readings are real
    has_translation: bool = True
    notes: list[str] = field(default_factory=list)
    fps = FPS

    def __len__(self) -> int:
        return len(self.rotations)

    @property
    def joints(self) -> Tensor:
        """(T, 24, 3) in the world."""
        return positions(to_global(self.rotations), self.offsets) + self.translation[:, None]

    @property
    def imu_orientation(self) -> Tensor:
        """(T, 6, 3, 3) of the standard six sensors."""
        return self.sensor_orientation[:, : len(SENSORS)]

    @property
    def imu_acceleration(self) -> Tensor:
        """(T, 6, 3) of the standard six sensors."""
        return self.sensor_acceleration[:, : len(SENSORS)]

    def part(self, start: int, stop: int) -> "Clip":
        """The frames from ``start`` up to ``stop``."""
        timed = (self.rotations, self.translation, self.sensor_orientation, self.sensor_acceleration)
        rotations, translation, orientation, acceleration = (array[start:stop] for array in timed)
        rest = (self.offsets, self.measured, self.has_translation, self.notes)
        return Clip(rotations, translation, orientation, acceleration, *rest)


def to_clip(motion: Motion, body: Body, where: object) -> tuple[Clip, list[tuple[int, int]]]:
    """Resample a motion and give it sensors. Also returns the spans of frames that lie between its jumps.

    Motion with real readings is never cut: published protocols score it whole.
    """
    motion.check(where)
    motion = motion.resampled(FPS)
    rotations, frames = motion.rotations.float(), len(motion.rotations)
    translation = torch.zeros(frames, 3) if motion.translation is None else motion.translation.float()
    orientation, sites = synthesise(body, rotations, translation, motion.shape, motion.gender)
    jumps = [] if motion.measured else _find_jumps(sites[:, : len(SENSORS)])
    spans = list(pairwise([0, *jumps, frames]))
    acceleration = torch.cat([acceleration_of(sites[start:stop]) for start, stop in spans]).float()
    for name, readings in motion.measured.items():
        orientation[:, ALL_SENSORS.index(name)], acceleration[:, ALL_SENSORS.index(name)] = readings
    notes = list(motion.notes)
    if jumps:
        spans = [(start, stop) for start, stop in spans if stop - start >= SHORTEST_PIECE]
        times = ", ".join(f"{jump / FPS:.2f}" for jump in jumps[:4]) + (", ..." if len(jumps) > 4 else "")
        if not spans:
            raise UserError(
                f"{where}: the motion jumps all the time (at {times} s). Check its rate and units."
            )
        notes.append(f"cut where the motion jumps, at {times} s")
    offsets = body.shaped_offsets(motion.shape, motion.gender)
    real = tuple(name for name in motion.measured if name not in motion.simulated)
    known = (real, motion.translation is not None, notes)
    return Clip(rotations, translation, orientation, acceleration, offsets, *known), spans


def read(
    path: str | PathLike[str],
    *,
    fps: float | None = None,
    sequence: int | None = None,
    joints: Mapping[str, str] | None = None,
    up: str | None = None,
    unit: str | float | None = None,
) -> Clip:
    """Read a motion file of any known format, with synthetic IMUs where it has no real ones.

    ``fps`` overrides the file's rate. ``sequence`` picks one, from 0, in a file that holds several.
    For a BVH file, ``joints`` (our names to the file's), ``up`` and ``unit`` override what is detected.
    """
    file, options = Path(path).expanduser(), BvhOptions(joints or {}, up, unit)
    check_rig(file, options)
    return pick_clip(read_motions(file, fps, options), sequence, Body(), path)


def pick_clip(motions: list[Motion], sequence: int | None, body: Body, where: object) -> Clip:
    """One of a file's sequences, whole: glitches at its ends are dropped, those inside keep their frames."""
    if sequence is not None:
        check_number("sequence", sequence, 0, whole=True)
    if (sequence is None and len(motions) != 1) or (sequence or 0) not in range(len(motions)):
        last = len(motions) - 1
        raise UserError(f"{where} holds {len(motions)} sequence(s). Choose one with sequence=0 to {last}.")
    clip, spans = to_clip(motions[sequence or 0], body, where)
    if len(spans) > 1:
        clip.notes.append("the pieces stay in one sequence, and no acceleration is taken across a jump")
    return clip.part(spans[0][0], spans[-1][1])


def _find_jumps(sites: Tensor) -> list[int]:
    """The frames that do not continue from the one before."""
    steps = sites.diff(dim=0)
    sudden = (steps.diff(dim=0).norm(dim=-1).amax(-1) * FPS**2 > JUMP).nonzero().flatten()
    size = steps.norm(dim=-1).amax(-1)
    return (sudden + 1 + (size[sudden + 1] > size[sudden])).unique().tolist()
