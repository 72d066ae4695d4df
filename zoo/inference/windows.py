"""Running an entry on parts of a sequence: sliding windows for real time, blocks for very long input."""

from collections.abc import Callable

import torch
from torch import Tensor

from zoo.data.batch import Batch
from zoo.data.pose import Pose

LONGEST = 14_400
"""Frames (4 minutes). A longer sequence is estimated in blocks of this size, which bounds the memory."""

CONTEXT = 600
"""The frames on each inner side of a block that only warm the network up."""

_WINDOWS_AT_ONCE = 64

InWindow = Callable[[Batch], tuple[Pose, Tensor | None]]
"""From windows: the pose at the current frame of each, and their (B, T, 3) paths if the entry has any."""


def online(in_window: InWindow, batch: Batch, past: int, future: int) -> Pose:
    """Each frame from its own window of ``past`` and ``future`` frames, with the ends padded by repetition.

    A window's path has an origin of its own. So the online path starts where the first window's does, and
    adds each window's step onto its current frame.
    """
    rows, frames = batch.mask.nonzero(as_tuple=True)
    last = frames.new_tensor(batch.lengths)[rows] - 1
    reach = torch.arange(-past, future + 1, device=frames.device)
    poses, steps = [], []
    for row, frame, end in zip(*(part.split(_WINDOWS_AT_ONCE) for part in (rows, frames, last)), strict=True):
        index = row[:, None], (frame[:, None] + reach).clamp(min=0).minimum(end[:, None])
        pose, paths = in_window(Batch.of(batch.orientation[index], batch.acceleration[index], batch.sensors))
        poses.append(pose.map(Tensor.clone))
        if paths is not None:
            steps.append(paths[:, 0].where(frame[:, None] == 0, displacement(paths, past)))
    latest = batch.mask.flatten().cumsum(0).view_as(batch.mask) - 1  # padding repeats the last pose
    pose = Pose.cat(poses).map(lambda values: values[latest])
    return pose.moved_to((torch.cat(steps)[latest] * batch.mask[..., None]).cumsum(1)) if steps else pose


def displacement(paths: Tensor, past: int) -> Tensor:
    """(B, 3): how far the pelvis moves onto the current frame of windows with these paths."""
    return paths[:, past] - paths[:, past - 1]


def in_blocks(forward: Callable[[Batch], Pose], batch: Batch) -> Pose:
    """``forward(batch)``, exactly up to ``LONGEST`` frames, and from overlapping blocks beyond."""
    frames = batch.acceleration.shape[1]
    if frames <= LONGEST:
        return forward(batch)
    poses, reached, kept = [], None, LONGEST - 2 * CONTEXT
    for first in range(0, frames, kept):
        start, stop = max(0, first - CONTEXT), min(frames, first + LONGEST - CONTEXT)
        block = Batch(
            orientation=batch.orientation[:, start:stop],
            acceleration=batch.acceleration[:, start:stop],
            sensors=batch.sensors,
            lengths=tuple(min(max(length - start, 1), stop - start) for length in batch.lengths),
        )
        pose = forward(block)[:, first - start :]
        if pose.translation is not None and reached is not None:  # each block's path has an origin of its own
            pose = pose.moved_to(pose.translation + reached - pose.translation[:, :1])
        reached = None if pose.translation is None else pose.translation[:, kept : kept + 1]
        poses.append(pose[:, :kept])
    return Pose.cat(poses, dim=1)
