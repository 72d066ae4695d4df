"""The parameter-free parts of FusePose. Joints are (B, T, 16, 3), in the world."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import ABOVE, BONES, LEVELS, bones_of, inverse_kinematics, joints_of
from zoo.nn.vision.alignment import Limbs
from zoo.nn.vision.triangulation import Sight


def screen(seen: Tensor, felt: Tensor, found: Tensor, threshold: float | Tensor) -> Tensor:
    """Eq. 7: where the IMU's bone replaces the cameras'. It always does where they lost the bone's end."""
    angle = torch.atan2(torch.linalg.cross(seen, felt).norm(dim=-1), (seen * felt).sum(-1))
    return (angle > threshold) | ~found


def naive_fuse(sight: Sight, limbs: Limbs, threshold: float | Tensor) -> Tensor:
    seen, felt = bones_of(sight.joints), limbs.bones(sight.lengths)
    use = limbs.worn & screen(seen, felt, sight.found, threshold)
    return joints_of(felt.where(use.unsqueeze(-1), seen), sight.joints[..., 0, :])


def kinematic_fuse(sight: Sight, limbs: Limbs, threshold: float | Tensor, adaptive: bool) -> Tensor:
    """Algorithm 1, up to its FK: (B, T, 16, 3, 3) local rotations.

    As printed, it takes each bone's direction as it stands, so the error of a joint is passed on to all
    below it. ``adaptive`` first lets each chosen IMU bone place its upper end too, which mends shoulders and
    hips, and then aims every other bone from where its parent has just been put.
    """
    felt = limbs.bones(sight.lengths)
    use = limbs.worn & screen(bones_of(sight.joints), felt, sight.found, threshold)
    joints = sight.joints
    if adaptive:
        joints = aim(_pool_upwards(sight, felt, use), sight.lengths, felt, use)
    return inverse_kinematics(joints, limbs.rotations, use)


def aim(targets: Tensor, lengths: Tensor, fixed: Tensor | None = None, use: Tensor | None = None) -> Tensor:
    """A skeleton of the given lengths whose bones, from the root down, each point at their target.

    Where ``use`` is true, the bone is the one in ``fixed`` instead.
    """
    placed = targets.clone()
    for level in LEVELS:
        start = placed[:, :, [ABOVE[joint] for joint in level]]
        bones = normalize(targets[:, :, level] - start, dim=-1) * lengths[..., level, None]
        if fixed is not None and use is not None:
            bones = fixed[:, :, level].where(use[:, :, level, None], bones)
        placed[:, :, level] = start + bones
    return placed


def _pool_upwards(sight: Sight, felt: Tensor, use: Tensor) -> Tensor:
    """Each joint as the mean of where it was seen, and where the joints below it put it through IMU bones."""
    votes = list((sight.found.to(felt) + 1e-3).unsqueeze(-1).unbind(2))
    joints = list(sight.joints.unbind(2))
    for joint in reversed(range(1, len(BONES))):
        parent, more = ABOVE[joint], votes[joint] * use[:, :, joint, None]
        votes[parent] = votes[parent] + more
        joints[parent] = joints[parent].lerp(joints[joint] - felt[:, :, joint], more / votes[parent])
    return torch.stack(joints, dim=2)
