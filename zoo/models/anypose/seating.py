"""Synthetic sitting: people who stand in place are made to sit down, stay seated, or get up.

Motion capture has only minutes of sitting, mostly on high stools. A network learns those by heart, and takes
anyone on a chair for standing. These windows differ from standing ones by little but their past.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from zoo.body.body import Body, site_joints
from zoo.body.kinematics import positions, to_global, to_local
from zoo.body.rotations import about
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch
from zoo.sensors.imu import FPS
from zoo.sensors.imu.synthesis import acceleration_of
from zoo.sensors.layout import ALL_SENSORS

# Ranges of the pitch in degrees, of a joint and all below it: once seated, and added halfway there. Positive
# is forwards for the trunk, and backwards for a hanging limb.
_PITCH = {
    "pelvis": ((-38, 5), (5, 35)),
    "spine2": ((-20, 15), (15, 45)),
    "head": ((-10, 20), (0, 25)),
    "hip": ((-98, -62), (0, 0)),
    "knee": ((-15, 20), (8, 28)),
    "ankle": ((0, 0), (0, 0)),
    "shoulder": ((-30, 5), (-25, 10)),
    "elbow": ((-80, 0), (-30, 0)),
}
_ROWS = [
    next(
        list(_PITCH).index(part)
        for joint in reversed(chain)
        if (part := SKELETON.names[joint].rpartition("_")[2]) in _PITCH
    )
    for chain in SKELETON.chains
]
_ANKLES, _KNEES, _HIPS = (
    SKELETON.index(f"left_{name}", f"right_{name}") for name in ("ankle", "knee", "hip")
)


def with_sitting(batch: Batch, body: Body, share: float) -> Batch:
    """Seat a ``share`` of the windows in which the person stands in place. ``batch`` has all sites."""
    assert batch.rotations is not None and batch.translation is not None and batch.offsets is not None
    rotations, path = batch.rotations[:, ::8], batch.translation[:, ::8]
    pelvis, thighs = rotations[:, :, 0], rotations[:, :, :1] @ rotations[:, :, _HIPS]
    in_place = ((path - path[:, :1]).norm(dim=2) < 0.25) & (
        (pelvis[..., 0] * pelvis[:, :1, :, 0]).sum(2) > 0.8
    )
    standing = (in_place & (thighs[..., 1, 1].amin(2) > 0.85) & (pelvis[..., 1, 1] > 0.85)).all(1)
    standing &= batch.mask[:, -1]  # padding would be seated too
    (rows,) = (standing & (torch.rand(len(standing), device=standing.device) < share)).nonzero(as_tuple=True)
    if not len(rows):
        return batch
    local, path, offsets = batch.rotations[rows], batch.translation[rows], batch.offsets[rows, None]
    count, frames = path.shape[:2]

    def uniform(low: float | Tensor, high: float | Tensor, *shape: int) -> Tensor:
        return low + (high - low) * path.new_empty(count, 1, *shape).uniform_()

    def ramp(start: Tensor, seconds: Tensor) -> Tensor:
        progress = ((torch.arange(frames).to(path)[:, None] / FPS - start) / seconds).clamp(0, 1)
        return progress**3 * (10 - 15 * progress + 6 * progress**2)  # the path of least jerk

    span = frames / FPS
    kind, seated = uniform(0, 1, 1), ramp(uniform(-0.8, 0.6 * span, 1), uniform(1.1, 2.6, 1))
    seated = seated.where(kind < 0.35, 1 - seated).where(kind < 0.6, 1.0)  # down, up, or seated throughout
    ranges = path.new_tensor(list(_PITCH.values())).deg2rad()
    final, halfway = (uniform(*ranges[:, phase].T, len(_PITCH)) for phase in range(2))
    pitch = (final * seated + halfway * 4 * seated * (1 - seated))[..., _ROWS]

    world = to_global(local)
    heading = about("y", torch.atan2(-world[:, :1, :1, 2, 0], world[:, :1, :1, 0, 0]))
    joints, sitting = (
        positions(world, offsets),
        positions(heading @ about("x", pitch) @ heading.mT @ world, offsets),
    )
    shift = (joints - sitting)[:, :, _ANKLES].mean(2)  # the feet stay where they are
    shift -= 0.8 * seated * (path - path.mean(1, keepdim=True))  # and a seated pelvis hardly sways
    # Once seated, each foot is lifted and put elsewhere, and the pelvis rocks and shifts on the seat.
    for moved, degrees, lifted in ((_KNEES, 32, _HIPS), (_KNEES, 20, _HIPS), ([0], 18, []), ([0], 15, [])):
        move = ramp(uniform(0, span, len(moved)), uniform(0.3, 1.0, len(moved)))
        pitch[..., moved] += uniform(-1, 1, len(moved)) * math.radians(degrees) * move * seated**4
        bump = 4 * move * (1 - move) * seated**4
        if lifted:
            pitch[..., lifted] -= uniform(0, math.radians(7), 2) * bump
        else:
            shift += bump * uniform(-1, 1, 3) * 0.015 + move * seated**4 * uniform(
                -1, 1, 3
            ) * path.new_tensor([0.04, 0, 0.04])
    turns = heading @ about("x", pitch) @ heading.mT
    new = to_local(turns @ world)
    displaced = body.site_positions(new) - body.site_positions(local) + shift[:, :, None]
    changed = {
        "rotations": new,
        "translation": path + shift,
        "orientation": turns[:, :, site_joints(ALL_SENSORS)] @ batch.orientation[rows],
        "acceleration": batch.acceleration[rows] + acceleration_of(displaced, dim=1),
    }
    return replace(
        batch, **{key: getattr(batch, key).index_copy(0, rows, value) for key, value in changed.items()}
    )
