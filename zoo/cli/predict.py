"""``imu-zoo predict``"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from zoo.core.checkpoint import DEFAULT, load
from zoo.core.predict import coverage, predict_recording
from zoo.errors import UserError
from zoo.files import check_apart
from zoo.formats.motion.measured import describe, measured_joints
from zoo.formats.motion.write import (
    SUFFIXES,
    check_not_a_recording,
    check_output,
    check_readable,
    write_motion,
)
from zoo.inference.readings import body_scale
from zoo.sensors.imu import FPS
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import motion_scene

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.cameras.calibration is not None:
        from zoo.cli._cameras import predict_capture

        for name in ("sensors", "height"):
            if config[name] is not None:
                raise UserError(f"{name}= does not go with cameras. Leave it out.")
        return predict_capture(config)
    for name, value in config.cameras.items():
        if value:
            raise UserError(f"cameras.{name!s} needs cameras.calibration=FILE.toml.")
    source, output = Path(config.input).expanduser(), Path(config.output).expanduser()
    check_apart(output, source, "recording")
    check_not_a_recording(output, source)
    check_readable(source)
    check_output(output, config.overwrite, (*SUFFIXES, SUFFIX))
    model = load(config.ckpt or DEFAULT)
    rig = None if config.rig is None else Path(config.rig).expanduser()
    pose, recording = predict_recording(model, source, rig, config.sensors, config.height)
    scale = body_scale(config.height)
    offsets = model.body.offsets * scale
    used = recording.sensors if model.needs.any_layout else model.needs.sensors
    measured_angles = None
    if output.suffix.lower() == ".csv":
        readings = dict(zip(recording.sensors, recording.orientation.unbind(1), strict=True))
        real = {name: readings[name] for name in used if name in recording.measured}
        measured_angles = measured_joints(pose.rotations, real)
    if output.suffix.lower() == SUFFIX:
        motion = pose.rotations, pose.translation, offsets
        write_viewer(output, motion_scene(source.resolve().name, model.name, *motion, used))
    else:
        write_motion(
            output,
            rotations=pose.rotations,
            translation=pose.translation,
            offsets=offsets,
            orientation=recording.orientation,
            acceleration=recording.acceleration,
            sensors=recording.sensors,
            measured=recording.measured,
            scale=scale,
            measured_angles=measured_angles,
        )
    log.info(
        describe(pose.rotations, measured_angles) if measured_angles else coverage(used, recording.measured)
    )
    frames = len(pose.rotations)
    in_place = (
        ", which estimates no translation: the body moves on the spot" if pose.translation is None else ""
    )
    log.info(f"Wrote {output}: {frames} frames ({frames / FPS:.1f} s) by {model.name}{in_place}.")
