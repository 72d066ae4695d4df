"""``predict`` with a camera calibration: OpenPose detections, and IMUs if there are any, to 3D joints."""

import logging
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from zoo.body.bones import LIMB_SENSORS
from zoo.core.cameras.loading import load_for_capture
from zoo.errors import UserError, check_number
from zoo.files import check_apart, check_new
from zoo.formats.camera.joints import write_joints
from zoo.formats.motion.base import MAX_FPS, MIN_FPS
from zoo.recordings.capture import capture_batch, read_capture
from zoo.recordings.read import read_recording
from zoo.recordings.readings import Recording
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import joints_scene

log = logging.getLogger(__name__)


def predict_capture(config: DictConfig) -> None:
    options, output = config.cameras, _path(config.output)
    if output.suffix.lower() not in (".npz", SUFFIX):
        raise UserError(f"output={output}: joints from cameras are written as .npz or .html.")
    if options.imus is not None:
        check_apart(output, _path(options.imus), "IMU recording")
    check_new(output, config.overwrite)
    person = list(options.person) if OmegaConf.is_list(options.person) and options.person else options.person
    for number in person if isinstance(person, list) else [] if person is None else [person]:
        check_number("cameras.person", number, 0, whole=True)
    if options.fps is not None:
        check_number("cameras.fps", options.fps, MIN_FPS, MAX_FPS)
    if options.imu_start is not None:
        check_number("cameras.imu_start", options.imu_start, -86_400, 86_400)
    recording = _read_imus(config)
    sensors = () if recording is None else recording.sensors
    model = load_for_capture(str(config.ckpt or ("kinefuse" if sensors else "algtri")), sensors)
    files = _path(config.input), _path(options.calibration)
    capture = read_capture(*files, options.layout, person, options.fps, recording, options.imu_start)

    batch = capture_batch(capture, model.needs.sensors)
    with model.evaluating():
        joints = model.infer(batch).joints[0]
    error = capture.reprojection(joints)
    if output.suffix.lower() == SUFFIX:
        title = _path(config.input).resolve().name
        write_viewer(output, joints_scene(title, model.name, joints, options.fps, model.needs.sensors))
    else:
        per_frame = error.flatten(1).nanmedian(1).values
        write_joints(output, joints, capture.found, per_frame, capture.first_frame, options.fps)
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


def _path(value: object) -> Path:
    return Path(str(value)).expanduser()
