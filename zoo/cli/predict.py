"""``imu-zoo predict``"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from zoo.core.checkpoint import load
from zoo.core.predict import predict_recording
from zoo.errors import UserError
from zoo.files import check_apart
from zoo.formats.motion.write import SUFFIXES, check_output, write_motion
from zoo.sensors.imu import FPS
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
    rig = None if config.rig is None else Path(config.rig).expanduser()
    pose, recording = predict_recording(model, source, rig)
    if output.suffix.lower() == SUFFIX:
        motion = pose.rotations, pose.translation, model.body.offsets
        write_viewer(output, motion_scene(source.resolve().name, model.name, *motion, model.needs.sensors))
    else:
        write_motion(
            output,
            rotations=pose.rotations,
            translation=pose.translation,
            offsets=model.body.offsets,
            orientation=recording.orientation,
            acceleration=recording.acceleration,
            measured=recording.measured,
        )
    frames = len(pose.rotations)
    in_place = (
        ", which estimates no translation: the body moves on the spot" if pose.translation is None else ""
    )
    log.info(f"Wrote {output}: {frames} frames ({frames / FPS:.1f} s) by {model.name}{in_place}.")
