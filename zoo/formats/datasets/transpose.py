"""The preprocessed ``.pt`` files of TransPose and PIP, and of PNP and GlobalPose: a dict of lists."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from zoo.body.rotations import rotate
from zoo.formats.motion.arrays import file_errors, frames, numbers, poses, with_readings
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_torch
from zoo.sensors.layout import SENSORS

_RAW = ("RIM", "RSB", "RIS", "aS")
_GRAVITY = torch.tensor([0.0, -9.8, 0.0])  # the value that these files were made with


def read_pt(path: Path) -> list[Motion]:
    """Every sequence of a file."""
    content = load_torch(path)
    with file_errors(path, "a TransPose- or PNP-style data set"):
        if not isinstance(content, dict):
            raise ValueError("it is not a dict of lists")
        keys = ["pose", *(_RAW if "RIS" in content and not _has(content, "ori") else ("ori", "acc"))]
        keys += [key for key in ("tran", "shape") if _has(content, key)]
        counts = {key: len(content[key]) for key in keys}
        if len(set(counts.values())) > 1 or not counts["pose"]:
            raise ValueError(f"its lists are empty or differ in length: {counts}")
    motions = []
    for index in range(counts["pose"]):
        with file_errors(f"{path}, sequence {index}", "usable"):
            motions.append(_sequence({key: content[key][index] for key in keys}, str(index)))
    return motions


def _has(content: dict[str, Any], key: str) -> bool:
    return content.get(key) is not None and len(content[key]) > 0


def _sequence(item: dict[str, Any], name: str) -> Motion:
    if "ori" in item:
        orientation, acceleration = frames(item["ori"], "ori", 6, 3, 3), frames(item["acc"], "acc", 6, 3)
    else:
        to_world = _calibration_matrices(item["RIM"], "RIM").mT @ frames(item["RIS"], "RIS", 6, 3, 3)
        specific_force = frames(item["aS"], "aS", 6, 3)
        if len(specific_force) != len(to_world):
            raise ValueError("'aS' and 'RIS' differ in length")
        orientation, acceleration = (
            to_world @ _calibration_matrices(item["RSB"], "RSB"),
            rotate(to_world, specific_force) + _GRAVITY,
        )
    motion = with_readings(poses(item["pose"], "pose"), orientation, acceleration, SENSORS, name)
    if item.get("tran") is not None and numbers(item["tran"], "tran").any():  # DIP-IMU's is filled with zeros
        motion.translation = frames(item["tran"], "tran", 3)[: len(motion.rotations)]
    if item.get("shape") is not None:
        motion.shape = numbers(item["shape"], "shape").flatten()
    return motion


def _calibration_matrices(value: Any, name: str) -> Tensor:
    matrices = numbers(value, name)
    if matrices.shape not in ((3, 3), (len(SENSORS), 3, 3)):
        raise ValueError(f"'{name}' has shape {tuple(matrices.shape)}, not (6, 3, 3)")
    return matrices
