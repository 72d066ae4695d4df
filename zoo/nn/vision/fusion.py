"""The parameter-free parts of FusePose. Joints are (B, T, 16, 3), in the world."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.bones import ABOVE, BONES, LEVELS, bones_of, inverse_kinematics, joints_of, rest_bones
from zoo.body.rotations import rotate, turn_onto

PRIOR_FRAMES = 25
"""The cameras must see a bone in this many frames to count as much as its sensor's own calibration."""


class Sight(NamedTuple):
    """What the cameras alone say."""

    joints: Tensor  # P^vis, with its gaps filled
    found: Tensor  # (B, T, 16), false in the gaps and on padding
    lengths: Tensor  # (B, 1, 16) of the bones: given, or estimated from the sequence


class Limbs(NamedTuple):
    """What the IMUs say, on the bones that they are worn on."""

    rotations: Tensor  # (B, T, 16, 3, 3), global; the identity on bones without a sensor
    worn: Tensor  # (16,)

    @classmethod
    def of(cls, orientation: Tensor, bones: list[int]) -> "Limbs":
        """From (B, T, sensors, 3, 3) calibrated orientations and the sensors' bones."""
        rotations = torch.eye(3).to(orientation).repeat(*orientation.shape[:2], len(BONES), 1, 1)
        rotations[:, :, bones] = orientation
        return cls(
            rotations, torch.tensor([bone in bones for bone in range(len(BONES))], device=rotations.device)
        )

    def bones(self, lengths: Tensor) -> Tensor:
        """B^imu: the T-pose's bones, turned by the sensors."""
        return rotate(self.rotations, rest_bones(lengths))

    def calibrated(self, sight: Sight) -> "Limbs":
        """With each sensor's tilt on its bone taken out.

        Seen from the sensor, its bone never moves: the cameras' errors average out there, and the tilt stays.
        """
        worn = self.worn.nonzero().flatten()
        turns, rest = (
            self.rotations[:, :, worn],
            normalize(sight.joints.new_tensor(BONES.offsets)[worn], dim=-1),
        )
        seen = rotate(turns.mT, normalize(bones_of(sight.joints.detach())[:, :, worn], dim=-1))
        valid = (sight.found & sight.found[..., ABOVE])[:, :, worn, None].to(seen)
        mean, weight = rest, valid
        for _ in range(3):
            mean = normalize((weight * seen).sum(1, keepdim=True) + PRIOR_FRAMES * rest, dim=-1)
            weight = valid / (
                1 + (seen - mean).square().sum(-1, keepdim=True) / 0.3**2
            )  # spares gross errors
        return self._replace(rotations=self.rotations.index_copy(2, worn, turns @ turn_onto(rest, mean)))


def estimate_lengths(joints: Tensor, found: Tensor) -> Tensor:
    """(B, 16): each bone's median length in the frames that show both its ends, else the built-in one."""
    lengths = bones_of(joints.detach()).norm(dim=-1).where(found & found[..., ABOVE], torch.nan)
    median = lengths.nanmedian(dim=1).values
    return median.where(median.isfinite(), joints.new_tensor(BONES.offsets).norm(dim=-1))


def fill_gaps(joints: Tensor, found: Tensor, lengths: Tensor) -> Tensor:
    """Joints that were not found, from the nearest frames in which they were.

    The root's path and each bone are interpolated, so a lost wrist travels with its elbow. A bone that is
    never seen is as in the T-pose, and a root that is never seen is amid the joints that are.
    """
    if found.all():
        return joints
    count = found.sum(-1, keepdim=True)
    amid = (joints * found.unsqueeze(-1)).sum(-2, keepdim=True) / count.clamp(min=1).unsqueeze(-1)
    root = _interpolate(joints[:, :, :1], found[:, :, :1], _interpolate(amid, count > 0, amid))
    bones = _interpolate(bones_of(joints), found & found[..., ABOVE], rest_bones(lengths))
    filled = root.expand_as(joints).clone()
    for level in LEVELS:
        guess = filled[:, :, [ABOVE[joint] for joint in level]] + bones[:, :, level]
        filled[:, :, level] = joints[:, :, level].where(found[:, :, level, None], guess)
    return filled


def _interpolate(values: Tensor, known: Tensor, otherwise: Tensor) -> Tensor:
    frames = values.shape[1]
    time = torch.arange(frames, device=values.device)[:, None]
    before = time.where(known, -1).cummax(1).values
    after = time.where(known, frames).flip(1).cummin(1).values.flip(1)
    before, after = before.where(before >= 0, after), after.where(after < frames, before)
    share = ((time - before) / (after - before).clamp(min=1)).to(values).unsqueeze(-1)
    first, last = (
        values.gather(1, at.clamp(0, frames - 1)[..., None].expand_as(values)) for at in (before, after)
    )
    return first.lerp(last, share).where(known.any(1, keepdim=True).unsqueeze(-1), otherwise)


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
