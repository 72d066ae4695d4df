"""The pose from the cameras alone (FusePose, Section III-B). Joints are (B, T, 16, 3), in the world."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from zoo.body.bones import BONES, LEVELS, PARENTS, bones_of, rest_bones
from zoo.data.batch import Batch
from zoo.errors import check_choice
from zoo.nn.vision.detector import Detections
from zoo.sensors.camera.triangulation import triangulate

_FRAMES_AT_ONCE = 1024


class VisionPose(NamedTuple):
    """The triangulated joints, and the subject's bone lengths."""

    joints: Tensor  # P^vis, with its gaps filled
    found: Tensor  # (B, T, 16), false in the gaps and on padding
    lengths: Tensor  # (B, 1, 16): given, or estimated from the sequence


class Triangulation(nn.Module):
    """Confidence-weighted triangulation of every joint, with the gaps filled. It has no parameters."""

    def __init__(self, bone_lengths: str) -> None:
        super().__init__()
        check_choice("model.bone_lengths", bone_lengths, ("given", "estimated"))
        self.bone_lengths = bone_lengths

    def forward(self, detections: Detections, batch: Batch) -> VisionPose:
        assert batch.views is not None, "this entry needs cameras"
        pixels, confidence = detections.keypoints, detections.confidence
        chunks = zip(pixels.split(_FRAMES_AT_ONCE, 1), confidence.split(_FRAMES_AT_ONCE, 1), strict=True)
        results = [triangulate(batch.views.cameras[:, None], *chunk) for chunk in chunks]
        joints, found = (torch.cat(part, dim=1) for part in zip(*results, strict=True))
        found = found & batch.mask.unsqueeze(-1)
        lengths = batch.views.bone_lengths
        # A training window is too short for a good estimate of the lengths.
        if lengths is None or (self.bone_lengths == "estimated" and not self.training):
            lengths = estimate_lengths(joints, found)
        return VisionPose(fill_gaps(joints, found, lengths[:, None]), found, lengths[:, None])


def estimate_lengths(joints: Tensor, found: Tensor) -> Tensor:
    """(B, 16): each bone's median length in the frames that show both its ends, else the built-in one."""
    lengths = bones_of(joints.detach()).norm(dim=-1).where(found & found[..., PARENTS], torch.nan)
    median = lengths.nanmedian(dim=1).values
    return median.where(median.isfinite(), joints.new_tensor(BONES.offsets).norm(dim=-1))


def fill_gaps(joints: Tensor, found: Tensor, lengths: Tensor) -> Tensor:
    """Fill in the joints that were not found, from the nearest frames in which they were.

    The root's path and each bone are interpolated, so a missing wrist moves with its elbow. A bone that is
    never found is as in the T-pose, and a root that is never found is at the centroid of the other joints.
    """
    if found.all():
        return joints
    count = found.sum(-1, keepdim=True)
    centroid = (joints * found.unsqueeze(-1)).sum(-2, keepdim=True) / count.clamp(min=1).unsqueeze(-1)
    root = _interpolate(joints[:, :, :1], found[:, :, :1], _interpolate(centroid, count > 0, centroid))
    bones = _interpolate(bones_of(joints), found & found[..., PARENTS], rest_bones(lengths))
    filled = root.expand_as(joints).clone()
    for level in LEVELS:
        interpolated = filled[:, :, [PARENTS[joint] for joint in level]] + bones[:, :, level]
        filled[:, :, level] = joints[:, :, level].where(found[:, :, level, None], interpolated)
    return filled


def _interpolate(values: Tensor, known: Tensor, default: Tensor) -> Tensor:
    """(B, T, N, 3) values, linear in time between the ``known`` frames; ``default`` where there are none."""
    frames = values.shape[1]
    time = torch.arange(frames, device=values.device)[:, None]
    before = time.where(known, -1).cummax(1).values
    after = time.where(known, frames).flip(1).cummin(1).values.flip(1)
    before, after = before.where(before >= 0, after), after.where(after < frames, before)
    fraction = ((time - before) / (after - before).clamp(min=1)).to(values).unsqueeze(-1)
    first, last = (
        values.gather(1, at.clamp(0, frames - 1)[..., None].expand_as(values)) for at in (before, after)
    )
    return first.lerp(last, fraction).where(known.any(1, keepdim=True).unsqueeze(-1), default)
