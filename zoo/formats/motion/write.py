"""Writing a motion in the format that its path's suffix names."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor

from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import check_new
from zoo.formats.motion.angles import holds_angles, write_angles
from zoo.formats.motion.bvh_writer import write_bvh
from zoo.formats.motion.npz import write_npz
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS

SUFFIXES = (".npz", ".bvh", ".glb", ".csv")
_SOLE_HEIGHT = 0.02  # metres below the toe joints


def check_output(path: Path, overwrite: bool, suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse an unknown suffix or a path that is taken. Call it before the work."""
    if path.suffix.lower() not in suffixes:
        raise UserError(f"output={path} must end in {' or '.join(suffixes)}.")
    check_new(path, overwrite)


def check_not_a_recording(output: Path, source: Path) -> None:
    """Refuse to replace a table of readings in a recording's folder, even with ``overwrite=true``."""
    inside = output.resolve().is_relative_to(source.resolve())
    if inside and output.suffix.lower() == ".csv" and output.is_file() and not holds_angles(output):
        raise UserError(f"output={output} is one of the recording's own files. Choose another name.")


def check_readable(path: Path) -> None:
    """Refuse, as an input, the formats that are only written."""
    if holds_angles(path):
        raise UserError(
            f"{path} is a table of joint angles, which imu-zoo writes but does not read. Give the recording "
            "or the motion file that it was made from."
        )
    if path.suffix.lower() == ".glb" and path.is_file():
        raise UserError(
            f"{path}: imu-zoo writes glTF but does not read it. Export it as BVH, or give the file that it "
            "was made from."
        )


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
    scale: float = 1.0,
    measured_angles: Mapping[str, Tensor] | None = None,
) -> None:
    """Write 60 Hz local ``rotations`` (T, 24, 3, 3) on the bones ``offsets`` (24, 3), atomically.

    Without a ``translation`` the pelvis stays at the origin in an ``.npz``, and else at standing height.
    Only an ``.npz`` keeps the readings, which are those of ``sensors``; ``measured`` names the real ones.
    A ``.glb`` has the built-in body times ``scale``, whatever the ``offsets``. A ``.csv`` has joint angles,
    with the flags of ``measured_angles``.
    """
    check_output(path, overwrite=True)
    if path.suffix.lower() == ".csv":
        return write_angles(path, rotations, FPS, measured_angles)
    if path.suffix.lower() == ".glb":
        from zoo.formats.motion.glb import write_glb  # its library is slow to import

        return write_glb(path, rotations, translation, scale, FPS)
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
