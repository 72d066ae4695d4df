"""Small synthetic images of a body. A crop is (left, top, side) in a camera's pixels."""

import colorsys
from functools import cache

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import interpolate, normalize

from zoo.body.body import Body
from zoo.body.skeleton import SKELETON
from zoo.sensors.camera.model import Cameras

OCCLUDERS = 2
"""Rectangles in front of the body in each image; their sides are 10 to 35% of the image's."""

# Every limb has its own hue, which makes the task far easier than telling a person's left from their right.
_LIMBS = [f"{side}_{joint}" for joint in ("hip", "shoulder", "knee", "elbow") for side in ("left", "right")]
_HUES = (0.0, 0.5, 0.25, 0.75, 0.125, 0.625, 0.875, 0.375)
_GREYS = {"pelvis": 0.45, "spine2": 0.75, "head": 1.0}


def crops_around(pixels: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """(..., 3) squares around (..., joints, 2) pixels; a generator jitters them, as a detector would."""
    low, high = pixels.amin(-2), pixels.amax(-2)
    centre, side = (low + high) / 2, 1.35 * (high - low).amax(-1, keepdim=True).clamp(min=8.0)
    if generator is not None:
        jitter = torch.rand(*side.shape[:-1], 3, generator=generator).to(side) - 0.5
        centre, side = centre + 0.12 * side * jitter[..., :2], side * (1 + 0.2 * jitter[..., 2:])
    return torch.cat([centre - side / 2, side], dim=-1)


def render(
    body: Body, vertices: Tensor, cameras: Cameras, crops: Tensor, size: int, seeds: list[int]
) -> Tensor:
    """(N, views, 3, size, size) bytes from (N, V, 3) world vertices, (N, views) cameras and crops.

    The background, the light and the occluders of a frame depend on its seed alone.
    """
    points = cameras.to_camera_frame(vertices.unsqueeze(1))
    pixels = (cameras.pixels(points) - crops[..., None, :2]) * (size / crops[..., None, 2:]) - 0.5
    points, pixels, faces = points.flatten(0, 1), pixels.flatten(0, 1), body.faces.to(points.device)
    draws = [torch.rand(crops.shape[1], 80, generator=torch.Generator().manual_seed(seed)) for seed in seeds]
    background, light, occluders = (
        torch.cat(draws).to(points)[:, : 51 + 7 * OCCLUDERS].split([48, 3, 7 * OCCLUDERS], -1)
    )

    first, second, third = (points.index_select(1, corner) for corner in faces.unbind(-1))
    normals = torch.linalg.cross(second - first, third - first)
    facing = ((normals * first).sum(-1) < 0) & (first[..., 2] > 0.1)
    view, face = facing.nonzero().unbind(-1)
    corners = (view[:, None], faces[face])
    nearest = _rasterise(pixels[corners], points[..., 2][corners], view, len(points), size)

    to_light = normalize(light - light.new_tensor([0.5, 1.0, 1.5]), dim=-1)
    shade = 0.55 + 0.45 * (normalize(normals[view, face], dim=-1) * to_light[view]).sum(-1).clamp(min=0)
    colours = (body.weights.to(points) @ _joint_colours().to(points))[faces].mean(1)[face] * shade[:, None]
    image = interpolate(0.05 + 0.4 * background.view(-1, 3, 4, 4), size=size, mode="bilinear")
    image = rearrange(image, "view rgb h w -> view h w rgb").contiguous()
    image[nearest >= 0] = colours[nearest[nearest >= 0]]

    grid = (torch.arange(size).to(points) + 0.5) / size
    for occluder in occluders.view(-1, OCCLUDERS, 7).unbind(1):
        within = (grid - occluder[:, :2, None]).abs() < (0.05 + 0.125 * occluder[:, 2:4, None])
        covered = within[:, 0, :, None] & within[:, 1, None, :]
        image = torch.where(covered.unsqueeze(-1), occluder[:, None, None, 4:], image)
    return rearrange((image * 255).to(torch.uint8), "(n view) h w rgb -> n view rgb h w", n=len(crops))


def _rasterise(corners: Tensor, depth: Tensor, view: Tensor, views: int, size: int) -> Tensor:
    """(views, size, size): the nearest of the (F, 3, 2) triangles at each pixel's centre, or -1."""
    low = corners.amin(1).ceil().clamp(0, size).long()
    extent = (corners.amax(1).floor().clamp(-1, size - 1).long() - low + 1).clamp(min=0)
    counts = extent.prod(-1)
    # One row for each pixel in each triangle's bounding box.
    face = torch.repeat_interleave(counts)
    within = torch.arange(len(face), device=face.device) - (counts.cumsum(0) - counts)[face]
    width = extent[:, 0][face]
    x, y = low[:, 0][face] + within % width, low[:, 1][face] + within // width
    ax, ay, bx, by, cx, cy = corners.flatten(1).index_select(0, face).unbind(-1)
    ax, ay, bx, by, cx, cy = ax - x, ay - y, bx - x, by - y, cx - x, cy - y
    areas = torch.stack([bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx], dim=-1)
    barycentric = areas / areas.sum(-1, keepdim=True)
    inside = (barycentric.amin(-1) >= 0).nonzero().flatten()
    face = face[inside]
    distance = (barycentric[inside] * depth[face]).sum(-1)
    # Depth in the high bits and the face in the low ones: one minimum is the z-buffer.
    keys = (distance * 1e4).long() << 32 | face
    empty = torch.iinfo(torch.int64).max
    buffer = keys.new_full((views * size * size,), empty)
    buffer.scatter_reduce_(0, (view[face] * size + y[inside]) * size + x[inside], keys, "amin")
    return (buffer & 0xFFFFFFFF).where(buffer != empty, -1).view(views, size, size)


@cache
def _joint_colours() -> Tensor:
    colours: list[tuple[float, ...]] = []
    for name, parent in zip(SKELETON.names, SKELETON.parents, strict=True):
        if name in _LIMBS:
            colours.append(colorsys.hsv_to_rgb(_HUES[_LIMBS.index(name)], 0.9, 1.0))
        elif name.endswith(("wrist", "ankle")):
            colours.append(tuple(0.5 + 0.5 * channel for channel in colours[parent]))
        else:
            colours.append((_GREYS[name],) * 3 if name in _GREYS else colours[parent])
    return torch.tensor(colours)
