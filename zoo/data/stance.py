"""How people stand in a data set, which calibration on an N-pose would define as straight."""

import math
from collections.abc import Iterable

import roma
import torch
from torch import Tensor

from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import about, nearest_rotation
from zoo.body.skeleton import SKELETON
from zoo.data.batch import Batch

_HANGING = [
    SKELETON.index(f"{side}_{upper}", f"{side}_{lower}")
    for side in ("left", "right")
    for upper, lower in (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))
] + [SKELETON.index("neck", "pelvis")]


def stance_offsets(sequences: Iterable[Batch]) -> Tensor:
    """(24, 3) rotation vectors, in each bone's frame, from the mean stance to the ideal N-pose.

    All are zero if nobody in ``sequences`` stands still with hanging arms.
    """
    total = torch.zeros(len(SKELETON), 3, 3)
    for batch in sequences:
        assert batch.rotations is not None and batch.offsets is not None
        still = batch.acceleration.norm(dim=-1).amax(-1) < 1.0
        world = to_global(batch.rotations[still])
        upper, lower = positions(world, batch.offsets[0])[:, _HANGING].unbind(2)
        world = world[(torch.nn.functional.normalize(upper - lower, dim=-1)[..., 1] > 0.85).all(1)]
        total += (about("y", -torch.atan2(world[:, 0, 0, 2], world[:, 0, 2, 2]))[:, None] @ world).sum(0)
    ideal = torch.eye(3).repeat(len(SKELETON), 1, 1)
    for side, angle in (("left", -math.pi / 2), ("right", math.pi / 2)):
        ideal[SKELETON.index(f"{side}_shoulder")] = about("z", torch.tensor(angle))
    offsets = roma.rotmat_to_rotvec(nearest_rotation(total).mT @ to_global(ideal))
    return offsets if total.any() else torch.zeros_like(offsets)
