"""Calibrated cameras with OpenCV's lens models. A camera looks along +z; x is right and y is down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.errors import UserError

_NEAR_PLANE = 1e-3  # metres; points behind this plane are projected as if they lay on it


@dataclass(frozen=True)
class Cameras:
    """Any array of cameras, such as (views,) or (batch, 1, views). Points are (*cameras, points, 2 or 3)."""

    rotation: Tensor  # (..., 3, 3) and
    translation: Tensor  # (..., 3): X_camera = R X_world + t
    focal: Tensor  # (..., 2) in pixels
    centre: Tensor  # (..., 2)
    size: Tensor  # (..., 2): width, height
    radial: Tensor  # (..., 4): k1 to k4, of r^2 to r^8
    tangential: Tensor  # (..., 2): p1, p2
    fisheye: Tensor  # (...,), true where the radius is the angle from the axis instead of its tangent

    @classmethod
    def of(
        cls, rotation: Any, translation: Any, matrix: Any, size: Any, distortion: Any, fisheye: bool = False
    ) -> "Cameras":
        """One camera from OpenCV's values: (k1, k2, p1, p2, k3) or fewer, or a fisheye's (k1, k2, k3, k4)."""
        r, t, k, wh, d = (
            torch.tensor(value, dtype=torch.float32)
            for value in (rotation, translation, matrix, size, distortion)
        )
        d = torch.cat([d, d.new_zeros(8)])
        radial, tangential = (d[:4], d[-2:]) if fisheye else (d[[0, 1, 4, -1]], d[2:4])
        return cls(r, t.flatten(), k.diagonal()[:2], k[:2, 2], wh, radial, tangential, torch.tensor(fisheye))

    def check(self, where: object) -> None:
        """Refuse values that no camera has. ``where`` names the file in the message."""
        if not all(getattr(self, item.name).isfinite().all() for item in fields(self)):
            raise UserError(f"{where}: some values are not finite. Calibrate again.")
        if self.focal.min() <= 0 or self.size.min() <= 0:
            raise UserError(f"{where}: the focal lengths and the picture's size must be positive.")
        if (
            self.rotation @ self.rotation.mT - torch.eye(3)
        ).abs().max() > 0.01 or self.rotation.det().min() < 0:
            raise UserError(f"{where}: its rotation matrix is not a rotation. Calibrate again.")

    @classmethod
    def stack(cls, cameras: Sequence["Cameras"]) -> "Cameras":
        """Join along a new first axis."""
        return cls(*(torch.stack([getattr(one, item.name) for one in cameras]) for item in fields(cls)))

    def map(self, function: Callable[[Tensor], Tensor]) -> "Cameras":
        """Apply ``function`` to each tensor."""
        return Cameras(*(function(getattr(self, item.name)) for item in fields(self)))

    def __getitem__(self, index: Any) -> "Cameras":
        return self.map(lambda tensor: tensor[index])

    def __len__(self) -> int:
        return len(self.fisheye)

    def to(self, *args: Any, **kwargs: Any) -> "Cameras":
        return self.map(lambda tensor: tensor.to(*args, **kwargs))

    @property
    def position(self) -> Tensor:
        """(..., 3) in the world."""
        return -(self.translation.unsqueeze(-2) @ self.rotation).squeeze(-2)

    def to_camera_frame(self, points: Tensor) -> Tensor:
        """World points in each camera's frame."""
        # Unlike a plain product, einsum does not repeat a camera's matrix for each frame.
        return torch.einsum("...ij,...pj->...pi", self.rotation, points) + self.translation.unsqueeze(-2)

    def project(self, points: Tensor) -> Tensor:
        """World points to pixels."""
        return self.pixels(self.to_camera_frame(points))

    def pixels(self, points: Tensor) -> Tensor:
        """Points in the camera's frame to pixels, through the lens."""
        plane = points[..., :2] / points[..., 2:].clamp(min=_NEAR_PLANE)
        x, y, _ = self._distort(*self._if_fisheye(plane, torch.atan).unbind(-1))
        return torch.stack([x, y], dim=-1) * self.focal.unsqueeze(-2) + self.centre.unsqueeze(-2)

    def undistort(self, pixels: Tensor) -> Tensor:
        """Pixels to (x/z, y/z) in the camera's frame, by Newton's method; NaN where there is no root."""
        u, v = ((pixels - self.centre.unsqueeze(-2)) / self.focal.unsqueeze(-2)).unbind(-1)
        x, y = u.detach(), v.detach()
        with torch.no_grad():
            for _ in range(20):
                dx, dy = self._newton_step(x, y, u, v)
                x, y = x + dx, y + dy
                unconverged = dx.abs() + dy.abs() > 1e-4
                if not unconverged.any():
                    break
            # Past the radius at which a barrel lens folds back, a root is on the wrong side of the centre.
            no_root = unconverged | ~(x * u + y * v > -1e-6)
            x, y = x.masked_fill(no_root, 0.0), y.masked_fill(no_root, 0.0)
        dx, dy = self._newton_step(x, y, u, v)  # at the root, one more step has the inverse's exact gradient
        plane = self._if_fisheye(torch.stack([x + dx, y + dy], dim=-1), torch.tan)
        return plane.masked_fill(no_root.unsqueeze(-1), torch.nan)

    def _if_fisheye(self, plane: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        if not self.fisheye.any():
            return plane
        radius = plane.square().sum(-1, keepdim=True).clamp(min=1e-12).sqrt()
        return torch.where(self.fisheye.bool()[..., None, None], plane * function(radius) / radius, plane)

    def _distort(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor]]:
        k1, k2, k3, k4 = self.radial.unsqueeze(-2).unbind(-1)
        p1, p2 = self.tangential.unsqueeze(-2).unbind(-1)
        r2 = x * x + y * y
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))) + 2 * (p1 * y + p2 * x)
        return x * gain + p2 * r2, y * gain + p1 * r2, (r2, gain)

    def _newton_step(self, x: Tensor, y: Tensor, u: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        k1, k2, k3, k4 = self.radial.unsqueeze(-2).unbind(-1)
        p1, p2 = self.tangential.unsqueeze(-2).unbind(-1)
        at_u, at_v, (r2, gain) = self._distort(x, y)
        slope = 2 * k1 + r2 * (4 * k2 + r2 * (6 * k3 + r2 * (8 * k4)))
        xx, yy = gain + x * (x * slope + 4 * p2), gain + y * (y * slope + 4 * p1)
        xy = x * (y * slope + 2 * p1) + 2 * p2 * y
        du, dv, determinant = u - at_u, v - at_v, xx * yy - xy * xy
        return (yy * du - xy * dv) / determinant, (xx * dv - xy * du) / determinant


def look_at(position: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """Rotation and translation of upright cameras at ``position`` that face ``target``, with y up."""
    forward = normalize(target - position, dim=-1)
    right = normalize(torch.linalg.cross(forward, forward.new_tensor([0, 1, 0]).expand_as(forward)), dim=-1)
    rotation = torch.stack([right, torch.linalg.cross(forward, right), forward], dim=-2)
    return rotation, -(rotation @ position.unsqueeze(-1)).squeeze(-1)
