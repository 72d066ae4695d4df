"""Stationary body points: where a foot, a wrist or the pelvis rests on something, and the path they imply."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

import zoo

BONES = zoo.joint_index("left_ankle", "right_ankle", "left_wrist", "right_wrist", "pelvis")

_BOXES = (  # the centre and the size of each bone's box of candidates, in its frame and in metres
    ((0.03, -0.085, 0.05), (0.08, 0.05, 0.32)),
    ((-0.03, -0.085, 0.05), (0.08, 0.05, 0.32)),
    ((0.0, 0.0, 0.0), (0.04, 0.04, 0.04)),
    ((0.0, 0.0, 0.0), (0.04, 0.04, 0.04)),
    ((0.0, 0.02, -0.08), (0.30, 0.24, 0.07)),
)
_SHIFT_COST, _OFFSET_COST, _LARGEST_COST = 0.2, 0.02, 0.15
_LARGEST_CORRECTION = 0.5  # m/s, along each horizontal axis
_FPS = 60


class StationaryPoints(nn.Module):
    """Labels true motion, by a search among candidates that lie ``spacing`` metres apart."""

    candidates: Tensor

    def __init__(self, spacing: float) -> None:
        super().__init__()
        grids = [_grid(centre, size, spacing) for centre, size in _BOXES]
        slots = torch.arange(
            max(map(len, grids))
        )  # the smaller grids repeat, so that all are searched at once
        candidates = torch.stack([grid[slots % len(grid)].T for grid in grids])
        self.register_buffer("candidates", candidates, persistent=False)

    @torch.no_grad()
    def forward(self, rotations: Tensor, joints: Tensor) -> Tensor:
        """(B, T, 5, 4): 1 and the point's offset from its joint in world axes, or zeros if none is still.

        ``rotations`` (B, T, 5, 3, 3) and ``joints`` (B, T, 5, 3) place the bones in the world. The point is
        the candidate with the least speed + 0.2 shift from the last frame's point + 0.02 offset. The first
        frame has no speed, and so no points.
        """
        offset_cost = _OFFSET_COST * _length(self.candidates)
        offsets = rotations[:, 0] @ self.candidates
        point, active = torch.zeros_like(offsets[..., :1]), torch.zeros_like(offsets[:, :, :1, :1])
        labels = [torch.cat([active, point], dim=2)]
        for rotation, step in zip(rotations.unbind(1)[1:], joints.diff(dim=1).unbind(1), strict=True):
            before, offsets = offsets, rotation @ self.candidates
            places = offsets + step[..., None]  # from where the joint was
            cost = _FPS * _length(places - before) + _SHIFT_COST * active * _length(places - point)
            least, best = (cost + offset_cost).min(dim=-1, keepdim=True)
            active = (least < _LARGEST_COST).to(offsets)
            point = active * offsets.take_along_dim(best, dim=-1)
            labels.append(torch.cat([active, point], dim=2))
        return torch.stack(labels, dim=1)[..., 0]


def corrected_path(velocity: Tensor, feet: Tensor, points: Tensor, place: Tensor) -> Tensor:
    """The pelvis's (B, T, 3) path on from ``place`` (B, 3), with the feet's points held still on the floor.

    ``points`` (B, T, 2, 4) are as the labels. ``feet`` (B, T + 1, 2, 3, 4) start a frame earlier, and hold
    each foot's rotation and then its joint's position from the pelvis. All is in world axes.
    """
    active, offset = points[..., :1], points[..., 1:]
    in_foot = pad((feet[:, 1:, :, :, :3] * offset[..., None]).sum(-2, keepdim=True), (0, 1), value=1.0)
    now, before = (feet[:, 1:] * in_foot).sum(-1), (feet[:, :-1] * in_foot).sum(-1)
    count = active.sum(2)
    slide = (active * (velocity[:, :, None] + _FPS * (now - before))).sum(2) / count.clamp(min=1)
    slide = slide.clamp(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    ground = place[:, None, ::2] + (velocity - slide)[..., ::2].cumsum(1) / _FPS
    height, heights = place[:, 1:2], []
    below = (active * now[..., 1:2]).sum(2)
    for frame in range(velocity.shape[1]):
        height = height + velocity[:, frame, 1:2] / _FPS
        height = height - (count[:, frame] * height + below[:, frame]) / _FPS  # the points' summed heights
        heights.append(height)
    return torch.cat([ground[..., :1], torch.stack(heights, dim=1), ground[..., 1:]], dim=-1)


def _grid(centre: tuple[float, ...], size: tuple[float, ...], spacing: float) -> Tensor:
    counts = [max(1, round(side / spacing)) for side in size]
    axes = [(torch.arange(count) - (count - 1) / 2) * spacing for count in counts]
    return torch.cartesian_prod(*axes) + torch.tensor(centre)


def _length(columns: Tensor) -> Tensor:
    return columns.square().sum(-2, keepdim=True).sqrt()
