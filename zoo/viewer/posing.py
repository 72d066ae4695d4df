"""From poses to the viewer's tracks, and the scenes of motion that has no truth."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from zoo.body.body import SITES, site_joints
from zoo.body.bones import BONES, PARENTS, inverse_kinematics, sensor_bones
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import rotate, turn_onto
from zoo.body.skeleton import SKELETON
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS
from zoo.viewer.scene import Excerpt, Scene, evenly

_HEAD = ((0.0, 0.17, -0.015), (0.0, 0.06, 0.1))  # its top and its face, from the head joint
_SOLE = 0.03  # metres from the lowest joint to the floor
_PART_FRAMES, _MAX_PARTS = 7200, 20  # more than that many never fit a file


def body_track(world: Tensor, offsets: Tensor, sensors: Sequence[str]) -> Tensor:
    """(T, points, 3) around the pelvis, from (T, 24, 3, 3) global rotations."""
    joints, marker_joints = positions(world, offsets), SKELETON.index("head", "head") + site_joints(sensors)
    return _with_markers(joints, joints[:, marker_joints], world[:, marker_joints], sensors)


def joints_track(joints: Tensor, sensors: Sequence[str]) -> Tensor:
    """(T, points, 3) from the camera entries' 16 joints. They show no twist, so the markers have none."""
    limbs = [name for name in sensors if name not in SKELETON.names]
    head, bones = BONES.index("head", "head"), sensor_bones(limbs)
    world = to_global(inverse_kinematics(joints), BONES)
    return _with_markers(joints, joints[:, head + [PARENTS[b] for b in bones]], world[:, head + bones], limbs)


def _with_markers(joints: Tensor, origins: Tensor, rotations: Tensor, sensors: Sequence[str]) -> Tensor:
    offsets = joints.new_tensor([*_HEAD, *(SITES[name][1] for name in sensors)])
    return torch.cat([joints, origins + rotate(rotations, offsets)], dim=1)


def floor_offset(track: Tensor, has_translation: bool) -> Tensor:
    """(T, 1, 3): what to add to put a track on the floor; frame by frame, if it has no translation."""
    lowest = track[..., 1].amin(1)
    floor = lowest.quantile(0.1).expand_as(lowest) if has_translation else lowest
    return (_SOLE - floor)[:, None, None] * track.new_tensor([0.0, 1.0, 0.0])


def motion_scene(
    title: str,
    label: str,
    rotations: Tensor,
    translation: Tensor | None,
    offsets: Tensor,
    sensors: Sequence[str] = SENSORS,
) -> Scene:
    """The scene of 60 Hz local rotations (T, 24, 3, 3)."""

    def track(part: slice) -> Tensor:
        points = body_track(to_global(rotations[part]), offsets.to(rotations), sensors)
        return points if translation is None else points + translation[part, None]

    has_translation = translation is not None
    return Scene(
        title=title,
        labels=(label,),
        joints=SKELETON.names,
        excerpts=_parts(title, track, len(rotations), FPS, has_translation),
        seconds=len(rotations) / FPS,
        notes=() if has_translation else ("This motion has no translation: the body moves on the spot.",),
    )


def joints_scene(title: str, label: str, joints: Tensor, fps: float | None, sensors: Sequence[str]) -> Scene:
    """The scene of (T, 16, 3) joints in a calibration's world, in which any direction may be up."""
    trunk = (joints[:, BONES.names.index("neck")] - joints[:, 0]).nanmedian(0).values
    trunk = torch.nn.functional.normalize(trunk, dim=0)
    axis = trunk.sign() * (trunk.abs() > 0.8)  # of the world, if the trunk is mostly near one
    upright = turn_onto(axis if axis.any() else trunk, joints.new_tensor([0.0, 1.0, 0.0]))
    rate = fps or 30.0
    return Scene(
        title=title,
        labels=(label,),
        joints=BONES.names,
        excerpts=_parts(title, lambda at: joints_track(joints[at] @ upright.T, sensors), len(joints), rate),
        seconds=len(joints) / rate,
        notes=(
            "Up and the floor are guessed from the body.",
            *(() if fps else ("Played at 30 frames a second, since cameras.fps was not given.",)),
        ),
    )


def _parts(
    name: str, track: Callable[[slice], Tensor], frames: int, fps: float, has_translation: bool = True
) -> tuple[Excerpt, ...]:
    step = 1 if frames <= _PART_FRAMES else max(1, int(fps / 30))
    excerpts = []
    for first in evenly(range(0, frames, _PART_FRAMES), _MAX_PARTS):
        points = track(slice(first, first + _PART_FRAMES, step))
        figure = as_array(points + floor_offset(points, has_translation))
        excerpts.append(Excerpt(name=name, start=first / fps, fps=fps / step, figures=(figure,)))
    return tuple(excerpts)


def as_array(track: Tensor) -> np.ndarray:
    return track.detach().float().cpu().numpy()
