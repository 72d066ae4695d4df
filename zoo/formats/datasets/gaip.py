"""GAIP's SingleOne-IMU and Mixamo-IMU: pickled ``.npy`` files, one of poses and one of readings."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import torch

from zoo.body.rotations import rotate
from zoo.errors import UserError
from zoo.formats.motion.arrays import file_errors, frames, numbers, poses, with_readings
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_pickle
from zoo.sensors.layout import SENSORS

_ROLE = re.compile(r"(?i)_(imus?|motion_smpl24)(?=_test|_train|$)")


def holds_readings(path: Path) -> bool:
    """Whether the name is that of a pair's IMU file."""
    return (role := _ROLE.search(path.stem)) is not None and role[1].lower().startswith("imu")


def find_partner(path: Path) -> Path | None:
    """The other file of the pair, in the same folder."""

    def pair(file: Path) -> str:
        return _ROLE.sub("|", file.stem).lower() + file.suffix.lower()

    others = (file for file in sorted(path.parent.iterdir()) if holds_readings(file) != holds_readings(path))
    return next((file for file in others if pair(file) == pair(path)), None)


def read_gaip(path: Path) -> list[Motion]:
    """Every sequence of a pair, given either of its files."""
    partner = find_partner(path)
    if partner is None:
        raise UserError(
            f"{path}: an .npy file is read as half of a SingleOne-IMU or Mixamo-IMU pair, NAME_imus.npy and "
            "NAME_motion_SMPL24.npy. Put both in one folder, under their published names."
        )
    pose_path, imu_path = (partner, path) if holds_readings(path) else (path, partner)
    with file_errors(imu_path, "a list of IMU sequences"):
        readings = list(load_pickle(imu_path))
    with file_errors(pose_path, "a list of pose sequences"):
        content = list(load_pickle(pose_path))
        # The training file is a pair of lists, poses and shapes; its first element has one more level.
        paired = len(content) == 2 and len(content[0]) > 0 and np.ndim(content[0][0]) == 4
        sequences, shapes = (list(content[0]), list(content[1])) if paired else (content, [])
    if len(sequences) != len(readings) or not sequences:
        raise UserError(
            f"{pose_path} has {len(sequences)} sequences, but {imu_path.name} has {len(readings)}."
        )
    motions = []
    for index, (pose, reading) in enumerate(zip(sequences, readings, strict=True)):
        with file_errors(f"{path}, sequence {index}", "usable"):
            motions.append(_sequence(pose, reading, str(index)))
            if len(shapes) == len(sequences):
                motions[-1].shape = torch.atleast_2d(numbers(shapes[index], "shape"))[:1].flatten()
    return motions


def _sequence(pose: Any, reading: Any, name: str) -> Motion:
    """The readings are stored aligned to the pelvis, which keeps its world orientation. Undo that."""
    values = frames(reading, "readings", 72)
    acceleration, orientation = values[:, :18].unflatten(1, (6, 3)), values[:, 18:].unflatten(1, (6, 3, 3))
    pelvis = orientation[:, -1:]
    acceleration[:, :-1] += acceleration[:, -1:]
    orientation = torch.cat([pelvis @ orientation[:, :-1], pelvis], dim=1)
    return with_readings(poses(pose, "poses"), orientation, rotate(pelvis, acceleration), SENSORS, name)
