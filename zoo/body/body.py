"""A body: bone offsets, a skinned mesh, and the places where sensors are worn."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from zoo.body.kinematics import positions, to_global
from zoo.body.mannequin import Mesh, mannequin
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON, Vector

SITES: dict[str, tuple[str, Vector]] = {
    "left_forearm": ("left_elbow", (0.24, 0.03, 0.0)),
    "right_forearm": ("right_elbow", (-0.24, 0.03, 0.0)),
    "left_shin": ("left_knee", (0.0, -0.10, 0.05)),
    "right_shin": ("right_knee", (0.0, -0.10, 0.05)),
    "head": ("head", (0.0, 0.10, 0.08)),
    "pelvis": ("pelvis", (0.0, 0.03, -0.11)),
    "left_upper_arm": ("left_shoulder", (0.14, 0.04, -0.015)),
    "right_upper_arm": ("right_shoulder", (-0.14, 0.04, -0.015)),
    "left_thigh": ("left_hip", (0.09, -0.20, 0.0)),
    "right_thigh": ("right_hip", (-0.09, -0.20, 0.0)),
    "sternum": ("spine3", (0.0, 0.06, 0.11)),
    "left_foot": ("left_ankle", (0.02, -0.01, 0.075)),
    "right_foot": ("right_ankle", (-0.02, -0.01, 0.075)),
    "left_hand": ("left_wrist", (0.055, 0.015, -0.005)),
    "right_hand": ("right_wrist", (-0.055, 0.015, -0.005)),
}
"""Sensor name: the joint whose bone carries it, and its place in that bone's frame on the built-in body."""


def site_joints(sensors: Sequence[str]) -> list[int]:
    """The joints whose global rotations the named sensors measure."""
    return SKELETON.index(*(SITES[name][0] for name in sensors))


class Body(nn.Module):
    """The built-in body, and the base of others. State dicts omit its tensors, which may be licensed."""

    name = "builtin"
    offsets: Tensor
    template: Tensor
    faces: Tensor
    weights: Tensor

    def __init__(self, offsets: Tensor | None = None, mesh: Mesh | None = None) -> None:
        super().__init__()
        mesh = mannequin() if mesh is None else mesh
        offsets = torch.tensor(SKELETON.offsets) if offsets is None else offsets
        tensors = {
            "offsets": offsets,
            "template": mesh.vertices,
            "faces": mesh.faces,
            "weights": mesh.weights,
        }
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor, persistent=False)

    @property
    def fingerprint(self) -> str:
        """Differs between bodies that give different sensor readings."""
        return self.name

    def shaped_offsets(self, shape: Tensor | None, gender: str | None = None) -> Tensor:
        """(24, 3) bone offsets for a clip's shape coefficients. The built-in body has one shape."""
        return self.offsets

    def site_positions(self, local: Tensor, shape: Tensor | None = None, gender: str | None = None) -> Tensor:
        """(..., sites, 3) in the order of ``SITES``, relative to the pelvis, from local rotations."""
        world, joints = to_global(local), site_joints(list(SITES))
        places = local.new_tensor([place for _, place in SITES.values()])
        origins = positions(world, self.offsets.to(local))[..., joints, :]
        return origins + rotate(world[..., joints, :, :], places)

    def vertices(self, local: Tensor) -> Tensor:
        """(..., V, 3) of the mean shape, relative to the pelvis, from local rotations."""
        rest = positions(torch.eye(3).to(local).expand(len(SKELETON), 3, 3), self.offsets.to(local))
        return skin(local, rest, self.template.to(local), self.weights.to(local))


def skin(local: Tensor, rest_joints: Tensor, points: Tensor, weights: Tensor) -> Tensor:
    """Linear blend skinning of (P, 3) rest points with (P, 24) weights, without pose blend shapes."""
    from smplx.lbs import batch_rigid_transform  # smplx's licence is non-commercial: only meshes need it

    flat = local.reshape(-1, *local.shape[-3:])
    parents = torch.tensor(SKELETON.parents)
    _, moves = batch_rigid_transform(flat, rest_joints.expand(len(flat), -1, -1), parents, dtype=flat.dtype)
    # Blending and applying the joints' transforms is one matrix product over (joint, coordinate) pairs.
    weighted = weights[:, :, None] * nn.functional.pad(points, (0, 1), value=1.0)[:, None]
    posed = torch.einsum("pjc,njrc->npr", weighted, moves[:, :, :3])
    return posed.reshape(*local.shape[:-3], -1, 3)
