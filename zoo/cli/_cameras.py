"""``predict`` with a camera calibration: OpenPose detections, and IMUs if there are any, to 3D joints."""

import logging
from pathlib import Path

import numpy as np
import torch
from omegaconf import DictConfig

from zoo.body.bones import BONES, LIMB_SENSORS
from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.registry import create_model, list_models
from zoo.data.batch import Batch
from zoo.errors import UserError, check_number
from zoo.files import atomic, check_apart, check_new
from zoo.formats.motion.base import MAX_FPS, MIN_FPS
from zoo.recordings.capture import align_imus, read_capture
from zoo.recordings.read import read_recording
from zoo.recordings.readings import Recording
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import joints_scene

FORMAT_VERSION = 1
"""Of the joints ``.npz``."""

log = logging.getLogger(__name__)


def predict_capture(config: DictConfig) -> None:
    options, output = config.cameras, _path(config.output)
    if output.suffix.lower() not in (".npz", SUFFIX):
        raise UserError(f"output={output}: joints from cameras are written as .npz or .html.")
    if options.imus is not None:
        check_apart(output, _path(options.imus), "IMU recording")
    check_new(output, config.overwrite)
    check_number("cameras.person", options.person, 0, whole=True)
    if options.fps is not None:
        check_number("cameras.fps", options.fps, MIN_FPS, MAX_FPS)
    if options.imu_start is not None:
        check_number("cameras.imu_start", options.imu_start, -86_400, 86_400)
    recording = _read_imus(config)
    model = _entry(config.ckpt, () if recording is None else recording.sensors)
    capture = read_capture(_path(config.input), _path(options.calibration), options.layout, options.person)

    orientation = torch.zeros(len(capture.joints), 0, 3, 3)
    if recording is not None and model.needs.sensors:
        orientation = align_imus(capture, recording, options.fps, options.imu_start)
        orientation = orientation[:, [recording.sensors.index(name) for name in model.needs.sensors]]
    batch = Batch.of(orientation[None], torch.zeros_like(orientation[None, ..., 0]))
    batch.views = capture.views
    with model.evaluating():
        joints = model.infer(batch).joints[0]
    error = capture.reprojection(joints)
    if output.suffix.lower() == SUFFIX:
        title = _path(config.input).resolve().name
        write_viewer(output, joints_scene(title, model.name, joints, options.fps, model.needs.sensors))
    else:
        with atomic(output) as partial, partial.open("wb") as file:
            np.savez(
                file,
                format_version=FORMAT_VERSION,
                fps=np.nan if options.fps is None else float(options.fps),
                first_frame=capture.first_frame,
                joint_names=BONES.names,
                joints=joints.numpy(),
                found=capture.found.numpy(),
                reprojection_px=error.flatten(1).nanmedian(1).values.numpy(),
            )
    if lost := int((~capture.found).sum()):
        log.warning(f"{lost / capture.found.numel():.1%} of the joints lacked two views, and are filled in.")
    log.info(
        f"Wrote {output}: {len(joints)} frames by {model.name}, "
        f"with a median reprojection error of {error.nanmedian():.1f} px."
    )


def _read_imus(config: DictConfig) -> Recording | None:
    options = config.cameras
    if options.imus is None:
        if config.rig is not None or options.imu_start is not None:
            raise UserError(
                "rig and cameras.imu_start describe IMUs. Add cameras.imus=FILE_OR_DIR, or leave them out."
            )
        return None
    if options.fps is None:
        raise UserError("With IMUs, the videos' rate is needed: add cameras.fps=60, or whatever it is.")
    rig = None if config.rig is None else _path(config.rig)
    return read_recording(_path(options.imus), rig, LIMB_SENSORS, partial=True)


def _entry(ckpt: str | None, sensors: tuple[str, ...]) -> Entry:
    """An entry with nothing to learn may be given by name, and takes whichever limb sensors there are."""
    name = str(ckpt or ("kinefuse" if sensors else "algtri"))
    model = create_model(name, "smoke") if name in list_models() else None
    if model is None or not model.needs.cameras or list(model.parameters()):
        model = checkpoint.load(name)
    if not model.needs.cameras or model.needs.image_size:
        raise UserError(
            f"ckpt={name} does not take detections. Leave it out, or give a camera entry without images."
        )
    if "sensors" in model.settings and not list(model.parameters()):
        fitted, model = model.state_dict(), type(model)(**{**model.settings, "sensors": sensors})
        model.load_state_dict(fitted)
    if missing := [sensor for sensor in model.needs.sensors if sensor not in sensors]:
        raise UserError(
            f"ckpt={name} needs IMUs on {', '.join(missing)}. "
            "Add them with cameras.imus, or use ckpt=kinefuse."
        )
    if sensors and not model.needs.sensors:
        log.warning(f"{model.name} does not use the IMUs.")
    return model


def _path(value: object) -> Path:
    return Path(str(value)).expanduser()
