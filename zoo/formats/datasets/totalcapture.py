"""The text files of raw TotalCapture (Trumble et al., 2017), in the project's axes and units."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo.body.body import SITES
from zoo.body.bones import BONES
from zoo.body.kinematics import to_global
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.files import read_text
from zoo.formats.motion.base import Motion
from zoo.formats.retarget.transfer import LIMBS, pelvis_path, retarget
from zoo.sensors.camera.model import Cameras
from zoo.sensors.imu import FPS, GRAVITY

INCH = 0.0254
WORLD = torch.tensor([[-1.0, 0, 0], [0, 1, 0], [0, 0, -1]])
BONE = torch.tensor([[-1.0, 0, 0], [0, 0, -1], [0, -1, 0]])
"""One of its global rotations R is WORLD R BONE in ours."""

_SIDED = {
    "hip": "UpLeg", "knee": "Leg", "ankle": "Foot", "foot": "Foot", "collar": "Shoulder", "shoulder": "Arm",
    "elbow": "ForeArm", "wrist": "Hand", "hand": "Hand",
}  # fmt: skip
JOINTS = {
    "pelvis": "Hips", "spine": "Spine", "spine1": "Spine1", "spine2": "Spine2", "spine3": "Spine3",
    "neck": "Neck", "head": "Head",
    **{f"{side}_{ours}": side.title() + own for side in ("left", "right") for ours, own in _SIDED.items()},
}  # fmt: skip
_LIMB_SENSORS = {"upper_arm": "UpArm", "forearm": "LowArm", "thigh": "UpLeg", "shin": "LowLeg"}
IMUS = {"head": "Head", "pelvis": "Pelvis"} | {
    f"{side}_{ours}": f"{side[0].upper()}_{theirs}"
    for side in ("left", "right")
    for ours, theirs in _LIMB_SENSORS.items()
}
_OPTIONAL_IMUS = {"sternum": "Sternum", "left_foot": "L_Foot", "right_foot": "R_Foot"}

_Rows = list[tuple[int, list[str]]]


def read_take(positions: Path, orientations: Path, sensors: Path, reference: Path, bones: Path) -> Motion:
    """The ground truth with the real sensors, cut to the shortest stream."""
    joints = read_joints(positions, SKELETON.names)
    world = WORLD @ _rotations(_columns(orientations, SKELETON.names, 4), orientations) @ BONE
    rows = [_by_sensor(path) for path in (sensors, reference, bones)]
    worn = [name for name in rows[0] if all(name in found for found in rows)]
    sensor_rows, reference_rows, bone_rows = ([found[name] for name in worn] for found in rows)
    sensor_orientation, specific_force = _read_sensors(sensors, sensor_rows)
    frames = min(len(joints), len(world), len(sensor_orientation))
    joints, world, sensor_orientation, specific_force = (
        stream[:frames] for stream in (joints, world, sensor_orientation, specific_force)
    )

    directions = {}
    for limb, end in LIMBS.items():
        start, stop = SKELETON.index(limb, end)
        directions[limb] = normalize(
            rotate(world[:, start].mT, joints[:, stop] - joints[:, start]).mean(0), dim=0
        )
    local = retarget(world, directions)
    corrections = world[0].mT @ to_global(local[0])  # from its bones to ours: the sensors need them too

    to_world = WORLD @ _read_calibration(reference, reference_rows) @ sensor_orientation
    orientation = to_world @ _read_calibration(bones, bone_rows).mT @ BONE
    acceleration = rotate(to_world, specific_force) - torch.tensor([0, GRAVITY, 0])
    measured = {
        name: (orientation[:, row] @ corrections[SKELETON.names.index(SITES[name][0])], acceleration[:, row])
        for row, name in enumerate(worn)
    }
    hips = joints[:, SKELETON.index("left_hip", "right_hip")].mean(1)
    return Motion(local, pelvis_path(hips, world[:, 0]), FPS, measured)


def read_joints(path: Path, names: Sequence[str] = BONES.names) -> Tensor:
    """(T, joints, 3) from ``gt_skel_gbl_pos.txt``."""
    return _columns(path, names, 3) * INCH @ WORLD.T


def read_cameras(path: Path) -> Cameras:
    """All the cameras in ``calibration.cal``."""
    values = torch.cat([_numbers(path, [row], len(row[1]))[0] for row in _rows(path)]).tolist()
    count, order = (int(value) for value in [*values, 0][:2])
    if count < 1 or order not in (0, 1, 2) or len(values) != 2 + count * (20 + order):
        raise UserError(f"{path}: not a whole TotalCapture camera calibration. Copy calibration.cal again.")
    cameras = []
    for row in np.reshape(values[2:], (count, -1)):
        (top, bottom, left, right), (fx, fy, cx, cy) = row[:4], row[4:8]
        rotation = row[-12:-3].reshape(3, 3) @ WORLD.numpy().T
        matrix, size = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], [right - left + 1, bottom - top + 1]
        cameras.append(Cameras.of(rotation, row[-3:], matrix, size, row[8:-12]))
        cameras[-1].check(f"{path}, camera {len(cameras)}")
    return Cameras.stack(cameras)


def _read_sensors(path: Path, sensors: list[_Rows]) -> tuple[Tensor, Tensor]:
    """Orientation (T, sensors, 3, 3) and acceleration (T, sensors, 3), as the sensors give them."""
    values = [_numbers(path, rows, 7, more=6) for rows in sensors]
    if max(map(len, values)) - (frames := min(map(len, values))) > 1:  # the last frame may be cut short
        raise UserError(f"{path}: its sensors have different numbers of frames. Copy the file again.")
    readings = torch.stack([part[:frames] for part in values], dim=1)
    return _rotations(roma.quat_wxyz_to_xyzw(readings[..., :4]), path), readings[..., 4:7]


def _read_calibration(path: Path, sensors: list[_Rows]) -> Tensor:
    return _rotations(torch.stack([_numbers(path, rows, 4)[0] for rows in sensors]), path)


def _by_sensor(path: Path) -> dict[str, _Rows]:
    known = IMUS | _OPTIONAL_IMUS
    found: dict[str, _Rows] = {name.lower(): [] for name in known.values()}
    for number, (name, *cells) in _rows(path):
        found.get(name.lower(), []).append((number, cells))
    for name in IMUS.values():
        if not found[name.lower()]:
            raise UserError(f"{path}: it has no sensor {name}. Copy the file again from TotalCapture.")
    return {ours: found[theirs.lower()] for ours, theirs in known.items() if found[theirs.lower()]}


def _columns(path: Path, names: Sequence[str], width: int) -> Tensor:
    (_, header), *rows = _rows(path)
    header = [name.lower() for name in header]
    for name in names:
        if JOINTS[name].lower() not in header:
            raise UserError(f"{path}: its first line does not name the joint {JOINTS[name]}. Copy it again.")
    if not rows:
        raise UserError(f"{path}: there are no frames.")
    values = _numbers(path, rows, width * len(header)).unflatten(1, (-1, width))
    return values[:, [header.index(JOINTS[name].lower()) for name in names]]


def _rows(path: Path) -> _Rows:
    rows = [
        (number, cells)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if (cells := line.split())
    ]
    if not rows:
        raise UserError(f"{path}: the file is empty.")
    return rows


def _numbers(path: Path, rows: _Rows, width: int, more: int = 0) -> Tensor:
    """The first ``width`` numbers of rows that have that many, or ``more`` beyond."""
    values = np.empty((len(rows), width), np.float32)
    for row, (number, cells) in enumerate(rows):
        try:
            if len(cells) not in (width, width + more):
                raise ValueError(f"{len(cells)} values where {width} belong")
            values[row] = [float(cell.replace(",", ".")) for cell in cells[:width]]
            if not np.isfinite(values[row]).all():
                raise ValueError("a value is not finite")
        except ValueError as error:
            raise UserError(f"{path}, line {number}: {str(error)[:80]}. Copy the file again.") from error
    return torch.from_numpy(values)


def _rotations(xyzw: Tensor, path: Path) -> Tensor:
    if ((xyzw.norm(dim=-1) - 1).abs() > 0.1).any():
        raise UserError(f"{path}: some quaternions are not of unit length. Copy the file again.")
    return roma.unitquat_to_rotmat(normalize(xyzw, dim=-1))
