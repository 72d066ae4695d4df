"""The built-in body's mesh: a low-polygon skinned mannequin, generated from the skeleton."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from zoo.body.skeleton import SKELETON, Vector, opposite

_SIDES = 8


class Mesh(NamedTuple):
    vertices: Tensor  # (V, 3) in the rest pose, the pelvis at the origin
    faces: Tensor  # (F, 3), counter-clockwise from outside
    weights: Tensor  # (V, 24) skinning weights


class _Ring(NamedTuple):
    joint: str
    offset: Vector  # of the ring's centre from the joint
    radii: tuple[float, float]
    blend: float = 0.0  # the skinning weight of the joint's parent


# Each part is a closed tube: its two cross-section axes, then its rings. Left parts are also mirrored.
_X, _Y, _Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_PARTS = [
    (_Z, _X, [
        _Ring("pelvis", (0, -0.14, -0.02), (0.07, 0.11)),
        _Ring("pelvis", (0, -0.03, -0.01), (0.11, 0.165)),
        _Ring("spine1", (0, 0, 0.04), (0.095, 0.14), 0.5),
        _Ring("spine2", (0, 0, 0.01), (0.11, 0.155), 0.5),
        _Ring("spine3", (0, 0.06, 0), (0.11, 0.175)),
        _Ring("spine3", (0, 0.17, -0.02), (0.07, 0.16)),
        _Ring("neck", (0, 0, 0), (0.05, 0.055), 0.5),
        _Ring("head", (0, -0.03, -0.035), (0.05, 0.05), 0.5),
    ]),
    (_Z, _X, [
        _Ring("head", (0, -0.04, 0.01), (0.055, 0.045)),
        _Ring("head", (0, 0.02, -0.01), (0.095, 0.072)),
        _Ring("head", (0, 0.10, -0.015), (0.1, 0.078)),
        _Ring("head", (0, 0.165, -0.02), (0.06, 0.05)),
    ]),
    (_X, _Z, [
        _Ring("left_hip", (0.02, 0.04, 0.01), (0.08, 0.09), 0.6),
        _Ring("left_hip", (0.03, -0.12, 0.01), (0.08, 0.088)),
        _Ring("left_knee", (0, 0, 0), (0.052, 0.056), 0.5),
        _Ring("left_knee", (-0.005, -0.13, -0.02), (0.055, 0.062)),
        _Ring("left_ankle", (0, 0, 0), (0.033, 0.037), 0.7),
    ]),
    (_X, _Y, [
        _Ring("left_ankle", (-0.005, -0.04, -0.06), (0.03, 0.035)),
        _Ring("left_ankle", (0.005, -0.03, 0.02), (0.04, 0.048)),
        _Ring("left_foot", (0, 0, 0), (0.046, 0.02), 0.5),
        _Ring("left_foot", (0.005, -0.005, 0.06), (0.035, 0.013)),
    ]),
    (_Y, _Z, [
        _Ring("left_collar", (0.03, 0.02, 0), (0.055, 0.06)),
        _Ring("left_shoulder", (0, 0, 0), (0.058, 0.058), 0.5),
        _Ring("left_shoulder", (0.12, -0.007, -0.014), (0.05, 0.047)),
        _Ring("left_elbow", (0, 0, 0), (0.038, 0.04), 0.5),
        _Ring("left_elbow", (0.08, 0.003, -0.003), (0.04, 0.044)),
        _Ring("left_wrist", (0, 0, 0), (0.021, 0.03), 0.5),
        _Ring("left_hand", (0, 0, 0), (0.016, 0.044), 0.5),
        _Ring("left_hand", (0.08, -0.005, 0), (0.009, 0.03)),
    ]),
]  # fmt: skip


def mannequin() -> Mesh:
    """Build the mesh."""
    parts = []
    for first, second, rings in _PARTS:
        part = _tube(torch.tensor([first, second]), rings)
        parts.append(part)
        if rings[0].joint.startswith("left_"):
            swapped = SKELETON.index(*map(opposite, SKELETON.names))
            mirrored = part.vertices * torch.tensor([-1.0, 1.0, 1.0])
            parts.append(Mesh(mirrored, part.faces.flip(-1), part.weights[:, swapped]))
    faces, start = [], 0
    for part in parts:
        faces.append(part.faces + start)
        start += len(part.vertices)
    return Mesh(
        torch.cat([p.vertices for p in parts]), torch.cat(faces), torch.cat([p.weights for p in parts])
    )


def _tube(axes: Tensor, rings: list[_Ring]) -> Mesh:
    angles = torch.arange(_SIDES) * (2 * math.pi / _SIDES)
    circle = torch.stack([angles.cos(), angles.sin()], dim=-1)
    rest = SKELETON.rest_positions()
    vertices, weights = [], torch.zeros(len(rings), len(SKELETON))
    for row, ring in zip(weights, rings, strict=True):
        (joint,) = SKELETON.index(ring.joint)
        vertices.append(rest[joint] + torch.tensor(ring.offset) + (circle * torch.tensor(ring.radii)) @ axes)
        row[joint] = 1 - ring.blend
        row[SKELETON.parents[joint]] += ring.blend
    faces, last = [], (len(rings) - 1) * _SIDES
    for start in range(0, last, _SIDES):
        for side in range(_SIDES):
            a, b = start + side, start + (side + 1) % _SIDES
            faces += [(a, b, b + _SIDES), (a, b + _SIDES, a + _SIDES)]
    for side in range(1, _SIDES - 1):
        faces += [(0, side + 1, side), (last, last + side, last + side + 1)]
    return Mesh(torch.cat(vertices), torch.tensor(faces), weights.repeat_interleave(_SIDES, dim=0))
