"""The BVH parser and its forward kinematics. ``bvh.py`` maps the joints to ours."""

import logging
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from zoo.body.rotations import about
from zoo.errors import UserError
from zoo.files import read_text

MAX_JOINTS = 4000
MAX_DEPTH = 200
_MAX_HEADER = 4 << 20
_RATES = (10, 12, 15, 20, 24, 25, 30, 40, 48, 50, 60, 72, 75, 80, 90, 96, 100, 120, 125, 144, 150, 180, 240)
_MOTION = re.compile(r"(?i)(?<!\S)motion\s+frames\s*:?\s*(\d+)\s+frame\s*time\s*:?\s*(\S+)")

log = logging.getLogger(__name__)


@dataclass
class Joint:
    name: str  # empty for an End Site
    parent: int  # -1 for a root
    offset: tuple[float, ...] = ()
    rotation_channels: list[tuple[str, int]] = field(default_factory=list)  # (axis, column), outermost first
    position_channels: list[tuple[int, int]] = field(default_factory=list)  # (axis, column)
    relative: bool = False  # its position channels add to the offset; usually they replace it


@dataclass
class Bvh:
    joints: list[Joint]  # parents first
    values: Tensor  # (T, channels)
    fps: float

    def ancestors(self, joint: int) -> list[int]:
        """``joint``, its parent, and so on up to the root."""
        chain = []
        while joint >= 0:
            chain.append(joint)
            joint = self.joints[joint].parent
        return chain

    def pose(self, values: Tensor, wanted: Collection[int] | None = None) -> tuple[Tensor, Tensor]:
        """Global rotations (T, J, 3, 3) and positions (T, J, 3) for rows of ``values``, in its own axes."""
        wanted = range(len(self.joints)) if wanted is None else wanted
        values = values.double()
        rotations = {-1: torch.eye(3).to(values).expand(len(values), 3, 3)}
        positions = {-1: values.new_zeros(len(values), 3)}
        for index in sorted({ancestor for joint in wanted for ancestor in self.ancestors(joint)}):
            joint = self.joints[index]
            translation = values.new_tensor(joint.offset).repeat(len(values), 1)
            for row, column in joint.position_channels:
                translation[:, row] = values[:, column] + joint.relative * joint.offset[row]
            rotation = rotations[joint.parent]
            positions[index] = positions[joint.parent] + (rotation @ translation[..., None])[..., 0]
            for axis, column in joint.rotation_channels:
                rotation = rotation @ about(axis, values[:, column].deg2rad())
            rotations[index] = rotation
        return torch.stack([rotations[j] for j in wanted], 1), torch.stack([positions[j] for j in wanted], 1)

    def zero_pose(self, values: Tensor) -> Tensor:
        """Positions (J, 3) with all rotations zero. A position channel is used only if it is constant."""
        row = values[:1].clone()
        for joint in self.joints:
            row[0, [column for _, column in joint.rotation_channels]] = 0
            columns = [column for _, column in joint.position_channels]
            if columns and (values[:, columns] - row[:, columns]).abs().max() > 0.01 * row[0, columns].norm():
                for axis, column in joint.position_channels:
                    row[0, column] = 0.0 if joint.relative else joint.offset[axis]
        return self.pose(row)[1][0]


def parse_bvh(path: Path) -> Bvh:
    """Read the tree and the frames."""
    text = read_text(path)
    motion = _MOTION.search(text, 0, _MAX_HEADER)
    if motion is None:
        raise UserError(
            f"{path}: no 'MOTION', 'Frames:' and 'Frame Time:' lines, so this is not a whole BVH."
        )
    try:
        joints, width = _hierarchy(text[: motion.start()])
        fps = _rate(motion[2].replace(",", "."))
        values = _frames(text, motion.end(), width)
    except ValueError as error:
        raise UserError(f"{path}: malformed BVH: {error}{'' if str(error).endswith('?') else '.'}") from error
    declared = int(motion[1][:18])
    if len(values) < declared - 1:  # some exporters count one too many
        raise UserError(
            f"{path}: has {len(values)} of its {declared} frames; is it cut short? "
            "If that is intended, correct its 'Frames:' line."
        )
    if len(values) != declared:
        log.warning(f"{path}: says 'Frames: {declared}' but has {len(values)}; all of them are read.")
    for joint in joints:
        channels = np.array([values[0, column] for _, column in joint.position_channels])
        offset = np.array([joint.offset[row] for row, _ in joint.position_channels])
        joint.relative = bool(np.linalg.norm(channels) < np.linalg.norm(channels - offset))
    return Bvh(joints, torch.from_numpy(values), fps)


def _hierarchy(text: str) -> tuple[list[Joint], int]:
    text = re.sub(r"(?m)^[^\S\n]*(#|//).*", "", text)
    start = re.search(r"(?i)\bhierarchy\s+(?=root\b)", text) or re.search(r"(?im)^[^\S\n]*(?=root\s)", text)
    if start is None:
        raise ValueError("it has no ROOT joint")
    words = iter(re.findall(r"[{}]|[^\s{}]+", text[start.end() :]))
    joints: list[Joint] = []
    open_joints, width = [-1], 0
    for word in words:
        key = word.lower()
        if key in ("root", "joint", "end", "endsite") and (key == "root") == (len(open_joints) == 1):
            name = " ".join(iter(lambda: next(words, "{"), "{")).strip('"')
            joints.append(Joint("" if key[0] == "e" else name or f"#{len(joints)}", open_joints[-1]))
            open_joints.append(len(joints) - 1)
            if len(joints) > MAX_JOINTS or len(open_joints) > MAX_DEPTH:
                raise ValueError(f"it is over the limit of {MAX_JOINTS} joints or of {MAX_DEPTH} levels")
        elif len(open_joints) == 1:
            raise ValueError(f"'{word[:40]}' stands outside the ROOT's braces")
        elif key == "}":
            if not joints[open_joints.pop()].offset:
                raise ValueError("a joint has no OFFSET")
        elif key == "offset":
            joints[open_joints[-1]].offset = tuple(_number(next(words, ""), "OFFSET") for _ in range(3))
        elif key == "channels":
            width = _channels(words, joints[open_joints[-1]], width)
        else:
            raise ValueError(f"unexpected '{word[:40]}' in joint '{joints[open_joints[-1]].name[:40]}'")
    if len(open_joints) > 1:
        raise ValueError(f"the braces of joint '{joints[open_joints[-1]].name[:40]}' are not closed")
    if not width:
        raise ValueError("it has no CHANNELS")
    return joints, width


def _channels(words: Iterator[str], joint: Joint, first: int) -> int:
    count = _number(next(words, ""), "CHANNELS")
    if count not in range(10):
        raise ValueError(f"joint '{joint.name[:40]}' claims {count:g} channels")
    for column in range(first, first + int(count)):
        channel = next(words, "")
        known = re.fullmatch(r"([xyz])(rotation|position|scale)", channel.lower())
        if known is None:
            raise ValueError(f"'{channel[:40]}' in joint '{joint.name[:40]}' is not a channel")
        if known[2] == "rotation":
            joint.rotation_channels.append((known[1], column))
        elif known[2] == "position":
            joint.position_channels.append(("xyz".index(known[1]), column))
    return first + int(count)


def _number(word: str, where: str) -> float:
    try:
        value = float(word.rstrip(",").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise ValueError(f"'{word[:40]}' in {where} is not a finite number")
    return value


def _rate(written: str) -> float:
    """The frame rate. Frame times are often rounded (0.0083, 0.016), so a common rate that fits wins."""
    seconds = _number(written, "'Frame Time:'")
    if seconds <= 0:
        return 0.0  # refused later, unless the user gives a rate
    last_digit = 10.0 ** -len(written.partition(".")[2])
    usual = min(_RATES, key=lambda rate: abs(1 / rate - seconds))
    return float(usual) if abs(1 / usual - seconds) < min(last_digit, 0.045 * seconds) else 1 / seconds


def _frames(text: str, start: int, width: int) -> np.ndarray:
    def lines() -> Iterator[str]:
        for line in re.compile(r"[^\n]+").finditer(text, start):
            if line[0].strip() and not line[0].lstrip().startswith(("#", "//")):
                yield line[0].replace(",", " " if comma_separated else ".")

    comma_separated = text.find(".", start) >= 0  # beside decimal points, a comma can only separate values
    if next(lines(), None) is None:
        raise ValueError("it has no frames")
    try:
        values = np.loadtxt(lines(), np.float32, comments=None, ndmin=2)
    except ValueError:
        values = np.zeros((0, 0), np.float32)
    if values.shape[1] == width and np.isfinite(values).all():
        return values
    # Slower, but takes frames that are wrapped over several lines, and names the frame at fault.
    rows: list[np.ndarray] = []
    row: list[float] = []
    for line in lines():
        words = line.split()
        if len(row) + len(words) > width:
            raise ValueError(f"frame {len(rows)} has {len(row) or len(words)} values for {width} channels")
        row += [_number(word, f"frame {len(rows)}") for word in words]
        if len(row) == width:
            rows.append(np.array(row, np.float32))
            row = []
    if row:
        raise ValueError(f"frame {len(rows)} has {len(row)} values for {width} channels; is it cut short?")
    return np.stack(rows)
