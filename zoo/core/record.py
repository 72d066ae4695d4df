"""The plain data by which a checkpoint tells which entry it holds. Lightning's checkpoints get it too."""

import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import OmegaConf

from zoo import __version__
from zoo.core.recipe import Recipe
from zoo.data.augment import Augment
from zoo.sensors.layout import as_layout

if TYPE_CHECKING:
    from zoo.core.entry import Entry

FORMAT_VERSION = 1
"""Keys may be added within a version, if a reader that ignores them still gets the same poses."""


class _Unnamed:
    """Stands for what went into ``*args``. It is not plain data, so a checkpoint tells that it lacks them."""


def by_name(kind: "type[Entry]", args: Sequence[Any]) -> dict[str, Any]:
    """A constructor's positional arguments, as settings."""
    named: dict[str, Any] = {}
    for parameter, value in zip(
        list(inspect.signature(kind.__init__).parameters.values())[1:], args, strict=False
    ):
        if parameter.kind is parameter.VAR_POSITIONAL:
            return named | {f"*{parameter.name}": _Unnamed()}
        named[parameter.name] = value
    return named


def describe(model: "Entry") -> dict[str, Any]:
    """Everything but the weights."""
    settings = plain_values(model.settings)
    return {
        "format_version": FORMAT_VERSION,
        "zoo_version": __version__,
        "entry": model.name,
        "class": qualified_name(type(model)),
        "settings": settings,
        "unsaved_settings": [key for key in model.settings if key not in settings],
        "about": plain_values(model.about),
        "recipe": asdict(model.recipe),
        "augment": asdict(model.default_augment),
        "sensors": list(model.needs.sensors),
        "prepared": model.is_prepared,
    }


def recall(model: "Entry", content: Mapping[str, Any]) -> None:
    """Give an entry what ``describe`` noted. A recipe that it has been given already stays."""
    model.about |= content.get("about", {})
    if model.needs.any_layout and "sensors" in content:  # another entry's follow from its class and settings
        model.needs = replace(model.needs, sensors=as_layout(content["sensors"]))
    if model.recipe == Recipe() and "recipe" in content:
        model.name, model.recipe = content["entry"], Recipe(**content["recipe"])
        model.default_augment = Augment(**content["augment"])


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Copies of those that consist of numbers, text, lists and mappings."""
    kept = {}
    for key, value in values.items():
        try:
            kept[key] = json.loads(json.dumps(value, default=_plain))
        except (TypeError, ValueError):
            continue
    return kept


def qualified_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    raise TypeError
