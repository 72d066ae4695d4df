"""The project's own motion file: an ``.npz`` without pickles."""

import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.errors import UserError
from zoo.files import atomic, check_file
from zoo.formats.motion.arrays import is_rotation
from zoo.formats.motion.base import Motion
from zoo.formats.pickles import load_stream
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

FORMAT_VERSION = 1
MAX_BYTES = 4 << 30


def write_npz(
    path: Path,
    *,
    rotations: Tensor,
    translation: Tensor,
    joints: Tensor,
    orientation: Tensor,
    acceleration: Tensor,
    measured: Sequence[str] = (),
    has_translation: bool = True,
) -> None:
    """Write 60 Hz motion with its six sensors. ``measured`` names those whose readings are real."""
    tensors = {
        "rotations": rotations,
        "translation": translation,
        "joints": joints,
        "imu_orientation": orientation,
        "imu_acceleration": acceleration,
    }
    arrays = {name: tensor.detach().float().cpu().numpy() for name, tensor in tensors.items()}
    arrays["format_version"], arrays["fps"] = np.array(FORMAT_VERSION), np.array(float(FPS))
    arrays["imu_measured"] = np.array([name in measured for name in SENSORS])
    arrays["has_translation"] = np.array(has_translation)
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_arrays(path: Path, keys: Collection[str], pickled: bool = False) -> dict[str, np.ndarray]:
    """Those of ``keys`` that an ``.npz`` has. Nothing else in it is read.

    Pickled members are refused, or with ``pickled`` go through the allow-list.
    """
    read = load_stream if pickled else np.lib.format.read_array
    check_file(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            members = [item for item in archive.infolist() if item.filename.removesuffix(".npy") in keys]
            if sum(item.file_size for item in members) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 30} GB")
            arrays = {}
            for item in members:
                with archive.open(item) as file:
                    arrays[item.filename.removesuffix(".npy")] = read(file)
            return arrays
    except Exception as error:  # zip, zlib, NumPy and pickle each have errors of their own
        raise UserError(f"{path}: not a readable .npz file ({error}).") from error


def check_version(path: Path) -> None:
    """Refuse a file of a newer format version, before its arrays can cause misleading errors."""
    version = load_arrays(path, ("format_version",)).get("format_version", np.array(FORMAT_VERSION))
    try:
        number = int(version.item())
    except (TypeError, ValueError, OverflowError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape (format_version).") from error
    if number > FORMAT_VERSION:
        raise UserError(f"{path}: format version {number} needs a newer imu-zoo. Upgrade it.")


def read_npz(path: Path) -> Motion:
    """Read a motion file. Sensors that it marks as synthetic are left to be synthesised again."""
    check_version(path)
    required = ("format_version", "fps", "rotations", "translation")
    optional = ("imu_orientation", "imu_acceleration", "imu_measured", "has_translation")
    arrays = load_arrays(path, required + optional)
    missing = [key for key in required if key not in arrays]
    if missing:
        raise UserError(f"{path}: not an imu-zoo motion file; it lacks {', '.join(missing)}.")
    try:
        fps = float(arrays["fps"].item())
        tensors = {key: torch.from_numpy(array.astype(np.float32)) for key, array in arrays.items()}
        measured = {}
        if "imu_orientation" in tensors and "imu_acceleration" in tensors:
            readings = zip(
                tensors["imu_orientation"].unbind(1), tensors["imu_acceleration"].unbind(1), strict=True
            )
            real = arrays.get("imu_measured", [True] * len(SENSORS))
            measured = {name: pair for name, pair, keep in zip(SENSORS, readings, real, strict=True) if keep}
        translation = tensors["translation"] if arrays.get("has_translation", True) else None
        rotations = torch.atleast_1d(tensors["rotations"])
    except (TypeError, ValueError, IndexError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape ({error}).") from error
    motion = Motion(rotations, translation, fps, measured)
    motion.check(path)
    for key, matrices in (("rotations", rotations), *(("imu_orientation", o) for o, _ in measured.values())):
        if not is_rotation(matrices).all():
            raise UserError(f"{path}: '{key}' holds matrices that are not rotations.")
    return motion
