"""Virtual cameras and a simulated 2D keypoint detector. The settings are fixed: results depend on them."""

import math

import torch
from einops import rearrange
from torch import Tensor

from zoo.body.bones import BONES, PARENTS
from zoo.body.skeleton import mirror_order
from zoo.sensors.camera.model import Cameras, look_at

VIEWS = 4

# A detector works on a crop of the person, so its errors scale with the person's size in the image.
# They are stated in metres at the joint's depth: a standard deviation per axis for a visible joint. Their
# proportions follow the per-joint errors published for AlgTri on TotalCapture (FusePose, Table III).
_NOISE = {
    "pelvis": 0.009, "spine": 0.008, "hip": 0.008, "knee": 0.020, "ankle": 0.023, "neck": 0.023,
    "head": 0.026, "shoulder": 0.026, "elbow": 0.030, "wrist": 0.034,
}  # fmt: skip
_HIDDEN_NOISE = 2.5  # times as much for a joint behind another part of the body
_GROSS = (0.02, 0.15)  # the chance of a gross error, for a visible and for a hidden joint
_GROSS_SIZE = 8.0  # in units of the joint's noise
_SWAPPED = 0.25  # the share of gross errors in elbows, wrists, knees and ankles that pick the other side
_MISSED = (0.005, 0.05)  # the chance of no detection
_CONFIDENCE_NOISE = 0.8  # noise on the logit of the confidence
_ERROR_FRAMES = 8  # frames for which gross errors, misses and half of the noise's variance last

# The radius of the body around the bone that ends at each joint.
_RADIUS = {
    "pelvis": 0.12, "spine": 0.13, "neck": 0.13, "head": 0.09, "hip": 0.09, "knee": 0.07, "ankle": 0.05,
    "shoulder": 0.06, "elbow": 0.045, "wrist": 0.04,
}  # fmt: skip
_KINDS = [name.rpartition("_")[2] for name in BONES.names]


def virtual_cameras(path: Tensor, generator: torch.Generator, views: int = VIEWS) -> Cameras:
    """(B, views) HD cameras with barrel distortion, in a rough ring around each (B, T, 3) path."""

    def uniform(low: float, high: float, *shape: int) -> Tensor:
        return low + (high - low) * torch.rand(len(path), *shape, generator=generator).to(path)

    centre = (path.amin(1, keepdim=True) + path.amax(1, keepdim=True)) / 2
    radius = (path - centre).norm(dim=-1).amax(1, keepdim=True)
    target = centre + uniform(-0.5, 0.5, 1, 3) * path.new_tensor([1.0, 0.2, 1.0])
    # In revolutions.
    azimuth = uniform(0, 1, 1) + (torch.arange(views).to(path) + uniform(-0.15, 0.15, views)) / views
    ring = torch.stack(
        [(2 * math.pi * azimuth).cos(), uniform(0.1, 0.35, views), (2 * math.pi * azimuth).sin()], -1
    )
    distance = uniform(4.0, 5.0, views) + 1.5 * radius
    size = path.new_tensor([1920.0, 1080.0]).expand(len(path), views, 2)
    return Cameras(
        *look_at(target + ring * distance.unsqueeze(-1), target),
        focal=uniform(1000, 1200, views, 1).expand_as(size),
        centre=size / 2 + uniform(-20, 20, views, 2),
        size=size,
        radial=uniform(0.5, 1.0, views, 1) * path.new_tensor([-0.15, 0.05, 0.0, 0.0]),
        tangential=uniform(-1e-3, 1e-3, views, 2),
        fisheye=torch.zeros(len(path), views, dtype=torch.bool, device=path.device),
    )


def hidden_joints(points: Tensor) -> Tensor:
    """(..., 16): the joints that lie behind a part of the body, from (..., 16, 3) in a camera's frame."""
    x, y, depth = rearrange(points, "... joint xyz -> xyz joint (...)").contiguous()  # long rows are faster
    depth = depth.clamp(min=0.1)
    x, y = x / depth, y / depth
    dx, dy, dz = (value[PARENTS] - value for value in (x, y, depth))
    squared, margin = dx * dx + dy * dy + 1e-12, torch.zeros_like(depth)
    for bone, kind in enumerate(_KINDS):
        # The bone's nearest point in the image hides a joint if it both covers it and lies in front.
        px, py = x - x[bone], y - y[bone]
        along = (px * dx[bone]).addcmul_(py, dy[bone]).div_(squared[bone]).clamp_(0, 1)
        bone_depth = depth[bone].addcmul(along, dz[bone])
        px, py = px.addcmul_(along, dx[bone], value=-1), py.addcmul_(along, dy[bone], value=-1)
        covers = (_RADIUS[kind] / bone_depth).square_().addcmul_(px, px, value=-1).addcmul_(py, py, value=-1)
        margin.clamp_(min=covers.clamp_(max=depth - bone_depth.add_(_RADIUS[kind])))
    return (margin > 0).T.contiguous().view(points.shape[:-1])


def detect(cameras: Cameras, joints: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """Pixels (B, T, views, 16, 2) and confidences from (B, views) cameras and (B, T, 16, 3) true joints.

    Confidence falls with the error and with occlusion, but only loosely. It is zero for a joint that is
    missed or outside the image.
    """
    cameras = cameras[:, None]
    points = cameras.to_camera_frame(joints.unsqueeze(2))
    hidden = torch.cat([hidden_joints(part) for part in points.split(256, dim=1)], dim=1).to(points)
    count, frames, *rest = hidden.shape

    # Pixels are (2, B, T, views, 16) in here: arithmetic on a last axis of two is slow.
    def draw(kind: str, *shape: int, duration: int = _ERROR_FRAMES) -> Tensor:
        size = (count, -(-frames // duration), *rest, *shape)
        values = (torch.rand if kind == "uniform" else torch.randn)(size, generator=generator).to(joints)
        values = values.movedim(-1, 0).contiguous() if shape else values
        return values.repeat_interleave(duration, dim=-3)[..., :frames, :, :]

    def by_visibility(if_visible: float, if_hidden: float) -> Tensor:
        return hidden * if_hidden + (1 - hidden) * if_visible

    true, depth = cameras.pixels(points).movedim(-1, 0).contiguous(), points[..., 2].contiguous()
    sigma = (
        joints.new_tensor([_NOISE[kind] for kind in _KINDS]) * cameras.focal[..., :1] / depth.clamp(min=0.1)
    )
    gross = draw("uniform") < by_visibility(*_GROSS)
    limb = gross.new_tensor([kind in ("elbow", "wrist", "knee", "ankle") for kind in _KINDS])
    swapped = gross & limb & (draw("uniform") < _SWAPPED)
    spread = by_visibility(1.0, _HIDDEN_NOISE).masked_fill_(gross & ~swapped, _GROSS_SIZE) * sigma
    noise = (draw("normal", 2) + draw("normal", 2, duration=1)) * (spread / math.sqrt(2))
    mirrored = true.gather(-1, torch.tensor(mirror_order(BONES.names), device=true.device).expand_as(true))
    pixels = mirrored.where(swapped, true) + noise

    error = (pixels - true).square().sum(0).sqrt() / sigma
    confidence = torch.sigmoid(2.5 - torch.log1p(error) - 0.7 * hidden + _CONFIDENCE_NOISE * draw("normal"))
    inside = pixels.minimum(cameras.size.movedim(-1, 0).unsqueeze(-1) - 1 - pixels).amin(0) >= 0
    detected = inside & (depth > 0.1) & (draw("uniform") >= by_visibility(*_MISSED))
    return torch.stack(pixels.where(detected, 0.0).unbind(), dim=-1), confidence.where(detected, 0.0)
