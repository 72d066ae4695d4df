"""The same motion as other people and other calibrations would give it.

Data sets disagree about what a bone's zero is. People in optical capture stand with bent knees and elbows,
while calibrating on an N-pose declares that very stance to be straight. Either way, each bone differs by a
constant rotation in its own frame, and a sensor on it reads the same difference.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import roma
import torch
from torch import Tensor

from zoo.body.body import site_joints
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about, nearest_rotation
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch

_HANGING = [
    SKELETON.index(f"{side}_{upper}", f"{side}_{lower}")
    for side in ("left", "right")
    for upper, lower in (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))
] + [SKELETON.index("neck", "pelvis")]


def n_pose_offsets(sequences: Iterable[Batch]) -> Tensor:
    """(24, 3) rotation vectors that turn each bone of the mean relaxed stance into the ideal N-pose's.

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
    return offsets if total.any() else torch.zeros_like(offsets)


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
