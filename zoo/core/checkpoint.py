"""Checkpoints: tensors and plain data that name an entry. Loading one runs no code from it."""

import hashlib
import io
import json
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import lightning
import torch

from zoo.config import locate, subclasses
from zoo.core.entry import Entry
from zoo.core.record import FORMAT_VERSION, describe, qualified_name, recall
from zoo.core.registry import construct, give_recipe, list_models, model_config, recipes
from zoo.errors import UserError
from zoo.files import atomic, check_file
from zoo.tracking.addresses import fetched, is_address

MAX_BYTES = 8 << 30
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parents[1] / "models").glob("*/*.ckpt"))}
"""The trained weights that come with the package, by name. Each lies in its entry's folder."""

DEFAULT = "anypose"
"""The shipped weights that ``predict`` takes without ``ckpt=``."""

_KEYS = {"entry": str, "class": str, "settings": dict, "state_dict": dict, "about": dict}


def save(model: Entry, path: str | PathLike[str]) -> None:
    """Write an entry's weights and settings, atomically. ``zoo.load`` and every command open the file."""
    if not isinstance(model, Entry):
        raise UserError(f"zoo.save takes an entry and then a path, not a {type(model).__name__}.")
    content = describe(model)
    if unsaved := content["unsaved_settings"]:
        raise UserError(
            f"A checkpoint cannot hold {model.name}'s argument {unsaved[0]}. "
            "Give an entry only numbers, text, lists and mappings, and give them by name."
        )
    content["state_dict"] = {key: value.detach().cpu() for key, value in model.state_dict().items()}
    for_lightning = {
        "pytorch-lightning_version": lightning.__version__,
        "hyper_parameters": content["settings"],
    }
    write({**content, **for_lightning}, Path(path).expanduser())


def write(content: Mapping[str, Any], path: Path) -> None:
    buffer = io.BytesIO()
    torch.save(content, buffer)  # torch's own file writer hides why a write failed
    with atomic(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def load(file_or_name: str | PathLike[str]) -> Entry:
    """A trained entry in evaluation mode.

    It comes from a checkpoint (the zoo's or Lightning's), a run's folder, the name of shipped weights, or an
    address in MLflow: ``runs:/RUN_ID``, ``models:/NAME``, ``models:/NAME/VERSION`` or ``models:/NAME@ALIAS``.
    """
    return restore(fetch(file_or_name), file_or_name)


def fetch(file_or_name: str | PathLike[str]) -> dict[str, Any]:
    """The checked content of the checkpoint that ``load`` would restore."""
    if not is_address(file_or_name):
        return read(_find(file_or_name))
    with fetched(str(file_or_name), MAX_BYTES) as copy:
        try:
            return read(copy)
        except UserError as error:
            raise UserError(str(error).replace(str(copy), str(file_or_name))) from error


def identity(entry: str, settings: Mapping[str, Any], state: Mapping[str, torch.Tensor]) -> str:
    """Equal for checkpoints that compute the same, wherever they lie. Some entries have only settings."""
    digest = hashlib.sha256(json.dumps([entry, settings], sort_keys=True).encode())
    for tensor in state.values():
        digest.update(tensor.cpu().contiguous().view(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()[:16]


def _find(file_or_name: str | PathLike[str]) -> Path:
    path = Path(file_or_name).expanduser()
    if isinstance(file_or_name, str) and file_or_name in SHIPPED:
        return SHIPPED[file_or_name]
    if not path.exists() and file_or_name in list_models():
        raise UserError(
            f"No trained weights of '{path}' come with imu-zoo (only: {', '.join(SHIPPED)}). "
            f"Train them with `imu-zoo train model={path}`, and give that run's best.ckpt."
        )
    return path / "best.ckpt" if path.is_dir() else path


def read(path: Path) -> dict[str, Any]:
    """The checked content of a checkpoint file."""
    check_file(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES or archive.testzip():
                raise ValueError("too large once unpacked, or damaged")
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged file can fail in any way
        raise UserError(
            f"{path}: not an imu-zoo checkpoint, or a damaged one. Give a run's best.ckpt or last.ckpt."
        ) from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise UserError(f"{path} has checkpoint format {version}, from a newer imu-zoo. Upgrade to read it.")
    if not isinstance(version, int) or any(not isinstance(content.get(k), kind) for k, kind in _KEYS.items()):
        raise UserError(f"{path}: a PyTorch file, but not an imu-zoo checkpoint. Give a run's best.ckpt.")
    return content


def restore(content: Mapping[str, Any], where: object, **overrides: Any) -> Entry:
    """The entry in a checkpoint's content. ``overrides`` replace settings that do not shape the weights."""
    kind = _kind(content["entry"], content["class"], where)
    if content.get("unsaved_settings"):
        raise UserError(
            f"{where} lacks the entry's arguments {content['unsaved_settings']}, which were not plain data. "
            "Give them to its class's load_from_checkpoint."
        )
    try:
        with torch.random.fork_rng(devices=[]):
            model = construct(kind, content["entry"], {**content["settings"], **overrides})
        model.load_state_dict(content["state_dict"])
        recall(model, content)
    except UserError as error:
        raise UserError(f"{where}: {error}") from error
    except (RuntimeError, TypeError, ValueError, AttributeError, KeyError) as error:
        changed = f" with {', '.join(f'model.{key}' for key in overrides)} changed" if overrides else ""
        raise UserError(f"{where}: its weights do not fit entry '{content['entry']}'{changed}.") from error
    model.is_prepared = bool(content.get("prepared", True))
    if "recipe" not in content and model.name in list_models():  # 0.1.0 kept only the recipe's name
        with suppress(UserError):
            give_recipe(model, name if (name := model.about.get("recipe")) in recipes() else "quick")
    return model.eval()


def _kind(name: str, qualified: str, where: object) -> type[Entry]:
    """A registered entry, or a subclass that the program has imported: the file imports nothing."""
    for kind in reversed(list(subclasses(Entry))):  # the latest, where a notebook has redefined it
        if qualified_name(kind) == qualified:
            return kind
    if name in list_models():
        return locate(model_config(name)["_target_"])
    raise UserError(
        f"{where} holds entry {name!r}, which is not installed. Add --config-dir with the folder that has "
        "its model/ file, or import its class before loading."
    )
