"""Acclaim skeleton files (ASF), as CMU and HDM05 publish them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from zoo.body.rotations import about
from zoo.errors import UserError
from zoo.files import read_text

MAX_BYTES = 1 << 20
_CHANNELS = ("tx", "ty", "tz", "rx", "ry", "rz")


@dataclass
class Bone:
    parent: str | None
    vector: Tensor  # from its start to its tip in the rest pose, metres
    axis: Tensor  # (3, 3), the frame in which its channels rotate
    channels: tuple[str, ...]


@dataclass
class Asf:
    bones: dict[str, Bone]  # parents first, starting with "root"
    metres: float  # per length unit
    radians: float  # per angle unit


def read_asf(path: Path) -> Asf:
    """Parse a skeleton. Names are lower-cased."""
    text = re.sub(r"#.*", "", read_text(path, MAX_BYTES).lower())
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    pieces = re.split(r"(?m)^[^\S\n]*:(\w+)", text)
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    for name in ("root", "bonedata", "hierarchy"):
        if name not in sections:
            raise UserError(f"{path}: no ':{name}' section, so this is not a whole ASF skeleton.")
    try:
        return _parse(sections)
    except KeyError as error:
        raise UserError(f"{path}: the ASF skeleton lacks {error}.") from error
    except (ValueError, IndexError) as error:
        raise UserError(f"{path}: malformed ASF skeleton ({error}).") from error


def fixed_axes(axes: str, angles: Tensor) -> Tensor:
    """Rotations (..., 3, 3) from extrinsic Euler ``angles`` (..., len(axes)) about the given ``axes``."""
    result = about(axes[0], angles[..., 0])
    for column, axis in enumerate(axes[1:], start=1):
        result = about(axis, angles[..., column]) @ result
    return result


def _parse(sections: dict[str, str]) -> Asf:
    units = _fields(sections.get("units", ""))
    per_inch = float(units.get("length", ["1"])[0])
    if not 0 < per_inch < math.inf:
        raise ValueError(f"its length unit is {per_inch}")
    metres = 0.0254 / per_inch
    radians = 1.0 if units.get("angle", ["deg"])[0].startswith("rad") else math.pi / 180

    def bone(parent: str | None, vector: Tensor, angles: list[str], order: str, channels: list[str]) -> Bone:
        if sorted(order) != ["x", "y", "z"] or not set(channels) <= set(_CHANNELS):
            raise ValueError(f"axis order '{order}' with channels '{' '.join(channels)}' is not supported")
        ordered_angles = _vector(angles)[["xyz".index(axis) for axis in order]] * radians
        return Bone(parent, vector, fixed_axes(order, ordered_angles), tuple(channels))

    root = _fields(sections["root"])
    orientation = root.get("orientation", ["0"] * 3)
    bones = {"root": bone(None, torch.zeros(3), orientation, root.get("axis", ["xyz"])[0], root["order"])}
    blocks = map(_fields, re.split(r"\bbegin\b", sections["bonedata"])[1:])
    described = {block["name"][0]: block for block in blocks}
    children: dict[str, list[str]] = {}
    for parent, *below in filter(None, map(str.split, sections["hierarchy"].splitlines())):
        children.setdefault(parent, []).extend(below)
    order = ["root"]
    for parent in order:
        for name in children.get(parent, []):
            if name in bones:
                raise ValueError(f"bone '{name}' has two parents")
            block = described[name]
            vector = _vector(block["direction"]) * float(block["length"][0]) * metres
            bones[name] = bone(parent, vector, block["axis"][:3], block["axis"][3], block.get("dof", []))
            order.append(name)
    return Asf(bones, metres, radians)


def _fields(text: str) -> dict[str, list[str]]:
    return {words[0]: words[1:] for words in map(str.split, text.splitlines()) if words}


def _vector(words: list[str]) -> Tensor:
    if len(words) != 3:
        raise ValueError(f"'{' '.join(words)}' is not three numbers")
    return torch.tensor([float(word) for word in words])
