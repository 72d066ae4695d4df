"""The ``.npz`` of 3D joints that ``predict`` writes for a capture. docs/own-cameras.md lists its arrays."""

from pathlib import Path

import numpy as np
from torch import Tensor

from zoo.body.bones import BONES
from zoo.files import atomic

FORMAT_VERSION = 1


def write_joints(
    path: Path, joints: Tensor, found: Tensor, reprojection: Tensor, first_frame: int, fps: float | None
) -> None:
    """Write (T, 16, 3) joints, where they were triangulated (T, 16), and each frame's error in pixels."""
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            format_version=FORMAT_VERSION,
            fps=np.nan if fps is None else float(fps),
            first_frame=first_frame,
            joint_names=BONES.names,
            joints=joints.numpy(),
            found=found.numpy(),
            reprojection_px=reprojection.numpy(),
        )
