"""One motion file to a clip on a chosen body, and a clip to a file."""

import logging
from collections.abc import Sequence
from pathlib import Path

from zoo.body.body import Body
from zoo.data.clip import Clip, pick_clip
from zoo.errors import UserError
from zoo.formats.detect import check_rig, read_motions
from zoo.formats.motion.bvh import BvhOptions
from zoo.formats.motion.write import write_motion
from zoo.sensors.imu import FPS
from zoo.sensors.layout import ALL_SENSORS, SENSORS, at_sites

log = logging.getLogger(__name__)


def read_clip(path: Path, body: Body, fps: float | None, sequence: int | None, rig: BvhOptions) -> Clip:
    """As ``zoo.read``, on any body. What was guessed or mended is logged."""
    if path.is_dir():
        raise UserError(f"input={path} is a folder. Convert one file at a time; data=folder reads a folder.")
    check_rig(path, rig)
    clip = pick_clip(read_motions(path, fps, rig), sequence, body, path)
    for note in clip.notes:
        log.warning(f"{path.name}: {note}.")
    return clip


def write_clip(path: Path, clip: Clip, sensors: Sequence[str] = SENSORS) -> None:
    """Write an ``.npz`` with the readings of ``sensors``, or a file of the motion alone."""
    orientation, acceleration = at_sites(
        clip.sensor_orientation, clip.sensor_acceleration, ALL_SENSORS, sensors
    )
    write_motion(
        path,
        rotations=clip.rotations,
        translation=clip.translation if clip.has_translation else None,
        offsets=clip.offsets,
        orientation=orientation,
        acceleration=acceleration,
        sensors=sensors,
        measured=clip.measured,
    )


def summary(path: Path, clip: Clip, body: Body, sensors: Sequence[str] = SENSORS) -> str:
    """What the file at ``path`` holds of a clip. Only an ``.npz`` has its readings."""
    words = f"{len(clip)} frames ({len(clip) / FPS:.1f} s)"
    if path.suffix.lower() == ".csv":
        return f"{words} of joint angles, from the built-in body's standing pose (see docs/outputs.md)"
    words += f" on the {Body.name if path.suffix.lower() == '.glb' else body.name} body"
    if path.suffix.lower() != ".npz":
        return words
    real = sum(name in clip.measured for name in sensors)
    words += f", with {real} IMUs from the file and {len(sensors) - real} synthetic"
    if others := [name for name in clip.measured if name not in sensors]:
        words += f". Its real readings of {', '.join(others)} are left out; sensors=all keeps them"
    return words
