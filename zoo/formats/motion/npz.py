"""The project's own motion file: an ``.npz`` without pickles."""

import math
import zipfile
from collections.abc import Collection, Mapping, Sequence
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
from zoo.sensors.layout import SENSORS, as_layout

FORMAT_VERSION = 2
"""Version 1 has no ``imu_sensors``: its readings are those of the standard six."""

MAX_BYTES = 4 << 30


def write_npz(
    path: Path,
    *,
    rotations: Tensor,
    translation: Tensor,
    joints: Tensor,
    orientation: Tensor,
    acceleration: Tensor,
    sensors: Sequence[str] = SENSORS,
    measured: Sequence[str] = (),
    keep: bool = False,
    has_translation: bool = True,
) -> None:
    """Write 60 Hz motion with the readings of ``sensors``, which are NaN while one is silent.

    ``measured`` names the real ones. Readers synthesise the others anew, unless ``keep`` says that they
    have something to lose, such as noise.
    """
    tensors = {
        "rotations": rotations,
        "translation": translation,
        "joints": joints,
        "imu_orientation": orientation,
        "imu_acceleration": acceleration,
    }
    arrays = {name: tensor.detach().float().cpu().numpy() for name, tensor in tensors.items()}
    arrays["format_version"], arrays["fps"] = np.array(FORMAT_VERSION), np.array(float(FPS))
    arrays["imu_sensors"] = np.array(list(sensors))
    arrays["imu_measured"] = np.array([name in measured for name in sensors])
    arrays["imu_keep"] = np.array(keep)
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
            if sum(_unpacked_bytes(archive, item) for item in members) > MAX_BYTES:
                raise UserError(f"{path}: its arrays are over the limit of {MAX_BYTES >> 30} GB. Split it.")
            arrays = {}
            for item in members:
                with archive.open(item) as file:
                    arrays[item.filename.removesuffix(".npy")] = read(file)
            return arrays
    except UserError:
        raise
    except Exception as error:  # zip, zlib, NumPy and pickle each have errors of their own
        raise UserError(f"{path}: not a readable .npz file ({error}).") from error


def _unpacked_bytes(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> int:
    """NumPy allocates what an array's header declares, however little data follows it."""
    with archive.open(item) as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            return item.file_size
        file.seek(0)
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return max(item.file_size, math.prod(shape) * dtype.itemsize)


def check_version(path: Path) -> None:
    """Refuse a file of a newer format version, before its arrays can cause misleading errors."""
    version = load_arrays(path, ("format_version",)).get("format_version", np.array(FORMAT_VERSION))
    try:
        number = int(version.item())
    except (TypeError, ValueError, OverflowError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape (format_version).") from error
    if number > FORMAT_VERSION:
        raise UserError(f"{path}: format version {number} needs a newer imu-zoo. Upgrade it.")


def stored_layout(path: Path, arrays: Mapping[str, np.ndarray]) -> dict[str, bool]:
    """The sites of a file's readings, in their order, and whether each is real."""
    names = arrays.get("imu_sensors", np.array(SENSORS))
    if names.ndim != 1 or names.dtype.kind not in "US":
        raise UserError(f"{path}: imu_sensors must be a list of the sites' names.")
    sensors = as_layout(names.astype(str).tolist(), f"{path}: imu_sensors")
    count, real = len(sensors), arrays.get("imu_measured", np.ones(len(sensors), bool))
    orientation, acceleration = arrays["imu_orientation"], arrays["imu_acceleration"]
    if acceleration.shape[1:] != (count, 3) or orientation.shape != (*acceleration.shape, 3):
        raise UserError(
            f"{path}: an array has the wrong type or shape: imu_orientation and imu_acceleration must be "
            f"(T, {count}, 3, 3) and (T, {count}, 3). For other sensors, name their sites in imu_sensors."
        )
    if real.shape != (count,) or real.dtype.kind not in "biuf":
        raise UserError(f"{path}: an array has the wrong type or shape (imu_measured).")
    return dict(zip(sensors, map(bool, real), strict=True))


def read_npz(path: Path) -> Motion:
    """Read a motion file. Ideal synthetic sensors, and ones that fall silent, are left to be synthesised."""
    check_version(path)
    required = ("format_version", "fps", "rotations", "translation")
    optional = (
        "imu_orientation",
        "imu_acceleration",
        "imu_sensors",
        "imu_measured",
        "imu_keep",
        "has_translation",
    )
    arrays = load_arrays(path, required + optional)
    missing = [key for key in required if key not in arrays]
    if missing:
        raise UserError(f"{path}: not an imu-zoo motion file; it lacks {', '.join(missing)}.")
    layout = stored_layout(path, arrays) if {"imu_orientation", "imu_acceleration"} <= arrays.keys() else {}
    may_be_silent = arrays.pop("imu_sensors", None) is not None
    try:
        fps = float(arrays["fps"].item())
        tensors = {key: torch.from_numpy(array.astype(np.float32)) for key, array in arrays.items()}
        measured = {
            name: (tensors["imu_orientation"][:, column], tensors["imu_acceleration"][:, column])
            for column, (name, is_real) in enumerate(layout.items())
            if is_real or arrays.get("imu_keep", False)
        }
        translation = tensors["translation"] if arrays.get("has_translation", True) else None
        rotations = torch.atleast_1d(tensors["rotations"])
    except (TypeError, ValueError, IndexError) as error:
        raise UserError(f"{path}: an array has the wrong type or shape ({error}).") from error
    simulated = tuple(name for name in measured if not layout[name])
    motion = Motion(rotations, translation, fps, measured, simulated=simulated)
    for name, readings in list(measured.items()) if may_be_silent else ():
        if any(part.isnan().any() for part in readings):  # a clip has no gaps, nor half-real sensors
            del measured[name]
            motion.notes.append(f"{name} falls silent, so synthetic readings replace all of its real ones")
    motion.check(path)
    for key, matrices in (("rotations", rotations), *(("imu_orientation", o) for o, _ in measured.values())):
        if not is_rotation(matrices).all():
            raise UserError(f"{path}: '{key}' holds matrices that are not rotations.")
    return motion
