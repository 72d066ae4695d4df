"""The preprocessed ``.pt`` files of TransPose and PIP, and of PNP and GlobalPose: a dict of lists."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from zoo.body.rotations import rotate
from zoo.formats.datasets.sensor_order import mend_order
from zoo.formats.motion.arrays import file_errors, frames, numbers, poses, with_readings
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_torch
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

_POSES = ("pose", "DIP_pose", "AMASS_pose")  # PNP's TotalCapture has two fits; the field scores on DIP's
_RAW = ("RIM", "RSB", "RIS", "aS")
_GRAVITY = torch.tensor([0.0, -9.8, 0.0])  # the value that these files were made with


def read_pt(path: Path, only: Collection[int] | None = None) -> list[Motion]:
    """Every sequence of a file, or those with the indices in ``only``."""
    lists, motions = _lists(path), []
    for index in range(len(lists["pose"])) if only is None else only:
        with file_errors(f"{path}, sequence {index}", "usable"):
            motions.append(_sequence({key: own[index] for key, own in lists.items()}, str(index)))
    return motions


def contents(path: Path) -> tuple[list[str], bool]:
    """Each sequence's name, as PNP's ``s01_01`` or else empty, and whether the file has readings."""
    lists = _lists(path)
    names = [name if isinstance(name, str) else "" for name in lists.get("name", [""] * len(lists["pose"]))]
    return names, "ori" in lists or "RIS" in lists


def _lists(path: Path) -> dict[str, Any]:
    """The lists that are in use, all of one length."""
    content = load_torch(path)
    with file_errors(path, "a TransPose- or PNP-style data set"):
        if not isinstance(content, dict):
            raise ValueError("it is not a dict of lists")
        fits = [content[key] for key in _POSES if _has(content, key)] or [content["pose"]]
        lists = {"pose": [next(filter(_filled, own), own[0]) for own in zip(*fits, strict=True)]}
        keys = _RAW if "RIS" in content and not _has(content, "ori") else ("ori", "acc")
        if any(_has(content, key) or key not in content for key in keys):
            lists |= {key: content[key] for key in keys}
        lists |= {key: content[key] for key in ("tran", "shape") if _has(content, key)}
        counts = {key: len(own) for key, own in lists.items()}
        if len(set(counts.values())) > 1 or not counts["pose"]:
            raise ValueError(f"its lists are empty or differ in length: {counts}")
    names = content.get("name")
    return lists | (
        {"name": names} if isinstance(names, list | tuple) and len(names) == counts["pose"] else {}
    )


def _filled(value: Any) -> bool:
    return value is not None and len(value) > 0


def _has(content: dict[str, Any], key: str) -> bool:
    return _filled(content.get(key))


def _sequence(item: dict[str, Any], name: str) -> Motion:
    rotations = poses(item["pose"], "pose")
    if "ori" in item or "RIS" in item:
        motion = with_readings(rotations, *_readings(item), SENSORS, name)
        mend_order(motion)
    else:
        motion = Motion(rotations, None, FPS, name=name)
    if item.get("tran") is not None and numbers(item["tran"], "tran").any():  # DIP-IMU's is filled with zeros
        motion.translation = frames(item["tran"], "tran", 3)[: len(motion.rotations)]
    if item.get("shape") is not None:
        motion.shape = numbers(item["shape"], "shape").flatten()
    return motion


def _readings(item: dict[str, Any]) -> tuple[Tensor, Tensor]:
    if "ori" in item:
        return frames(item["ori"], "ori", 6, 3, 3), frames(item["acc"], "acc", 6, 3)
    to_world = _calibration_matrices(item["RIM"], "RIM").mT @ frames(item["RIS"], "RIS", 6, 3, 3)
    specific_force = frames(item["aS"], "aS", 6, 3)
    if len(specific_force) != len(to_world):
        raise ValueError("'aS' and 'RIS' differ in length")
    return to_world @ _calibration_matrices(item["RSB"], "RSB"), rotate(to_world, specific_force) + _GRAVITY


def _calibration_matrices(value: Any, name: str) -> Tensor:
    matrices = numbers(value, name)
    if matrices.shape not in ((3, 3), (len(SENSORS), 3, 3)):
        raise ValueError(f"'{name}' has shape {tuple(matrices.shape)}, not (6, 3, 3)")
    return matrices
