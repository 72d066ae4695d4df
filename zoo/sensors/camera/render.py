"""Small synthetic pictures of a body. A crop is (left, top, side) in a camera's pixels."""

import colorsys
from functools import cache

import torch
from torch import Tensor
from torch.nn.functional import interpolate, normalize

from zoo.body.body import Body
from zoo.body.skeleton import SKELETON
from zoo.sensors.camera.model import Cameras

OCCLUDERS = 2
"""Rectangles in front of the body in each picture; their sides are 10 to 35% of the picture's."""

# Every limb has its own hue, which makes the task far easier than telling a person's left from their right.
_LIMBS = [f"{side}_{joint}" for joint in ("hip", "shoulder", "knee", "elbow") for side in ("left", "right")]
_HUES = (0.0, 0.5, 0.25, 0.75, 0.125, 0.625, 0.875, 0.375)
_GREYS = {"pelvis": 0.45, "spine2": 0.75, "head": 1.0}


def crops_around(pixels: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """(..., 3) squares around (..., joints, 2) pixels; with a generator, loose like a person detector's."""
    low, high = pixels.amin(-2), pixels.amax(-2)
    middle, side = (low + high) / 2, 1.35 * (high - low).amax(-1, keepdim=True).clamp(min=8.0)
    if generator is not None:
        jitter = torch.rand(*side.shape[:-1], 3, generator=generator).to(side) - 0.5
        middle, side = middle + 0.12 * side * jitter[..., :2], side * (1 + 0.2 * jitter[..., 2:])
    return torch.cat([middle - side / 2, side], dim=-1)


def render(
    body: Body, vertices: Tensor, cameras: Cameras, crops: Tensor, size: int, seeds: list[int]
) -> Tensor:
    """(N, views, 3, size, size) bytes from (N, V, 3) world vertices, (N, views) cameras and crops.

    The background, the light and the occluders of a frame depend on its seed alone.
    """
    seen = cameras.to_camera_frame(vertices.unsqueeze(1))
    places = (cameras.pixels(seen) - crops[..., None, :2]) * (size / crops[..., None, 2:]) - 0.5
    seen, places, faces = seen.flatten(0, 1), places.flatten(0, 1), body.faces.to(seen.device)
    draws = [torch.rand(crops.shape[1], 80, generator=torch.Generator().manual_seed(seed)) for seed in seeds]
    scene, light, blocks = (
        torch.cat(draws).to(seen)[:, : 51 + 7 * OCCLUDERS].split([48, 3, 7 * OCCLUDERS], -1)
    )

    first, second, third = (seen.index_select(1, corner) for corner in faces.unbind(-1))
    normals = torch.linalg.cross(second - first, third - first)
    facing = ((normals * first).sum(-1) < 0) & (first[..., 2] > 0.1)
    picture, face = facing.nonzero().unbind(-1)
    corners = (picture[:, None], faces[face])
    nearest = _rasterise(places[corners], seen[..., 2][corners], picture, len(seen), size)

    towards = normalize(light - light.new_tensor([0.5, 1.0, 1.5]), dim=-1)
    shade = 0.55 + 0.45 * (normalize(normals[picture, face], dim=-1) * towards[picture]).sum(-1).clamp(min=0)
    paint = (body.weights.to(seen) @ _joint_colours().to(seen))[faces].mean(1)[face] * shade[:, None]
    image = (
        interpolate(0.05 + 0.4 * scene.view(-1, 3, 4, 4), size=size, mode="bilinear")
        .movedim(1, -1)
        .contiguous()
    )
    image[nearest >= 0] = paint[nearest[nearest >= 0]]

    grid = (torch.arange(size).to(seen) + 0.5) / size
    for block in blocks.view(-1, OCCLUDERS, 7).unbind(1):
        within = (grid - block[:, :2, None]).abs() < (0.05 + 0.125 * block[:, 2:4, None])
        covered = within[:, 0, :, None] & within[:, 1, None, :]
        image = torch.where(covered.unsqueeze(-1), block[:, None, None, 4:], image)
    return (image * 255).to(torch.uint8).movedim(-1, 1).unflatten(0, crops.shape[:2])


def _rasterise(corners: Tensor, depth: Tensor, picture: Tensor, pictures: int, size: int) -> Tensor:
    """(pictures, size, size): the nearest of the (F, 3, 2) triangles at each pixel's centre, or -1."""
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
    shares = areas / areas.sum(-1, keepdim=True)
    inside = (shares.amin(-1) >= 0).nonzero().flatten()
    face = face[inside]
    distance = (shares[inside] * depth[face]).sum(-1)
    # Depth in the high bits and the face in the low ones: one minimum is the z-buffer.
    keys = (distance * 1e4).long() << 32 | face
    empty = torch.iinfo(torch.int64).max
    buffer = keys.new_full((pictures * size * size,), empty)
    buffer.scatter_reduce_(0, (picture[face] * size + y[inside]) * size + x[inside], keys, "amin")
    return (buffer & 0xFFFFFFFF).where(buffer != empty, -1).view(pictures, size, size)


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
