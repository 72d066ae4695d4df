"""Acclaim motion files (AMC), and their mapping to the common skeleton."""

import math
import re
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import read_text
from zoo.formats.motion.asf import Asf, fixed_axes, read_asf
from zoo.formats.motion.base import Motion
from zoo.formats.retarget.transfer import LIMBS, retarget

DEFAULT_FPS = 120.0
MAX_BYTES = 512 << 20

_TRUNK = {
    "pelvis": "root",
    "spine1": "lowerback",
    "spine2": "upperback",
    "spine3": "thorax",
    "neck": "lowerneck",
    "head": "head",
}
_SIDED = {
    "hip": "femur",
    "knee": "tibia",
    "ankle": "foot",
    "foot": "toes",
    "collar": "clavicle",
    "shoulder": "humerus",
    "elbow": "wrist",  # continues the radius, and carries the forearm's twist
    "wrist": "hand",
    "hand": "fingers",
}
_BONES = {name: _TRUNK.get(name) or name[0] + _SIDED[name.partition("_")[2]] for name in SKELETON.names}
_FRAME_NUMBER = re.compile(r"(?m)^[^\S\n]*\d+[^\S\n]*$")


def find_skeleton(path: Path) -> Path | None:
    """The ASF in the same folder whose name is the longest prefix of the AMC's, or else the only one there.

    The lone skeleton of another CMU or HDM05 subject is not used, as it would silently give wrong limbs.
    """
    found = [file for file in path.parent.iterdir() if file.suffix.lower() == ".asf" and file.name[0] != "."]
    stem = path.stem.lower()
    named = [file for file in found if re.match(re.escape(file.stem.lower()) + r"($|[\W_])", stem)]
    if named:
        return max(named, key=lambda file: len(file.stem))
    return found[0] if len(found) == 1 and not re.match(r"\d+_\d+$|hdm_", stem) else None


def read_amc(path: Path, skeleton: Path | None = None, fps: float = DEFAULT_FPS) -> Motion:
    """Read a take. The format has no rate, so ``fps`` gives it."""
    skeleton = skeleton or find_skeleton(path)
    if skeleton is None:
        wanted = "_".join(path.stem.split("_")[: 2 if path.stem.lower().startswith("hdm_") else 1])
        raise UserError(f"{path}: its skeleton file is missing. Put {wanted}.asf beside it.")
    asf = read_asf(skeleton)
    missing = sorted(set(_BONES.values()) - set(asf.bones))
    if missing:
        raise UserError(f"{skeleton}: not a CMU-style skeleton; it lacks {', '.join(missing[:5])}.")
    world, translation = read_bone_rotations(path, asf)
    directions = {name: asf.bones[_BONES[name]].vector for name in LIMBS}
    rotations = retarget(torch.stack([world[bone] for bone in _BONES.values()], dim=1), directions)
    return Motion(rotations, translation, fps)


def read_bone_rotations(path: Path, asf: Asf) -> tuple[dict[str, Tensor], Tensor]:
    """Each source bone's global rotation (T, 3, 3), and the root's position (T, 3) in metres."""
    text = read_text(path, MAX_BYTES).lower()
    text = re.sub(r"#.*", "", text)
    first = _FRAME_NUMBER.search(text)
    if first is None:
        raise UserError(f"{path}: no frames found, so this is not an AMC motion file.")
    header, frames = text[: first.start()], text[first.start() :]
    if asf.bones.keys() & re.findall(r"(?m)^[^\S\n]*(\S+)[^\S\n]+[-+.\d]", header):
        raise UserError(f"{path}: values come before the first frame number.")
    radians = 1.0 if ":radians" in header else math.pi / 180 if ":degrees" in header else asf.radians
    frames = frames.replace(",", ".")  # values are separated by white space, so a comma is a decimal one
    widths = {name: len(bone.channels) for name, bone in asf.bones.items() if bone.channels}
    values = _read_by_column(frames, widths) or _read_by_line(path, frames, widths, header.count("\n"))

    world: dict[str, Tensor] = {}
    for name, bone in asf.bones.items():
        rotation_channels = [i for i, channel in enumerate(bone.channels) if channel[0] == "r"]
        if rotation_channels:
            axes = "".join(bone.channels[i][1] for i in rotation_channels)
            rotation = (
                bone.axis @ fixed_axes(axes, values[name][:, rotation_channels] * radians) @ bone.axis.T
            )
        else:
            rotation = torch.eye(3).expand(len(values["root"]), 3, 3)
        world[name] = rotation if bone.parent is None else world[bone.parent] @ rotation
    translation = torch.zeros(len(values["root"]), 3)
    for column, channel in enumerate(asf.bones["root"].channels):
        if channel[0] == "t":
            translation[:, "xyz".index(channel[1])] = values["root"][:, column] * asf.metres
    return world, translation


def _read_by_column(text: str, widths: dict[str, int]) -> dict[str, Tensor] | None:
    """The fast path, for a file whose frames all list the bones in one order. None for any other file."""
    words = text.split()
    period = 1 + len(widths) + sum(widths.values())
    count, extra = divmod(len(words), period)
    values, at = {}, 1
    try:
        if extra or (np.diff(np.array(words[::period], dtype=np.int64)) != 1).any():
            return None
        while at < period:
            name = words[at]
            if name in values or words[at::period].count(name) != count:
                return None
            columns = [words[at + 1 + i :: period] for i in range(widths[name])]
            values[name] = torch.from_numpy(np.array(columns, dtype=np.float32)).T
            at += 1 + widths[name]
    except (KeyError, ValueError, OverflowError):
        return None
    return values


def _read_by_line(path: Path, text: str, widths: dict[str, int], lines_before: int) -> dict[str, Tensor]:
    """Slower, but takes bones in any order and names the line at fault."""
    rows: dict[str, list[list[float]]] = {name: [] for name in widths}
    frame, count = 0, 0

    def check_complete() -> None:
        wrong = next((name for name, found in rows.items() if len(found) != count), None)
        if wrong is not None:
            raise UserError(f"{path}: frame {frame} does not have '{wrong}' once; is the file cut short?")

    for number, line in enumerate(text.split("\n"), start=lines_before + 1):
        name, *words = line.split() or [""]
        try:
            if name.isdecimal() and not words:
                check_complete()
                if count and int(name) != frame + 1:
                    raise UserError(f"{path}, line {number}: frame {name} follows frame {frame}.")
                frame, count = int(name), count + 1
            elif name in widths and len(words) == widths[name]:
                rows[name].append([float(word) for word in words])
            elif name:
                expected = f"{widths[name]} values" if name in widths else "no such bone"
                raise UserError(f"{path}, line {number}: '{line.strip()[:40]}', but the ASF has {expected}.")
        except UserError:
            raise
        except ValueError as error:
            raise UserError(f"{path}, line {number}: '{line.strip()[:40]}' is not all numbers.") from error
    check_complete()
    return {name: torch.tensor(found) for name, found in rows.items()}
