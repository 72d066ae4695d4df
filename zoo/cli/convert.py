"""``imu-zoo convert``"""

import logging
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.config import instantiate
from zoo.data.convert import read_clip, summary, write_clip
from zoo.errors import UserError
from zoo.files import check_apart
from zoo.formats.motion.bvh import BvhOptions
from zoo.formats.motion.write import SUFFIXES, check_output
from zoo.sensors.layout import SENSORS, as_layout
from zoo.viewer.file import SUFFIX, write_viewer
from zoo.viewer.posing import motion_scene

# The options that only one of the two uses reads, with their defaults.
_OF_A_FILE = {"overwrite": False} | dict.fromkeys(("input", "fps", "sequence", "joints", "up", "unit"))
_OF_A_SET = {"split": "test", "noise": 0.0, "cache": None}

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.get("data") is None and config.input is None:
        raise UserError("input= is required, or else data=. See imu-zoo convert --help.")
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    given, unused = ("data", _OF_A_FILE) if settings.get("data") else ("input", _OF_A_SET)
    for key, default in unused.items():
        if settings.get(key, default) != default:
            remedy = f"Write data.{key}=" if key in (settings.get("data") or ()) else "Leave it out"
            raise UserError(f"{key}= does not go with {given}=. {remedy}.")
    settings["sensors"] = SENSORS if settings.get("sensors") is None else as_layout(settings["sensors"])
    (_convert_split if given == "data" else _convert_file)(settings, Path(config.output).expanduser())


def _convert_file(settings: dict[str, Any], output: Path) -> None:
    source = Path(settings["input"]).expanduser()
    check_apart(output, source, "input")
    check_output(output, settings["overwrite"], (*SUFFIXES, SUFFIX))
    rig = BvhOptions(settings["joints"] or {}, settings["up"], settings["unit"])
    body = instantiate(settings["body"], "body")
    clip = read_clip(source, body, settings["fps"], settings["sequence"], rig)
    if output.suffix.lower() == SUFFIX:
        motion = clip.rotations, clip.translation if clip.has_translation else None, clip.offsets
        write_viewer(output, motion_scene(source.name, f"{body.name} body", *motion, settings["sensors"]))
    else:
        write_clip(output, clip, settings["sensors"])
    log.info(f"Wrote {output}: {summary(output, clip, body, settings['sensors'])}.")


def _convert_split(settings: dict[str, Any], output: Path) -> None:
    # Lightning takes seconds to import, and a single file does not need it.
    from zoo.core.entry import Entry
    from zoo.data.batch import Needs
    from zoo.data.split_files import write_split
    from zoo.training.setup import make_data

    if output.suffix.lower() in (*SUFFIXES, SUFFIX):
        raise UserError(
            f"output={output} names a file. With data=, name a folder: each clip gets an .npz in it."
        )
    plain = Entry()
    plain.needs = Needs(sensors=settings["sensors"])
    plain.body = instantiate(settings["body"], "body")
    write_split(make_data({**settings, "workers": 0}, plain), settings["split"], output)
