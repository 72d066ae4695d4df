"""What the formats built on SMPL poses share: checking foreign arrays, and mending sensor readings."""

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

MAX_SURPLUS = 0.1
"""Poses and readings may differ in length by this share, or by a second. They are aligned at the start."""


@contextmanager
def blaming(where: object, kind: str) -> Iterator[None]:
    """Turn the complaints of this module, and missing keys, into a message about a file."""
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
    if max(lengths) - min(lengths) > max(FPS, MAX_SURPLUS * max(lengths)):
        raise ValueError("it has {} poses, {} orientations and {} accelerations".format(*lengths))
    count = min(lengths)
    motion, gaps = Motion(rotations[:count], None, FPS, name=name), torch.zeros(count, dtype=torch.bool)
    for column, sensor in enumerate(sensors):
        turned, felt = orientation[:count, column], acceleration[:count, column]
        good_turn, good_feel = is_rotation(turned), felt.isfinite().all(-1)
        if not (good_turn.any() and good_feel.any()):
            motion.notes.append(f"the {sensor} sensor has no valid reading, and is synthesised")
            continue
        gaps |= ~(good_turn & good_feel)
        motion.measured[sensor] = (_bridged(turned, good_turn), _bridged(felt, good_feel))
    if not motion.measured:
        raise ValueError("none of its sensor orientations is a rotation")
    if gaps.any():
        motion.notes.append(f"interpolated missing sensor readings in {int(gaps.sum())} of {count} frames")
    return motion


def _bridged(values: Tensor, good: Tensor) -> Tensor:
    """Gaps are interpolated; at the ends, the nearest good value is held."""
    values, known, missing = values.clone(), good.nonzero()[:, 0], (~good).nonzero()[:, 0]
    if len(missing):
        following = torch.searchsorted(known, missing)
        before, after = known[(following - 1).clamp(min=0)], known[following.clamp(max=len(known) - 1)]
        share = ((missing - before) / (after - before).clamp(min=1)).clamp(0, 1)
        start, end = values[before], values[after]
        values[missing] = slerp(start, end, share) if values.ndim == 3 else start.lerp(end, share[:, None])
    return values
