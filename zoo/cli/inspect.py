"""``imu-zoo inspect``"""

import gc
import logging
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from omegaconf import DictConfig

from zoo.errors import UserError
from zoo.files import check_apart, check_new, write_text

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    source = Path(config.input).expanduser()
    rig, output = (None if path is None else Path(path).expanduser() for path in (config.rig, config.output))
    if output is not None:
        if output.suffix.lower() not in (".yaml", ".yml"):
            raise UserError(f"output={output} will be a rig. Give it the ending .yaml.")
        check_apart(output, source, "recording")
        check_new(output, config.overwrite)
    _import_quickly()
    from zoo.recordings.inspection.draft import rig_text
    from zoo.recordings.inspection.report import describe, describe_calibrated
    from zoo.recordings.inspection.steps import inspect_recording
    from zoo.recordings.read import is_motion_file, read_worn

    if is_motion_file(source, rig):
        log.info(describe_calibrated(source, read_worn(source)))
        return
    found = inspect_recording(source, rig)
    log.info(describe(found))
    if output is None:
        log.info(f"\nIts rig, which output=rig.yaml would write:\n\n{rig_text(found, Path())}")
    else:
        write_text(output, rig_text(found, output.parent))
        log.info(f"\nWrote {output}. Check its guesses, then give it to predict as rig={output}.")


def _import_quickly() -> None:
    """Imports are most of this command's time. The garbage collector would search them again and again."""
    if "torch" in sys.modules:
        return
    gc.disable()
    try:
        _import_roma_without_compiler()
        import_module("zoo.recordings.inspection.steps")
    finally:
        gc.freeze()
        gc.enable()


def _import_roma_without_compiler() -> None:
    """Importing roma loads torch's compiler, for a decorator. That would be half of this command's time.

    So roma is given torch's own lazy form of the decorator.
    """
    import torch

    if "torch._dynamo" in sys.modules or not hasattr(torch, "_disable_dynamo"):
        return
    vars(torch)["_dynamo"] = SimpleNamespace(disable=torch._disable_dynamo)
    try:
        import_module("roma")
    except AttributeError:
        pass  # another release of roma needs more of the compiler, and will be imported as usual
    finally:
        if "torch._dynamo" not in sys.modules:
            del vars(torch)["_dynamo"]
