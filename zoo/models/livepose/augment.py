"""The same motion as other people and other calibrations would give it.

People differ in what a bone's zero is, and so do calibrations (see ``stance``). Either way, each
bone differs by a constant rotation in its own frame, and a sensor on it reads the same difference.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import roma
import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about, nearest_rotation, rotate
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch
from zoo.sensors.imu.synthesis import acceleration_of

_HANGING = [
    SKELETON.index(f"{side}_{upper}", f"{side}_{lower}")
    for side in ("left", "right")
    for upper, lower in (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))
] + [SKELETON.index("neck", "pelvis")]
_ARMS = [
    joint for joint, chain in enumerate(SKELETON.chains) if any("collar" in SKELETON.names[j] for j in chain)
]
_STRAPS = {"forearm": (0.06, 0.02, 0.02), "shin": (0.03, 0.1, 0.03)}
"""Metres along the bone's axes: how far people put a sensor from its site."""

_RELAXED = 0.6
"""A held pose lies anywhere from the ideal (0) to a little past the mean relaxed stance (1). The middle."""

_SHAKING = 0.3  # of a strapped-on sensor, as a share of its acceleration


def calibration_offsets(sequences: Iterable[Batch]) -> Tensor:
    """(2, 24, 3) rotation vectors that turn each bone of a typical held stance into the ideal N-pose's,
    and into the T-pose's, which leaves the arms alone.

    They are zero if nobody in ``sequences`` stands still with hanging arms.
    """
    total = torch.zeros(len(SKELETON), 3, 3)
    for batch in sequences:
        assert batch.rotations is not None and batch.offsets is not None
        still = batch.acceleration[0].norm(dim=-1).amax(-1) < 1.0
        world = to_global(batch.rotations[0, still])
        upper, lower = positions(world, batch.offsets[0])[:, _HANGING].unbind(2)
        world = world[(torch.nn.functional.normalize(upper - lower, dim=-1)[..., 1] > 0.85).all(1)]
        total += (about("y", -torch.atan2(world[:, 0, 0, 2], world[:, 0, 2, 2]))[:, None] @ world).sum(0)
    ideal = torch.eye(3).repeat(len(SKELETON), 1, 1)
    for side, angle in (("left", -math.pi / 2), ("right", math.pi / 2)):
        ideal[SKELETON.index(f"{side}_shoulder")] = about("z", torch.tensor(angle))
    offsets = roma.rotmat_to_rotvec(nearest_rotation(total).mT @ to_global(ideal))
    offsets = (_RELAXED * offsets if total.any() else torch.zeros_like(offsets)).repeat(2, 1, 1)
    offsets[1, _ARMS] = 0
    return offsets


def varied(
    batch: Batch, sensors: tuple[str, ...], stances: Tensor, amount: float, calibrated: float
) -> tuple[Batch, Tensor]:
    """Other people's pelvis, head, forearm twist and size, by ``amount``; and a share ``calibrated`` of the
    sequences as real sensors give them: strapped on elsewhere, shaking, and calibrated on an N- or T-pose.

    Also returns (B, 2): whether the recording would have shown the N-pose, or the T-pose. Some show neither.
    """
    count, (n_pose, t_pose) = len(batch.lengths), stances
    real, on_t, shown = n_pose.new_empty(3, count, 1, 1).uniform_()
    real, on_t = real < calibrated, on_t < 0.3
    spread = torch.zeros_like(n_pose)
    spread[SKELETON.index("pelvis", "head")] = math.radians(9)
    spread[SKELETON.index("left_elbow", "right_elbow"), 0] = math.radians(9)
    offsets = n_pose.new_empty(count, *n_pose.shape).normal_() * spread * amount
    # Calibration takes each person's own stance for zero, so it removes their differences, but adds
    # how straight they stood.
    relaxed, arms = n_pose.new_empty(2, count, 1, 1).uniform_(0, 2)
    relaxed = relaxed.repeat(1, len(SKELETON), 1)
    relaxed[:, _ARMS] = arms
    offsets = (offsets / 3 + t_pose.where(on_t, n_pose) * relaxed).where(real, offsets)

    gain = 1 + 0.15 * amount * n_pose.new_empty(count, 1, len(sensors), 1).normal_()
    gain[:, :, sensors.index("pelvis")] = 1
    reach = n_pose.new_tensor([_STRAPS.get(name.rpartition("_")[2], (0.02,) * 3) for name in sensors])
    moved = n_pose.new_empty(count, 1, *reach.shape).normal_() * reach * real[..., None]
    acceleration = batch.acceleration * gain + acceleration_of(rotate(batch.orientation, moved), dim=1)
    shaking = _SHAKING * batch.acceleration.norm(dim=-1, keepdim=True) * real[..., None]
    acceleration += torch.randn_like(acceleration) * shaking
    poses = torch.cat([~on_t, on_t], dim=1) & real & (shown < 0.9)
    return restyled(replace(batch, acceleration=acceleration), sensors, offsets), poses[..., 0].to(n_pose)


def restyled(batch: Batch, sensors: tuple[str, ...], offsets: Tensor) -> Batch:
    """Turn the bones of each sequence by its (B, 24, 3) rotation vectors. Accelerations stay as they are."""
    assert batch.rotations is not None
    turn = roma.rotvec_to_rotmat(offsets)
    above = torch.cat(
        [torch.eye(3).to(turn).expand_as(turn[:, :1]), turn[:, list(SKELETON.parents[1:])]], dim=1
    )
    return replace(
        batch,
        orientation=_sandwich(None, batch.orientation, turn[:, site_joints(sensors)]),
        rotations=_sandwich(above.mT, batch.rotations, turn),
    )


def _sandwich(left: Tensor | None, rotations: Tensor, right: Tensor) -> Tensor:
    """left @ rotations @ right for constants along time, as one product for each sequence and joint."""
    left = torch.eye(3).to(right).expand_as(right) if left is None else left
    both = torch.einsum("bjik,bjlm->bjklim", left, right).flatten(4).flatten(2, 3)
    return (rotations.flatten(3).transpose(1, 2) @ both).transpose(1, 2).unflatten(3, (3, 3))
