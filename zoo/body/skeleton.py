"""Skeletons as data. World axes: x left, y up, z forward; metres. The rest pose is the T-pose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import torch

from zoo.errors import check_choice

if TYPE_CHECKING:
    from torch_geometric.data import Data

Vector = tuple[float, float, float]


def opposite(name: str) -> str:
    """The name of a joint's or a sensor's mirror image."""
    side, _, rest = name.partition("_")
    return {"left": f"right_{rest}", "right": f"left_{rest}"}.get(side, name)


def mirror_order(names: Sequence[str]) -> list[int]:
    """The permutation that swaps left and right."""
    return [names.index(opposite(name)) for name in names]


@dataclass(frozen=True)
class Skeleton:
    """A tree of named joints. Parents come before their children; the root's parent is -1."""

    names: tuple[str, ...]
    parents: tuple[int, ...]
    offsets: tuple[Vector, ...]

    def __len__(self) -> int:
        return len(self.names)

    def index(self, *names: str) -> list[int]:
        """The indices of the named joints."""
        return [self.names.index(name) for name in names]

    @cached_property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        """For each joint, the path from the root to it, both included."""
        chains: list[tuple[int, ...]] = []
        for joint, parent in enumerate(self.parents):
            chains.append((*chains[parent], joint) if parent >= 0 else (joint,))
        return tuple(chains)

    def descendants(self, joint: int) -> list[int]:
        """Every joint below ``joint``."""
        return [other for other, chain in enumerate(self.chains) if joint in chain[:-1]]

    def rest_positions(self) -> torch.Tensor:
        """(joints, 3) in the rest pose, with the root at the origin."""
        offsets = torch.tensor(self.offsets, dtype=torch.float64)
        return torch.stack([offsets[list(chain[1:])].sum(0) for chain in self.chains]).float()

    def subset(self, names: Sequence[str]) -> "Skeleton":
        """The tree on ``names``, the first being its root. Each hangs from its nearest kept ancestor."""
        kept, rest = self.index(*names), self.rest_positions()
        parents, offsets = [-1], [(0.0, 0.0, 0.0)]
        for joint in kept[1:]:
            ancestor = next((j for j in reversed(self.chains[joint][:-1]) if j in kept), kept[0])
            x, y, z = (rest[joint] - rest[ancestor]).tolist()
            parents.append(kept.index(ancestor))
            offsets.append((x, y, z))
        return Skeleton(tuple(names), tuple(parents), tuple(offsets))

    def graph(self) -> "Data":
        """The undirected PyG graph: ``pos`` is the rest pose, ``edge_attr`` the bone lengths."""
        from torch_geometric.data import Data
        from torch_geometric.utils import to_undirected

        edges = to_undirected(torch.tensor([list(self.parents[1:]), list(range(1, len(self)))]))
        pos = self.rest_positions()
        return Data(edge_index=edges, edge_attr=(pos[edges[0]] - pos[edges[1]]).norm(dim=-1), pos=pos)


def _smpl_tree() -> Skeleton:
    # In SMPL's joint order. A row that starts with "left_" is followed by its mirror image.
    rows: list[tuple[str, str | None, Vector]] = [
        ("pelvis", None, (0.0, 0.0, 0.0)),
        ("left_hip", "pelvis", (0.06, -0.09, -0.02)),
        ("spine1", "pelvis", (0.0, 0.12, -0.04)),
        ("left_knee", "left_hip", (0.04, -0.385, 0.0)),
        ("spine2", "spine1", (0.0, 0.14, 0.03)),
        ("left_ankle", "left_knee", (-0.02, -0.425, -0.04)),
        ("spine3", "spine2", (0.0, 0.06, 0.0)),
        ("left_foot", "left_ankle", (0.04, -0.06, 0.13)),
        ("neck", "spine3", (0.0, 0.21, -0.03)),
        ("left_collar", "spine3", (0.08, 0.11, -0.02)),
        ("head", "neck", (0.0, 0.09, 0.05)),
        ("left_shoulder", "left_collar", (0.12, 0.05, -0.01)),
        ("left_elbow", "left_shoulder", (0.26, -0.015, -0.03)),
        ("left_wrist", "left_elbow", (0.27, 0.01, -0.01)),
        ("left_hand", "left_wrist", (0.09, -0.01, -0.01)),
    ]
    joints: dict[str, tuple[str | None, Vector]] = {}
    for name, parent, (x, y, z) in rows:
        joints[name] = (parent, (x, y, z))
        if parent is not None and opposite(name) != name:
            joints[opposite(name)] = (opposite(parent), (-x, y, z))
    names = tuple(joints)
    parents = tuple(-1 if parent is None else names.index(parent) for parent, _ in joints.values())
    return Skeleton(names, parents, tuple(offset for _, offset in joints.values()))


SKELETON = _smpl_tree()
"""SMPL's 24 joints, with the built-in body's proportions."""

_OUTER = ("ankle", "foot", "wrist", "hand")
CORE_NAMES = tuple(name for name in SKELETON.names[1:] if not name.endswith(_OUTER))
CORE = SKELETON.index(*CORE_NAMES)
"""The 15 joints whose rotations are estimated. The others keep the identity as their local rotation."""

FEET = SKELETON.index("left_foot", "right_foot")
SIP_JOINTS = SKELETON.index("left_hip", "right_hip", "left_shoulder", "right_shoulder")


def joint_index(*names: str, core: bool = False) -> list[int]:
    """The places of the named joints among the 24, or among the 15 ``core`` joints."""
    known = CORE_NAMES if core else SKELETON.names
    for name in names:
        check_choice("core joint" if core else "joint", name, known)
    return [known.index(name) for name in names]
