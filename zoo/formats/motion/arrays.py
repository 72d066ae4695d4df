"""Helpers for the formats that store SMPL poses: validating arrays, and filling gaps in readings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import roma
import torch
from torch import Tensor

from zoo.body.rotations import slerp
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.motion.base import Motion
from zoo.sensors.imu import FPS

MAX_LENGTH_MISMATCH = 0.1
"""Poses and readings may differ in length by this share, or by a second. They are aligned at the start."""


@contextmanager
def file_errors(where: object, kind: str) -> Iterator[None]:
    """Turn a ValueError, TypeError or KeyError into a UserError that names the file."""
    try:
        yield
    except UserError:
        raise
    except KeyError as error:
        raise UserError(f"{where}: not {kind}; it lacks {error}.") from error
    except (ValueError, TypeError) as error:
        raise UserError(f"{where}: not {kind}; {error}.") from error


def numbers(value: Any, name: str) -> Tensor:
    """An array, tensor or nested list as float32."""
    try:
        return torch.from_numpy(
            np.array(value.float().numpy(force=True) if torch.is_tensor(value) else value, np.float32)
        )
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"'{name}' is not an array of numbers") from error


def frames(value: Any, name: str, *shape: int) -> Tensor:
    """(T, *shape), from that shape or with each frame flattened."""
    tensor = numbers(value, name)
    if tensor.ndim < 2 or tensor.shape[1:] not in (shape, (np.prod(shape),)) or not len(tensor):
        raise ValueError(
            f"'{name}' has shape {tuple(tensor.shape)}, not (frames, {', '.join(map(str, shape))})"
        )
    return tensor.reshape(-1, *shape)


def poses(value: Any, name: str) -> Tensor:
    """Local rotations (T, 24, 3, 3) from axis-angle vectors or from matrices."""
    tensor = numbers(value, name)
    if tensor.shape[1:].numel() != len(SKELETON) * 9:
        return roma.rotvec_to_rotmat(frames(tensor, name, len(SKELETON), 3))
    matrices = frames(tensor, name, len(SKELETON), 3, 3)
    if not is_rotation(matrices).all():
        raise ValueError(f"'{name}' holds matrices that are not rotations")
    return matrices


def is_rotation(matrices: Tensor) -> Tensor:
    """(...,) for (..., 3, 3). The tolerance allows for half precision; NaN gives false."""
    x, y, z = matrices.unbind(-2)
    unit = ((matrices.norm(dim=-1) - 1).abs() < 0.02).all(-1)
    return unit & ((torch.linalg.cross(x, y) - z).norm(dim=-1) < 0.05)


def with_readings(
    rotations: Tensor, orientation: Tensor, acceleration: Tensor, sensors: Sequence[str], name: str = ""
) -> Motion:
    """60 Hz motion without translation from poses and (T, sensors, ...) readings, whose gaps are bridged."""
    lengths = (len(rotations), len(orientation), len(acceleration))
    if max(lengths) - min(lengths) > max(FPS, MAX_LENGTH_MISMATCH * max(lengths)):
        raise ValueError("it has {} poses, {} orientations and {} accelerations".format(*lengths))
    count = min(lengths)
    motion, gaps = Motion(rotations[:count], None, FPS, name=name), torch.zeros(count, dtype=torch.bool)
    for column, sensor in enumerate(sensors):
        sensor_orientation, sensor_acceleration = orientation[:count, column], acceleration[:count, column]
        valid_orientation, valid_acceleration = (
            is_rotation(sensor_orientation),
            sensor_acceleration.isfinite().all(-1),
        )
        if not (valid_orientation.any() and valid_acceleration.any()):
            motion.notes.append(f"the {sensor} sensor has no valid reading, and is synthesised")
            continue
        gaps |= ~(valid_orientation & valid_acceleration)
        motion.measured[sensor] = (
            _fill_gaps(sensor_orientation, valid_orientation),
            _fill_gaps(sensor_acceleration, valid_acceleration),
        )
    if not motion.measured:
        raise ValueError("none of its sensor orientations is a rotation")
    if gaps.any():
        motion.notes.append(f"interpolated missing sensor readings in {int(gaps.sum())} of {count} frames")
    return motion


def _fill_gaps(values: Tensor, valid: Tensor) -> Tensor:
    """Interpolate over invalid values. At the ends, the nearest valid value is held."""
    values, known, missing = values.clone(), valid.nonzero()[:, 0], (~valid).nonzero()[:, 0]
    if len(missing):
        following = torch.searchsorted(known, missing)
        before, after = known[(following - 1).clamp(min=0)], known[following.clamp(max=len(known) - 1)]
        weight = ((missing - before) / (after - before).clamp(min=1)).clamp(0, 1)
        start, end = values[before], values[after]
        values[missing] = slerp(start, end, weight) if values.ndim == 3 else start.lerp(end, weight[:, None])
    return values
