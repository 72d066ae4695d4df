"""The pose from the cameras alone."""

from typing import NamedTuple

import torch
from torch import Tensor

from zoo.body.bones import ABOVE, BONES, LEVELS, bones_of, rest_bones


class Sight(NamedTuple):
    """What the cameras alone say."""

    joints: Tensor  # P^vis, with its gaps filled
    found: Tensor  # (B, T, 16), false in the gaps and on padding
    lengths: Tensor  # (B, 1, 16) of the bones: given, or estimated from the sequence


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
