"""Recognising a motion file by its content."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from zoo.errors import UserError, check_number
from zoo.files import check_file, decode
from zoo.formats import pickles
from zoo.formats.datasets import amass, dip, gaip, transpose
from zoo.formats.motion import amc, bvh, mvnx, npz
from zoo.formats.motion.base import MAX_FPS, MIN_FPS, Motion
from zoo.formats.motion.write import check_readable

KNOWN = "BVH, MVNX, ASF/AMC, AMASS, DIP-IMU, TotalCapture, TransPose or PNP .pt, GAIP .npy, imu-zoo .npz"

_OLD_TORCH = b"\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d|\}q")
_TEXTS = {
    "mvnx": re.compile(r"(?i)<(\w+:)?mvnx[\s>]"),
    "bvh": re.compile(r"(?i)\bhierarchy\s+root\b|\broot[^\S\n][^{\n]{0,200}\s{0,200}\{"),
    "asf": re.compile(r"(?im)^[^\S\n]{0,99}:bonedata"),
    "amc": re.compile(r"(?im)^[^\S\n]{0,99}(:fully-specified|root\s+[-+.,\d])"),
}


def format_of(path: Path) -> str | None:
    """The name of a file's format, from its first bytes; None if it is of no known one."""
    check_file(path, pickles.MAX_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(1 << 16)
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
            if any(name.endswith("/data.pkl") for name in names):
                return "pt"
            return "amass" if "poses.npy" in names else "npz" if "rotations.npy" in names else None
    except zipfile.BadZipFile as error:
        raise UserError(f"{path}: a damaged .npz or .pt file; is it cut short?") from error
    except OSError as error:
        raise UserError(f"{path}: cannot be read ({error.strerror}).") from error
    if head.startswith(b"\x93NUMPY"):
        return "gaip"
    if _PICKLE.match(head):
        return "pt" if _OLD_TORCH in head[:32] else "dip"
    text = decode(head)
    return next((name for name, pattern in _TEXTS.items() if pattern.search(text)), None)


def check_rig(path: Path, rig: bvh.BvhOptions) -> None:
    """Refuse options for a single file that its format would ignore."""
    if rig != bvh.BvhOptions() and format_of(path) != "bvh":
        raise UserError(f"joints, up and unit are for BVH files, and {path} is not one. Leave them out.")


def read_motions(path: Path, fps: float | None = None, rig: bvh.BvhOptions | None = None) -> list[Motion]:
    """The sequences in a file of any known format. ``fps`` overrides the file's rate; ``rig`` is for BVH."""
    if fps is not None:
        check_number("fps", fps, MIN_FPS, MAX_FPS)
    match format_of(path):
        case "bvh":
            motions = [bvh.read_bvh(path, rig)]
        case "mvnx":
            motions = [mvnx.read_mvnx(path)]
        case "amc":
            motions = [amc.read_amc(path)]
        case "npz":
            motions = [npz.read_npz(path)]
        case "amass":
            motions = [amass.read_amass(path, fps)]
        case "dip":
            motions = [dip.read_dip(path)]
        case "pt":
            motions = transpose.read_pt(path)
        case "gaip":
            motions = gaip.read_gaip(path)
        case "asf":
            raise UserError(f"{path} is a skeleton without motion. Give the .amc file that goes with it.")
        case _:
            check_readable(path)
            remedy = " Export it as BVH." if path.suffix.lower() in (".fbx", ".gltf", ".dae", ".mvn") else ""
            raise UserError(f"{path}: not a motion file of a known format ({KNOWN}).{remedy}")
    return motions if fps is None else [replace(motion, fps=fps) for motion in motions]
