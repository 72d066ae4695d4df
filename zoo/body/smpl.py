"""The SMPL body. Its numbers come from a licensed file, which ``zoo.formats.smpl`` reads."""

import hashlib
from typing import NamedTuple

from torch import Tensor

from zoo.body.body import SITES, Body, site_joints, skin
from zoo.body.kinematics import positions, to_global
from zoo.body.mannequin import Mesh
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON

VERTICES = 6890
SENSOR_VERTICES = {
    "left_forearm": 1961,
    "right_forearm": 5424,
    "left_shin": 1176,
    "right_shin": 4662,
    "head": 411,
    "pelvis": 3021,
}
"""Where the papers put the six sensors. The other sites keep the built-in body's places on their bones."""


class Figure(NamedTuple):
    """What sensors need of a model: its 24 joints, then its six sensor vertices."""

    mean: Tensor  # (30, 3)
    directions: Tensor  # (30, 3, components)
    weights: Tensor  # (6, 24)

    def points(self, shape: Tensor | None) -> tuple[Tensor, Tensor]:
        """Joints and sensor vertices at rest, relative to the pelvis."""
        points = self.mean
        if shape is not None:
            count = min(len(shape), self.directions.shape[-1])
            points = points + self.directions[..., :count] @ shape[:count].to(points)
        points = points - points[0]
        return points[: len(SKELETON)], points[len(SKELETON) :]


class Smpl(Body):
    """Its joints and mesh are those of the mean shape, without pose blend shapes.

    Synthetic sensors follow a clip's own shape; on the model ``female``, if given, for a female subject.
    """

    name = "smpl"

    def __init__(self, figure: Figure, mesh: Mesh, female: Figure | None = None) -> None:
        super().__init__(_offsets(figure.points(None)[0]), mesh)
        self._figure, self._female = figure, female or figure

    @property
    def fingerprint(self) -> str:
        content = b"".join(tensor.numpy().tobytes() for tensor in (*self._figure, *self._female))
        return f"smpl-{hashlib.sha256(content).hexdigest()[:16]}"

    def shaped_offsets(self, shape: Tensor | None, gender: str | None = None) -> Tensor:
        return _offsets(self._of(gender).points(shape)[0])

    def site_positions(self, local: Tensor, shape: Tensor | None = None, gender: str | None = None) -> Tensor:
        figure, world, bones = self._of(gender), to_global(local), site_joints(list(SITES))
        joints, vertices = (points.to(local) for points in figure.points(shape))
        places = local.new_tensor([place for _, place in SITES.values()])
        sites = positions(world, _offsets(joints))[..., bones, :] + rotate(world[..., bones, :, :], places)
        on_mesh = [list(SITES).index(name) for name in SENSOR_VERTICES]
        sites[..., on_mesh, :] = skin(local, joints, vertices, figure.weights.to(local))
        return sites

    def _of(self, gender: str | None) -> Figure:
        return self._female if gender == "female" else self._figure


def _offsets(joints: Tensor) -> Tensor:
    return joints - joints[[0, *SKELETON.parents[1:]]]
