"""A datamodule from the name of a data set, or from its configuration."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from zoo import groups
from zoo.config import instantiate, suggestion
from zoo.data.datamodule import PoseDataModule
from zoo.data.sources.base import with_test_sets
from zoo.errors import UserError, check_choice

_SHARED = ("augment", "noise", "simulator", "cache", "workers")
"""The options that ``train`` has beside ``data``."""


def create_datamodule(name: str = "demo", **options: Any) -> PoseDataModule:
    """A LightningDataModule for any ``data=`` of ``train``. It adapts to the Trainer's entry.

    ``options`` are the data set's keys, such as ``root``, and ``augment``, ``noise``, ``simulator``,
    ``cache`` and ``workers``. The training windows follow torch's seed, which ``seed_everything`` sets.
    """
    shared = {key: options.pop(key) for key in _SHARED if key in options}
    if not isinstance(shared.get("augment") or {}, Mapping):
        raise UserError("augment must be a mapping, such as {'mirror': False, 'noise': 1.0}.")
    content = groups.read("data", name)
    for key in options:
        if key not in list(content) and "_target_" not in content:  # a source checks its own arguments
            raise UserError(f"data.{key} is not a setting. {suggestion(key, [*content, *_SHARED])}")
    try:
        root = OmegaConf.create({"data": OmegaConf.merge(content, _literal(options))})
        data: Any = OmegaConf.to_container(root.data, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise UserError(f"Data set '{name}' needs the option {error.key!s}=.") from error
    except OmegaConfBaseException as error:
        raise UserError(f"Data set '{name}': {str(error).splitlines()[0]}.") from error
    return build_datamodule(data, seed=None, **shared)


def build_datamodule(
    data: Mapping[str, Any],
    *,
    training: bool | None = None,
    split: str = "test",
    cache: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> PoseDataModule:
    """One data set, or the ``parts`` of a mixture, from a resolved ``data`` configuration.

    ``training`` says whether it will be trained on; by default, if the configuration names sets for that.
    ``split`` is the one that will be scored.
    """
    parts = data.get("parts") or {str(data["name"]): data}
    train, test = (_sets(data, key) if "parts" in data else dict.fromkeys(parts) for key in ("train", "test"))
    if not test or (training and all(share == 0 for share in train.values())):
        raise UserError(
            f"data.{'train' if test else 'test'} names no data set. Choose from: {', '.join(parts)}."
        )
    train = {} if training is False else train
    sources = {name: instantiate(parts[name], "data") for name in parts if name in test or name in train}
    scored = list(test)
    if split == "test":
        sources, scored = with_test_sets(sources, test)
    folder = None if cache is None else Path(cache).expanduser()
    return PoseDataModule(sources, train=train, test=scored, cache=folder, **settings)


def _sets(mixture: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Shares by name, from a mapping, a list of names or one name."""
    given = mixture.get(key) or {}
    sets = (
        given
        if isinstance(given, dict)
        else dict.fromkeys(map(str, given if isinstance(given, list) else [given]))
    )
    for name in sets:
        check_choice(f"data.{key}", name, list(mixture["parts"]))
    return sets


def _literal(value: Any) -> Any:
    """A program's values as OmegaConf takes them: paths are text, and no text is an interpolation."""
    if isinstance(value, Mapping):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    if isinstance(value, str | os.PathLike):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fspath(value))
    return value
