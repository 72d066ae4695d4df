"""What an entry returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

Map = tuple[Tensor, Sequence[str], Sequence[str] | None]
"""A matrix, with the names of its rows and of its columns; None if the columns are frames."""


@dataclass(kw_only=True)
class Pose:
    """Estimated motion. The leading axes are (batch, time), or (time,), or none for one frame."""

    rotations: Tensor  # (..., joints, 3, 3), local; the root's is its orientation in the world
    joints: Tensor  # (..., joints, 3) in world axes; the pelvis is at ``translation``, or else the origin
    translation: Tensor | None = None  # (..., 3), from entries that estimate it

    def map(self, function: Callable[[Tensor], Tensor]) -> "Pose":
        """Apply ``function`` to each tensor."""
        translation = None if self.translation is None else function(self.translation)
        return Pose(rotations=function(self.rotations), joints=function(self.joints), translation=translation)

    def moved_to(self, translation: Tensor) -> "Pose":
        """The same posture, with the pelvis at ``translation``."""
        shift = translation if self.translation is None else translation - self.translation
        return Pose(
            rotations=self.rotations, joints=self.joints + shift[..., None, :], translation=translation
        )

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> "Pose":
        return self.map(lambda tensor: tensor[index])

    @staticmethod
    def cat(poses: Sequence["Pose"], dim: int = 0) -> "Pose":
        """Join along a leading axis."""
        translations = [pose.translation for pose in poses if pose.translation is not None]
        return Pose(
            rotations=torch.cat([pose.rotations for pose in poses], dim),
            joints=torch.cat([pose.joints for pose in poses], dim),
            translation=torch.cat(translations, dim) if translations else None,
        )
