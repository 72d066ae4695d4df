"""The 2D keypoints of a batch: its own detections, or a heatmap network's on its images."""

from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor

from zoo.data.batch import Batch
from zoo.nn.vision.heatmaps import HeatmapNetwork, cross_entropy, soft_argmax

_PIXELS_AT_ONCE = 1 << 20


class Detections(NamedTuple):
    keypoints: Tensor  # (B, T, views, 16, 2) in the cameras' pixels
    confidence: Tensor  # (B, T, views, 16)
    heatmaps: Tensor | None = None  # (B, T, views, 16, h, w), kept only for a loss


def detect(network: HeatmapNetwork | None, batch: Batch, keep_heatmaps: bool = False) -> Detections:
    """Without ``keep_heatmaps``, the images go through the network in chunks, which bounds the memory."""
    views = batch.views
    assert views is not None, "this entry needs cameras"
    if network is None:
        assert views.keypoints is not None, "this entry needs detections"
        return Detections(views.keypoints, views.confidence)
    assert views.images is not None and views.crops is not None, "this entry needs images"
    shape, total, chunks = views.crops.shape[:3], len(views.images), []
    step = total if keep_heatmaps else max(1, _PIXELS_AT_ONCE // (shape[2] * network.settings.size**2))
    for start in range(0, total, step):
        images = rearrange(views.images[start : start + step], "frame view c h w -> (frame view) c h w")
        heatmaps, confidence = network(images)
        chunks.append((soft_argmax(heatmaps), confidence))
    in_crop, confidence = (torch.cat(part).unflatten(0, shape) for part in zip(*chunks, strict=True))
    keypoints = views.crops[..., None, :2] + in_crop * views.crops[..., None, 2:]
    return Detections(
        keypoints, confidence * views.confidence, heatmaps.unflatten(0, shape) if keep_heatmaps else None
    )


def heatmap_loss(detections: Detections, batch: Batch) -> Tensor:
    """The cross entropy of the heatmaps at the true joints' projections. Missing views count as zero."""
    views = batch.views
    assert views is not None and views.crops is not None and detections.heatmaps is not None
    assert batch.world_joints is not None, "this batch has no truth"
    crops, true = views.crops.unsqueeze(-2), views.cameras[:, None].project(batch.world_joints.unsqueeze(2))
    error = cross_entropy(detections.heatmaps, (true - crops[..., :2]) / crops[..., 2:])
    return batch.mean(error * views.confidence)
