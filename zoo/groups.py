"""Reading the files of a configuration group, such as ``model/`` or ``data/``, without Hydra."""

from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zoo.config import config_dirs, suggestion
from zoo.errors import UserError
from zoo.files import check_file

_NOUNS = {"model": ("entry", "entries"), "data": ("data set", "data sets")}


def names(group: str) -> list[str]:
    """The choices of a group, in all configuration folders."""
    return sorted(_files(group))


def path_of(group: str, name: str) -> Path:
    """The one file of that name."""
    files, (one, several) = _files(group), _NOUNS[group]
    if name not in files:
        raise UserError(f"There is no {one} '{name}'. {suggestion(str(name), sorted(files))}")
    first, *others = files[name]
    if others:
        raise UserError(f"Two {several} are called '{name}': {first} and {others[0]}. Rename the second.")
    return first


def read(group: str, name: str, including: tuple[str, ...] = ()) -> Any:
    """A file, merged with those in its ``defaults`` list (``NAME`` or ``NAME@KEY``) as Hydra would.

    ``including`` names the files whose lists led here.
    """
    path = path_of(group, name)
    check_file(path, 1 << 20)
    try:
        own = OmegaConf.create(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:  # Hydra, which reads it for a run, takes no other
        raise UserError(f"{path} is not UTF-8 text. Save it as such.") from error
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:  # the last: a lone number
        raise UserError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(own, DictConfig):
        raise UserError(f"{path} must consist of 'key: value' lines.")
    order, including = own.pop("defaults", None) or [], (*including, name)
    if isinstance(order, str) or any(
        not isinstance(x, str) or x.partition("@")[0] in including for x in order
    ):
        raise UserError(f"{path}: defaults must be a list of other {_NOUNS[group][1]}' names.")
    layers = []
    for item in order if "_self_" in order else [*order, "_self_"]:
        other, _, place = item.partition("@")
        content = own if item == "_self_" else read(group, other, including)
        for key in reversed(place.split(".") if place not in ("", "_here_") else ()):
            content = {key: content}
        layers.append(content)
    return OmegaConf.merge(*layers)


def _files(group: str) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for folder in config_dirs():
        for path in (folder / group).glob("[!.]*.yaml"):  # macOS leaves ._NAME.yaml on other systems' disks
            files.setdefault(path.stem, []).append(path)
    return files
