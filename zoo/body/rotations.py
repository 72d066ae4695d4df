"""The few rotation helpers that roma lacks. All take any leading dimensions."""

import math

import numpy as np
import roma
import torch
from torch import Tensor, nn


def to_6d(rotation: Tensor) -> Tensor:
    """(..., 3, 3) to (..., 6): the first column, then the second."""
    return rotation[..., :2].mT.flatten(-2)


def from_6d(values: Tensor) -> Tensor:
    """(..., 6) to (..., 3, 3) by Gram-Schmidt."""
    return roma.special_gramschmidt(values.unflatten(-1, (2, 3)).mT, epsilon=1e-12)


def nearest_rotation(matrix: Tensor) -> Tensor:
    """The rotation closest to each (..., 3, 3) matrix. Non-finite matrices give NaN.

    Its quaternion is the leading eigenvector of Davenport's 4 x 4 matrix, found here by repeated squaring.
    Unlike an SVD, that exports to ONNX.
    """
    scaled = nn.functional.normalize(matrix.reshape(-1, 9), dim=-1)
    forms = matrix.new_tensor(_QUADRATIC_FORMS)
    # The batch is the last axis: products of 4 x 4 matrices are far faster as elementwise arithmetic.
    shift = math.sqrt(3) * torch.eye(4).to(matrix)[..., None]  # leaves no negative eigenvalue
    power = (forms.T @ scaled.T).view(4, 4, -1) + shift
    for _ in range(5):
        power = power / power.square().sum((0, 1)).sqrt()
        for _ in range(3):
            power = (power[:, :, None] * power[:, None]).sum(0)
    rows = power.permute(2, 0, 1).contiguous()
    longest = rows.square().sum(2, keepdim=True).argmax(1, keepdim=True)
    quaternion = _unit(rows.gather(1, longest.expand(-1, 1, 4)))
    return ((quaternion.mT * quaternion).flatten(1) @ forms.T).view(matrix.shape)


def _quadratic_forms() -> np.ndarray:
    """(9, 16): a rotation's entries as quadratic forms of its quaternion (w, x, y, z)."""
    forms = np.zeros((3, 3, 4, 4))
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        forms[i, i] = np.diag([1 if part in (0, i + 1) else -1 for part in range(4)])
        for row, column, sign in ((i, j, -1), (j, i, 1)):
            forms[row, column, [i + 1, j + 1], [j + 1, i + 1]] = 1
            forms[row, column, [0, k + 1], [k + 1, 0]] = sign
    return forms.reshape(9, 16)


_QUADRATIC_FORMS = _quadratic_forms()


def rotate(rotation: Tensor, vector: Tensor) -> Tensor:
    """Apply (..., 3, 3) to (..., 3), with broadcasting."""
    return (rotation * vector.unsqueeze(-2)).sum(-1)


def about(axis: str, angle: Tensor) -> Tensor:
    """(..., 3, 3) rotations by ``angle`` radians about ``"x"``, ``"y"`` or ``"z"``."""
    i = "xyz".index(axis)
    j, k = (i + 1) % 3, (i + 2) % 3
    matrix = angle.new_zeros((*angle.shape, 3, 3))
    matrix[..., i, i] = 1
    matrix[..., j, j] = matrix[..., k, k] = angle.cos()
    matrix[..., k, j] = angle.sin()
    matrix[..., j, k] = -angle.sin()
    return matrix


def turn_onto(start: Tensor, end: Tensor) -> Tensor:
    """The smallest rotation that turns direction ``start`` onto ``end``; (..., 3) to (..., 3, 3).

    It is built from two reflections, so it is exact, with finite gradients, for parallel directions.
    Opposite directions have no smallest rotation: they get a half turn about some perpendicular axis.
    """
    start, end = torch.broadcast_tensors(_unit(start), _unit(end))
    eye = torch.eye(3, dtype=start.dtype, device=start.device)
    bisector = start + end
    antiparallel = bisector.square().sum(-1, keepdim=True) < 1e-4
    perpendicular = _unit(torch.linalg.cross(start, eye[start.abs().argmin(-1)]))
    # Near a half turn, go by way of a perpendicular direction: start + end has lost its precision there.
    first = _reflection(perpendicular, eye).where(antiparallel[..., None], _reflection(start, eye))
    second = _reflection(_unit((start - end).where(antiparallel, bisector)), eye)
    return second @ first


def _unit(vector: Tensor) -> Tensor:
    return nn.functional.normalize(vector, dim=-1)


def _reflection(normal: Tensor, eye: Tensor) -> Tensor:
    return eye - 2 * normal.unsqueeze(-1) * normal.unsqueeze(-2)


def slerp(start: Tensor, end: Tensor, fraction: Tensor) -> Tensor:
    """The (..., 3, 3) rotations that lie ``fraction`` (...) of the way from ``start`` to ``end``."""
    return start @ roma.rotvec_to_rotmat(roma.rotmat_to_rotvec(start.mT @ end) * fraction.unsqueeze(-1))


def angle_between(first: Tensor, second: Tensor) -> Tensor:
    """Geodesic distance in radians, accurate near zero."""
    return roma.rotmat_geodesic_distance(first, second)
