"""A file of poses that outside code predicted. It is read frame for frame, and never mended."""

import math
from pathlib import Path

import numpy as np
import roma
import torch

from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.motion.base import Motion
from zoo.formats.motion.bvh import read_bvh
from zoo.formats.motion.checks import checked_rotations, checked_translation
from zoo.formats.motion.npz import check_version, load_arrays
from zoo.sensors.imu import FPS

SUFFIXES = (".npz", ".bvh")

_RATE_TOLERANCE = 0.005  # BVH files round the frame time to as little as 0.0167 s
_JOINTS = len(SKELETON)


def read_prediction(path: Path) -> Motion:
    """A BVH file, or an ``.npz`` with ``rotations`` and perhaps ``translation`` and ``fps``."""
    motion = _from_bvh(path) if path.suffix.lower() == ".bvh" else _from_npz(path)
    if not math.isclose(motion.fps, FPS, rel_tol=_RATE_TOLERANCE):
        raise UserError(
            f"{path}: its rate is {motion.fps:g} Hz. Predictions are not resampled: give one pose for each "
            f"frame of the clip, at {FPS} Hz."
        )
    motion.rotations = checked_rotations(motion.rotations, f"{path}: 'rotations'")
    if motion.translation is not None:
        name = f"{path}: 'translation'"
        motion.translation = checked_translation(motion.translation, name, len(motion.rotations))
    return motion


def _from_bvh(path: Path) -> Motion:
    motion = read_bvh(path)
    motion.notes.append("BVH is mapped onto our skeleton, which can change the scores of another rig")
    return motion


def _from_npz(path: Path) -> Motion:
    check_version(path)
    arrays = load_arrays(path, ("rotations", "translation", "has_translation", "fps"))
    if "rotations" not in arrays:
        raise UserError(f"{path} has no array 'rotations'. Write it as np.savez(path, rotations=...).")
    for key, array in arrays.items():
        if array.dtype.kind not in "biuf" or (key in ("fps", "has_translation") and array.size != 1):
            raise UserError(f"{path}: '{key}' has the wrong type or shape ({array.dtype}, {array.shape}).")
    tensors = {key: torch.from_numpy(array.astype(np.float32)) for key, array in arrays.items()}
    rotations, notes = tensors["rotations"], []
    if rotations.shape[1:] in ((_JOINTS, 3), (_JOINTS * 3,)):
        vectors = rotations.reshape(-1, _JOINTS, 3)
        if (vectors.norm(dim=-1) > 2 * math.tau).any():
            raise UserError(f"{path}: 'rotations' is too large for axis-angle vectors. Is it in degrees?")
        rotations = roma.rotvec_to_rotmat(vectors)
        notes.append("'rotations' is read as axis-angle vectors in radians, not as Euler angles")
    elif rotations.shape[1:] == (_JOINTS * 9,):
        rotations = rotations.reshape(-1, _JOINTS, 3, 3)
    translation = tensors.get("translation") if tensors.get("has_translation", True) else None
    return Motion(rotations, translation, float(tensors.get("fps", FPS)), notes=notes)
