"""``imu-zoo predict``"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from zoo.core.checkpoint import load
from zoo.errors import UserError
from zoo.files import check_apart
from zoo.formats.motion.write import SUFFIXES, check_output, write_motion
from zoo.recordings.read import read_recording
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import motion_scene

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.cameras.calibration is not None:
        from zoo.cli._cameras import predict_capture

        return predict_capture(config)
    for name, value in config.cameras.items():
        if value:
            raise UserError(f"cameras.{name!s} needs cameras.calibration=FILE.toml.")
    source, output = Path(config.input).expanduser(), Path(config.output).expanduser()
    check_apart(output, source, "recording")
    check_output(output, config.overwrite, (*SUFFIXES, SUFFIX))
    model = load(config.ckpt or "livepose")
    if model.needs.cameras:
        raise UserError(
            f"{model.name} needs cameras. Add cameras.calibration=FILE.toml, or give an IMU entry."
        )

    rig = None if config.rig is None else Path(config.rig).expanduser()
    needed = model.needs.sensors
    recording = read_recording(source, rig, (*SENSORS, *(name for name in needed if name not in SENSORS)))
    columns = [recording.sensors.index(name) for name in needed]
    pose = model.estimate(recording.orientation[:, columns], recording.acceleration[:, columns])
    if not (pose.rotations.isfinite().all() and pose.joints.isfinite().all()):
        raise UserError(
            f"{model.name} gives poses that are not finite on {source}. Did its training diverge?"
        )
    if output.suffix.lower() == SUFFIX:
        motion = pose.rotations, pose.translation, model.body.offsets
        write_viewer(output, motion_scene(source.resolve().name, model.name, *motion, needed))
    else:
        write_motion(
            output,
            rotations=pose.rotations,
            translation=pose.translation,
            offsets=model.body.offsets,
            orientation=recording.orientation[:, : len(SENSORS)],
            acceleration=recording.acceleration[:, : len(SENSORS)],
            measured=recording.measured,
        )
    frames = len(pose.rotations)
    in_place = (
        ", which estimates no translation: the body moves on the spot" if pose.translation is None else ""
    )
    log.info(f"Wrote {output}: {frames} frames ({frames / FPS:.1f} s) by {model.name}{in_place}.")
