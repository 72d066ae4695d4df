"""Checkpoints: tensors and plain data that name an entry. Loading one runs no code from it."""

import hashlib
import io
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from zoo import __version__
from zoo.config import locate
from zoo.core.entry import Entry
from zoo.core.registry import construct, list_models, model_config
from zoo.errors import UserError
from zoo.files import atomic, check_file
from zoo.tracking.addresses import fetched, is_address

FORMAT_VERSION = 1
MAX_BYTES = 8 << 30
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parents[1] / "models").glob("*/*.ckpt"))}
"""The trained weights that come with the package, by name. Each lies in its entry's folder."""

_KEYS = {"entry": str, "class": str, "settings": dict, "state_dict": dict, "about": dict}


def save(model: Entry, path: Path, training: Mapping[str, Any] | None = None) -> None:
    """Write a checkpoint atomically. ``training`` is what a run needs to go on from it."""
    content = {
        "format_version": FORMAT_VERSION,
        "zoo_version": __version__,
        "entry": model.name,
        "class": _qualified(type(model)),
        "settings": json.loads(json.dumps(model.settings)),
        "about": json.loads(json.dumps(model.about)),
        "state_dict": {key: value.detach().cpu() for key, value in model.state_dict().items()},
        **({} if training is None else {"training": dict(training)}),
    }
    buffer = io.BytesIO()
    torch.save(content, buffer)  # torch's own file writer hides why a write failed
    with atomic(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def load(file_or_name: str | PathLike[str]) -> Entry:
    """A trained entry in evaluation mode.

    It comes from a checkpoint, a run's folder, the name of shipped weights, or an address in MLflow:
    ``runs:/RUN_ID``, ``models:/NAME``, ``models:/NAME/VERSION`` or ``models:/NAME@ALIAS``.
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
    try:
        with torch.random.fork_rng(devices=[]):
            model = construct(kind, content["entry"], {**content["settings"], **overrides})
        model.load_state_dict(content["state_dict"])
    except UserError as error:
        raise UserError(f"{where}: {error}") from error
    except (RuntimeError, TypeError, ValueError, AttributeError) as error:
        changed = f" with {', '.join(f'model.{key}' for key in overrides)} changed" if overrides else ""
        raise UserError(f"{where}: its weights do not fit entry '{content['entry']}'{changed}.") from error
    model.about = dict(content["about"])
    return model.eval()


def _kind(name: str, qualified: str, where: object) -> type[Entry]:
    """A registered entry, or a subclass that the program has imported: the file imports nothing."""
    for kind in _subclasses(Entry):
        if _qualified(kind) == qualified:
            return kind
    if name in list_models():
        return locate(model_config(name)["_target_"])
    raise UserError(
        f"{where} holds entry {name!r}, which is not installed. Add --config-dir with the folder that has "
        "its model/ file, or import its class before loading."
    )


def _subclasses(kind: type[Entry]) -> Iterator[type[Entry]]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def _qualified(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"
