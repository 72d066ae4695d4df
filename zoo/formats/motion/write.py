"""Writing a motion in the format that its path's suffix names."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import check_new
from zoo.formats.motion.bvh_writer import write_bvh
from zoo.formats.motion.npz import write_npz
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

SUFFIXES = (".npz", ".bvh")
_SOLE_HEIGHT = 0.02  # metres below the toe joints


def check_output(path: Path, overwrite: bool, suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse an unknown suffix or a path that is taken. Call it before the work."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"output={path} must end in {' or '.join(suffixes)}.")
    check_new(path, overwrite)


def write_motion(
    path: Path,
    *,
    rotations: Tensor,
    translation: Tensor | None,
    offsets: Tensor,
    orientation: Tensor,
    acceleration: Tensor,
    sensors: Sequence[str] = SENSORS,
    measured: Sequence[str] = (),
    keep: bool = False,
) -> None:
    """Write 60 Hz local ``rotations`` (T, 24, 3, 3) on the bones ``offsets`` (24, 3), atomically.

    Without a ``translation`` the pelvis stays at the origin in an ``.npz``, and at standing height in a BVH.
    Only an ``.npz`` keeps the readings, which are those of ``sensors``; ``measured`` names the real ones.
    """
    check_output(path, overwrite=True)
    offsets = offsets.to(rotations)
    root_path = rotations.new_zeros(len(rotations), 3) if translation is None else translation.to(rotations)
    if path.suffix.lower() == ".bvh":
        if translation is None:
            leg = SKELETON.chains[SKELETON.names.index("left_foot")][1:]
            root_path[:, 1] = _SOLE_HEIGHT - offsets[list(leg), 1].sum()
        write_bvh(path, rotations, root_path, offsets, FPS)
        return
    joints = torch.cat([positions(to_global(part), offsets) for part in rotations.split(8192)])
    write_npz(
        path,
        rotations=rotations,
        translation=root_path,
        joints=joints.add_(root_path[:, None]),
        orientation=orientation,
        acceleration=acceleration,
        sensors=sensors,
        measured=measured,
        keep=keep,
        has_translation=translation is not None,
    )
