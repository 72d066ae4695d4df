"""A clip's trace: how far each of nine bones turns from one moment to the next.

It does not depend on the heading, the place or the lengths of the bones, and hardly on the rest pose.
Mirroring swaps its columns, and a wrong frame rate only stretches it.
"""

from contextlib import suppress

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d

from zoo.body.kinematics import to_global
from zoo.body.skeleton import SKELETON
from zoo.data.store import DAMAGED, Store
from zoo.errors import UserError
from zoo.files import atomic
from zoo.sensors.imu import FPS

VERSION = 1
"""Raise it whenever traces or the search change their results: it names their files in the cache."""

RATE = 30
"""Rows of a trace in a second."""

STEP = 4
"""Rows of a trace that make one step of its outline."""

# Limbs go by their long axis (x is 0, y is 1), since skeletons share out the twist about it in different
# ways. They differ even more in the spine and the head, which are left out.
_LIMBS = (("hip", 1), ("knee", 1), ("shoulder", 0), ("elbow", 0))
_AXES = (*((f"{side}_{joint}", axis) for joint, axis in _LIMBS for side in ("left", "right")), ("pelvis", 0))
BONES = len(_AXES)
MIRRORED = [1, 0, 3, 2, 5, 4, 7, 6, 8]
"""The columns of a mirror image's trace."""

_SMOOTHING = 0.03  # seconds. Copies differ in their jitter, and some keep few frames.


def trace_of(rotations: np.ndarray) -> np.ndarray:
    """(rows, BONES) in degrees, from local rotations (T, 24, 3, 3) at 60 Hz."""
    world = to_global(torch.tensor(rotations[:: FPS // RATE])).numpy()
    directions = np.stack([world[:, SKELETON.names.index(joint), :, axis] for joint, axis in _AXES], axis=1)
    directions = gaussian_filter1d(directions, _SMOOTHING * RATE, axis=0, mode="nearest")
    return np.degrees(np.linalg.norm(np.diff(directions, axis=0), axis=-1)).astype(np.float16)


def outline_of(trace: np.ndarray) -> np.ndarray:
    """(steps, BONES): a trace in coarser steps."""
    steps = len(trace) // STEP
    return trace[: steps * STEP].reshape(steps, STEP, BONES).sum(1, dtype=np.float32)


def traces_in(store: Store) -> dict[int, np.ndarray]:
    """The trace of each clip, by its ``start``. They are computed once, and kept in the store's folder."""
    path = store.folder / f"traces-{VERSION}.npy"
    ends = np.cumsum([(clip.length - 1) // (FPS // RATE) for clip in store.clips])
    try:
        rows = np.load(path).reshape(ends[-1], BONES)
    except DAMAGED:
        rotations = store.columns["rotations"]
        rows = np.concatenate([trace_of(rotations[c.start : c.start + c.length]) for c in store.clips])
        with suppress(UserError), atomic(path) as partial:  # a cache may be read-only
            np.save(partial, rows)
    return dict(zip((clip.start for clip in store.clips), np.split(rows, ends[:-1]), strict=True))
