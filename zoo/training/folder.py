"""A run's folder. An earlier run is never overwritten, and only one process works in a folder."""

import json
import logging
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from zoo.core.recipe import make_recipe
from zoo.core.registry import DESCRIPTIVE
from zoo.errors import UserError
from zoo.files import write_text
from zoo.tracking.store import RUNS

FORMAT_VERSION = 2
"""Of the folder's layout, ``config.yaml`` and ``run.json``. In 1, ``last.ckpt`` was not Lightning's."""

_FREE_TO_CHANGE = ("out", "resume", "cache", "workers", "trainer", "tracking", "pictures")
_ONLY_PLACES = ("root", "download", "url", "path")  # the data's fingerprint is compared instead
_UNSET = {"sensors": None, "simulator": "basic"}  # what a run without these options amounts to

log = logging.getLogger(__name__)


@contextmanager
def claim(out: str | None, label: str, resume: bool | None = None) -> Iterator[Path]:
    """The folder ``out``, which must be empty unless resuming, or else a new one under ``runs/``.

    ``resume`` is None for a command without that option.
    """
    if resume and out is None:
        raise UserError("resume=true needs out=DIR, the folder of the run to go on with.")
    folder = _new(label) if out is None else Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise UserError(f"out={folder} is a file. Name a folder.")
    existed = out is not None and folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(
            f"out={folder} is in use by a run that is still going. Choose another folder."
        ) from None
    try:
        is_run = (folder / "run.json").exists() or (folder / "pretrain").is_dir()
        if any(not path.name.startswith(".") for path in folder.iterdir()) and not (resume and is_run):
            remedy = ", or add resume=true to go on with its run" if is_run and resume is not None else ""
            raise UserError(f"out={folder} is not empty. Choose another folder{remedy}.")
        for leftover in folder.glob(".*.partial.*"):
            leftover.unlink()
        yield folder
    finally:
        with suppress(OSError):
            (folder / ".lock").unlink()
        lock.release()
        if not existed:
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written


def earlier_record(folder: Path, config: Mapping[str, Any], fingerprint: str) -> dict[str, Any]:
    """What ``write_record`` left in the folder, if anything. It must be of the same run."""
    path = folder / "run.json"
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, before, data = record["format_version"], record["config"], record["data_fingerprint"]
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{path} is damaged. Start a new run with init={folder / 'last.ckpt'}.") from error
    if version > FORMAT_VERSION:
        raise UserError(f"{folder} is from a newer imu-zoo. Upgrade to resume it.")
    changes = {key: pair for key, *pair in _differences(_UNSET | before, json.loads(json.dumps(config)))}
    if processes := changes.get("trainer.devices"):  # they multiply the batch, and shorten an epoch
        raise UserError(
            f"The run in {folder} had {processes[0]} process(es), not {processes[1]}. Resume it with as "
            f"many, or start a new run with init={folder / 'last.ckpt'}."
        )
    for key, (old, new) in changes.items():
        if key.partition(".")[0] not in _FREE_TO_CHANGE and key.rpartition(".")[2] not in _ONLY_PLACES:
            raise UserError(
                f"The run in {folder} had {key}={old}, not {new}. Repeat its command with resume=true added, "
                "and with the earlier value if a default has changed since."
            )
    if data != fingerprint:
        raise UserError(
            f"The data have changed since the run in {folder} began. Restore them, or start anew."
        )
    return record


def as_begun(config: dict[str, Any], part: str = "") -> dict[str, Any]:
    """``config`` without the entry's and the data sets' options that are newer than the run it resumes.

    They then take their classes' defaults, which keep the behaviour that the run began with. The recipe's
    values are the run's own, unless they are given. ``part`` is the run's folder within ``out``.
    """
    if not config["resume"]:
        return config
    try:
        path = Path(config["out"], part, "run.json").expanduser()
        before = json.loads(path.read_text(encoding="utf-8"))["config"]
        model, data = _only(config["model"], [*before["model"], *DESCRIPTIVE]), dict(config["data"])
        if "parts" in data:
            parts = before["data"]["parts"]
            data["parts"] = {name: _only(own, parts.get(name, own)) for name, own in data["parts"].items()}
        recipe = config["recipe"] | _earlier_defaults(config, before["recipe"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # ``earlier_record`` reports damage
        return config
    return {**config, "model": model, "data": data, "recipe": recipe}


def write_record(folder: Path, config: Mapping[str, Any], fingerprint: str, run_id: str | None) -> None:
    """What resuming needs besides ``last.ckpt``."""
    record = {"format_version": FORMAT_VERSION, "mlflow_run": run_id, "data_fingerprint": fingerprint}
    write_text(folder / "run.json", json.dumps({**record, "config": config}, indent=1))


def write_config(folder: Path, config: Mapping[str, Any]) -> Path:
    content = {"format_version": FORMAT_VERSION, **json.loads(json.dumps(config))}
    write_text(folder / "config.yaml", yaml.safe_dump(content, sort_keys=False, allow_unicode=True))
    return folder / "config.yaml"


def _earlier_defaults(config: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a run's recipe that ``config`` leaves open, and that would now be others."""
    now = asdict(make_recipe(config))
    if now["name"] != before["name"]:
        return {}
    left_open = [key for key, value in config["recipe"].items() if value is None and key in before]
    if before["epochs"]:  # the steps follow from them
        now["steps"] = before["steps"]
    kept = {key: before[key] for key in left_open if before[key] != now[key]}
    for key, value in kept.items():
        log.info(f"The run keeps its recipe.{key}={value}. A new run would have {now[key]}.")
    return kept


def _only(settings: Mapping[str, Any], keys: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in keys}


def _new(label: str) -> Path:
    stem = datetime.now().strftime("%Y-%m-%d_%H-%M-%S_") + re.sub(r"[^\w.+-]+", "_", label)[:100]
    for number in count(1):
        folder = RUNS / (stem if number == 1 else f"{stem}_{number}")
        RUNS.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Keys that only one side has are options of another release, and do not count."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            if name in new:
                yield from _differences(old[name], new[name], f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new
