"""``imu-zoo convert``"""

import logging
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.config import instantiate
from zoo.data.clip import pick_clip
from zoo.errors import UserError
from zoo.files import check_apart
from zoo.formats.detect import check_rig, read_motions
from zoo.formats.motion.bvh import BvhOptions
from zoo.formats.motion.write import SUFFIXES, check_output, write_motion
from zoo.sensors.imu import FPS
from zoo.sensors.layout import SENSORS
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import motion_scene

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    source, output = Path(config.input).expanduser(), Path(config.output).expanduser()
    check_apart(output, source, "input")
    check_output(output, config.overwrite, (*SUFFIXES, SUFFIX))
    if source.is_dir():
        raise UserError(
            f"input={source} is a folder. Convert one file at a time; data=folder reads a folder."
        )
    rig = BvhOptions(settings["joints"] or {}, config.up, config.unit)
    check_rig(source, rig)
    body = instantiate(settings["body"], "body")
    clip = pick_clip(read_motions(source, config.fps, rig), config.sequence, body, source)
    for note in clip.notes:
        log.warning(f"{source.name}: {note}.")
    translation = clip.translation if clip.has_translation else None
    if output.suffix.lower() == SUFFIX:
        label = f"{body.name} body"
        write_viewer(output, motion_scene(source.name, label, clip.rotations, translation, clip.offsets))
    else:
        write_motion(
            output,
            rotations=clip.rotations,
            translation=translation,
            offsets=clip.offsets,
            orientation=clip.imu_orientation,
            acceleration=clip.imu_acceleration,
            measured=clip.measured,
        )
    kept = sum(name in clip.measured for name in SENSORS)
    sensors = (
        f", with {kept} IMUs from the file and {len(SENSORS) - kept} synthetic"
        if output.suffix.lower() == ".npz"
        else ""
    )
    log.info(
        f"Wrote {output}: {len(clip)} frames ({len(clip) / FPS:.1f} s) on the {body.name} body{sensors}."
    )
