"""Writing BVH: y up, centimetres, a T-pose at rest, and the joint names that animation tools map unaided."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from torch import Tensor

from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import atomic

_TRUNK = {"pelvis": "Hips", "spine1": "Spine", "spine2": "Spine1", "spine3": "Spine2"}
_SIDED = {
    "hip": "UpLeg", "knee": "Leg", "ankle": "Foot", "foot": "ToeBase", "collar": "Shoulder",
    "shoulder": "Arm", "elbow": "ForeArm", "wrist": "Hand", "hand": "FingerBase",
}  # fmt: skip
NAMES = {
    name: _TRUNK.get(name) or name.partition("_")[0].title() + _SIDED.get(name.partition("_")[2], "")
    for name in SKELETON.names
}
"""Our joints' names in a written file."""

_TIPS = {
    "head": (0.0, 0.17, 0.0),
    "left_foot": (0.0, 0.0, 0.06),
    "right_foot": (0.0, 0.0, 0.06),
    "left_hand": (0.08, 0.0, 0.0),
    "right_hand": (-0.08, 0.0, 0.0),
}
_ORDER = sorted(range(len(SKELETON)), key=SKELETON.chains.__getitem__)  # depth first
_CHUNK, _DECIMALS = 2048, 4


def write_bvh(path: Path, rotations: Tensor, translation: Tensor, offsets: Tensor, fps: float) -> None:
    """Write local ``rotations`` (T, 24, 3, 3) and the pelvis's path (T, 3) on (24, 3) bones, in metres."""
    lines = ["HIERARCHY", *_joint_lines(0, offsets.tolist())]
    lines += ["MOTION", f"Frames: {len(rotations)}", f"Frame Time: {1 / fps:.8f}", ""]
    with atomic(path) as partial, partial.open("wb") as file:
        file.write("\n".join(lines).encode())
        previous = np.zeros((1, len(SKELETON), 3))
        for local, positions in zip(rotations.split(_CHUNK), translation.split(_CHUNK), strict=True):
            angles = _unwrap(_zxy_angles(local.numpy(force=True)[:, _ORDER].astype(float)), previous)
            previous = angles[-1:]
            rows = np.hstack(
                [positions.numpy(force=True) * 100.0, np.degrees(angles).reshape(len(angles), -1)]
            )
            if not (np.abs(rows) < 1e12).all():
                raise UserError(f"{path} was not written: the motion has values that are not finite.")
            file.write(_as_text(rows))


def _joint_lines(joint: int, offsets: list[list[float]]) -> Iterator[str]:
    def offset(metres: list[float] | tuple[float, ...]) -> str:
        return "OFFSET " + " ".join(f"{100 * value:.4f}" for value in metres)

    name, rotation_channels = SKELETON.names[joint], "Zrotation Xrotation Yrotation"
    if joint == 0:
        inside = [offset([0, 0, 0]), f"CHANNELS 6 Xposition Yposition Zposition {rotation_channels}"]
    else:
        inside = [offset(offsets[joint]), f"CHANNELS 3 {rotation_channels}"]
    for child, parent in enumerate(SKELETON.parents):
        if parent == joint:
            inside += _joint_lines(child, offsets)
    if name in _TIPS:
        inside += ["End Site", "{", "\t" + offset(_TIPS[name]), "}"]
    yield from (f"{'JOINT' if joint else 'ROOT'} {NAMES[name]}", "{", *("\t" + line for line in inside), "}")


def _zxy_angles(m: np.ndarray) -> np.ndarray:
    """(z, x, y) with m = Rz Rx Ry. y is solved for last, so the result is exact in gimbal lock too."""
    cos_x = np.hypot(m[..., 0, 1], m[..., 1, 1])
    z = np.where(cos_x > 1e-6, np.arctan2(-m[..., 0, 1], m[..., 1, 1]), 0.0)
    cos, sin = np.cos(z), np.sin(z)
    y = np.arctan2(cos * m[..., 0, 2] + sin * m[..., 1, 2], cos * m[..., 0, 0] + sin * m[..., 1, 0])
    return np.stack([z, np.arctan2(m[..., 2, 1], cos_x), y], axis=-1)


def _unwrap(angles: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Equivalent Euler angles without flips or wraps, which would show when a player interpolates."""

    def wrapped(step: np.ndarray) -> np.ndarray:
        return step - math.tau * np.rint(step / math.tau)

    equivalent = angles * [1, -1, 1] + math.pi
    before = np.concatenate([previous, angles[:-1]])
    flips = np.abs(wrapped(equivalent - before)).sum(-1) < np.abs(wrapped(angles - before)).sum(-1)
    chosen = np.where(np.logical_xor.accumulate(flips)[..., None], equivalent, angles)
    return previous + wrapped(np.diff(chosen, axis=0, prepend=previous)).cumsum(0)


def _as_text(rows: np.ndarray) -> bytes:
    """Lines of fixed-point numbers, built digit by digit: several times as fast as formatting each."""
    remaining = np.rint(np.abs(rows) * 10**_DECIMALS).astype(np.int64)
    digits = max(len(str(remaining.max(initial=0))), _DECIMALS + 1)
    cells = np.zeros((*rows.shape, digits + 3), np.uint8)  # sign, digits with a point, separator; 0 is unused
    cells[..., 0] = ((rows < 0) & (remaining > 0)) * ord("-")
    cells[..., -1], cells[:, -1, -1], cells[..., -2 - _DECIMALS] = ord(" "), ord("\n"), ord(".")
    for place in range(digits):
        higher = remaining // 10
        digit = remaining - 10 * higher + ord("0")
        cells[..., -2 - place - (place >= _DECIMALS)] = (
            digit if place <= _DECIMALS else digit * (remaining > 0)
        )
        remaining = higher
    return cells.tobytes().replace(b"\0", b"")
