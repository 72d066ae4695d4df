"""Confidence-weighted algebraic triangulation (Iskakov et al., 2019): batched and differentiable."""

import torch
from einops import rearrange
from torch import Tensor

from zoo.sensors.camera.model import Cameras

_ROW, _COLUMN = torch.triu_indices(4, 4).tolist()


def triangulate(cameras: Cameras, pixels: Tensor, confidence: Tensor) -> tuple[Tensor, Tensor]:
    """World points (..., points, 3) from (..., views, points, 2) pixels, and which of them were found.

    A view is missing where its confidence is zero or its pixel is not finite. A point needs two views whose
    rays are not parallel; without them it is zero, and has no gradient.
    """
    usable = (confidence > 0) & pixels.isfinite().all(-1)
    plane = cameras.undistort(pixels.where(usable.unsqueeze(-1), cameras.centre.unsqueeze(-2)))
    usable = usable & plane.isfinite().all(-1)
    return intersect(cameras, plane.where(usable.unsqueeze(-1), 0.0), confidence.where(usable, 0.0))


def intersect(cameras: Cameras, plane: Tensor, confidence: Tensor) -> tuple[Tensor, Tensor]:
    """As :func:`triangulate`, from finite, undistorted coordinates.

    Each view gives the rows w (x P3 - P1) and w (y P3 - P2) of a matrix A, and the point is A's last right
    singular vector. That is the least eigenvector of the 4x4 matrix A^T A, found here by Rayleigh quotient
    iteration in closed form: many times faster than a batched SVD, and without its unstable gradient.
    """
    weight = confidence.double()
    weight = (weight / weight.sum(-2, keepdim=True).clamp(min=1e-30)).square()
    x, y = plane.double().unbind(-1)
    wx, wy = weight * x, weight * y
    factors = torch.stack([weight, wx, wy, torch.addcmul(wx * x, wy, y)], dim=-2)

    p1, p2, p3 = torch.cat([cameras.rotation, cameras.translation.unsqueeze(-1)], dim=-1).double().unbind(-2)
    terms = [
        (_symmetric(p1, p1) + _symmetric(p2, p2)) / 2,
        -_symmetric(p1, p3),
        -_symmetric(p2, p3),
        _symmetric(p3, p3) / 2,
    ]
    basis = rearrange(terms, "term ... view entry -> ... entry (view term)")
    a, b, c, p, d, e, q, f, r, s = (basis @ factors.flatten(-3, -2)).unbind(-2)

    def solve(shift: Tensor | float, floor: Tensor) -> tuple[list[Tensor], Tensor]:
        """Minus [p q r] divided by [[a b c] [b d e] [c e f]] - shift, and where that is positive definite."""
        aa, dd, ff = a - shift, d - shift, f - shift
        xx, xy, xz = dd * ff - e * e, c * e - b * ff, b * e - c * dd
        yy, yz, zz = aa * ff - c * c, b * c - aa * e, aa * dd - b * b
        determinant = aa * xx + b * xy + c * xz
        good = (determinant > floor) & (zz > 0) & (aa > 0)
        scale = -1 / determinant.where(good, 1.0)
        return [
            (i * p + j * q + k * r) * scale for i, j, k in ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
        ], good

    floor = 1e-13 * (a + d + f).detach() ** 3
    (x, y, z), found = solve(0.0, floor)
    found = found & ((confidence > 0).sum(-2) > 1)
    shift: Tensor | float = 0.0
    for _ in range(2):
        shift = shift + (s - shift + p * x + q * y + r * z) / (1 + x * x + y * y + z * z)
        better, good = solve(shift, floor)
        x, y, z = (new.where(good, old) for new, old in zip(better, (x, y, z), strict=True))
    return torch.stack([x, y, z], dim=-1).where(found.unsqueeze(-1), 0.0).to(plane.dtype), found


def _symmetric(first: Tensor, second: Tensor) -> Tensor:
    """The upper triangle of u v^T + v u^T."""
    return first[..., _ROW] * second[..., _COLUMN] + second[..., _ROW] * first[..., _COLUMN]
