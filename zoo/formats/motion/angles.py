"""The table of joint angles: a plain CSV with one header row, and a row for each frame."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from torch import Tensor

from zoo.body.angles import joint_angles
from zoo.files import atomic, decode
from zoo.formats.motion.checks import check_finite

FORMAT_VERSION = 1
VERSION_COLUMN = "joint_angles_version"
"""A column, because a comment line or a second header row would trip up pandas and spreadsheets."""

_CHUNK = 8192


def write_angles(path: Path, rotations: Tensor, fps: float, measured: Mapping[str, Tensor] | None) -> None:
    """Write the angles of local ``rotations`` (T, 24, 3, 3). ``measured`` has (T,) flags for each joint."""
    check_finite(path, rotations)
    parts = [joint_angles(part.detach().cpu().double()) for part in rotations.split(_CHUNK)]
    angles = {f"{name}_deg": np.degrees(np.concatenate([part[name] for part in parts])) for name in parts[0]}
    angles["pelvis_rotation_left_deg"] = np.unwrap(angles["pelvis_rotation_left_deg"], period=360)
    flags = {f"{joint}_measured": frames.numpy(force=True) for joint, frames in (measured or {}).items()}
    columns = {
        "time_s": np.arange(len(rotations)) / fps,
        **{name: values.round(2) + 0.0 for name, values in angles.items()},  # adding zero turns -0.0 into 0.0
        **flags,
        VERSION_COLUMN: np.full(len(rotations), FORMAT_VERSION),
    }
    formats = ["%.6f", *["%.2f"] * len(angles), *["%d"] * (len(flags) + 1)]
    with atomic(path) as partial, partial.open("w", encoding="ascii", newline="") as file:
        table = np.column_stack(list(columns.values()))
        np.savetxt(file, table, formats, delimiter=",", header=",".join(columns), comments="")


def holds_angles(path: Path) -> bool:
    """Whether a file is such a table, even after a spreadsheet has saved it in its own way."""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return VERSION_COLUMN in decode(file.read(1 << 14)).lower()
    return False
