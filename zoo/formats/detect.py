"""Recognising a motion file by its content."""

import re
from dataclasses import replace
from pathlib import Path

from zoo.errors import UserError
from zoo.files import check_file, decode
from zoo.formats import amc, mvnx, npz
from zoo.formats.motion import Motion


def read_motions(path: Path, fps: float | None = None) -> list[Motion]:
    """The sequences in a file of any known format. ``fps`` overrides the file's rate."""
    check_file(path, npz.MAX_BYTES)
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head.startswith(b"PK"):
        motions = [npz.read_npz(path)]
    elif "<mvnx" in decode(head):
        motions = [mvnx.read_mvnx(path)]
    elif re.search(r"(?im)^[^\S\n]*(:fully-specified|root\s+[-+.\d])", decode(head)):
        motions = [amc.read_amc(path)]
    else:
        raise UserError(f"{path}: not a motion file of a known format (ASF/AMC, imu-zoo .npz).")
    return motions if fps is None else [replace(motion, fps=fps) for motion in motions]
