"""Keys in a user's configuration files that nothing reads. Hydra merges them without a word."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

from zoo.config import CONF, config_dirs, suggestion
from zoo.core.recipe import Recipe
from zoo.errors import UserError


def check_read(config: Mapping[str, Any]) -> None:
    """For ``train``'s settings, before interpolation. Keys that become arguments are checked in the call."""
    root, trainer = (_load(CONF / name) for name in ("train.yaml", "trainer/default.yaml"))
    groups = [key for item in root.pop("defaults") if isinstance(item, dict) for key in item]
    sections = {"": [*root, *groups], "trainer.": [*trainer], "tracking.": [*root["tracking"]]}
    for prefix, known in sections.items():
        for key in config[prefix[:-1]] if prefix else config:
            if key not in known and str(key) not in _referred_to(config):
                hint = suggestion(str(key), known)
                raise UserError(f"A configuration file sets {prefix}{key}, which nothing reads. {hint}")
    if cause := next(unread_in_recipes(config["model"]), None):
        raise UserError(
            f"In the files of entry '{config['model'].get('name')}', {cause}. Check the spelling."
        )


def unread_in_recipes(model: Mapping[str, Any]) -> Iterator[str]:
    """What has no effect under ``recipes`` in an entry's settings, before interpolation."""
    own = model.get("recipes") or {}
    names = {path.stem for folder in config_dirs() for path in (folder / "recipe").glob("*.yaml")}
    if unknown := sorted(map(str, set(own) - names)):
        yield f"there are recipes that do not exist: {', '.join(unknown)}"
    # An override may have replaced the interpolation that reads a key; the setting then has the key's name.
    settings = {key: value for key, value in model.items() if key != "recipes"}
    read = {field.name for field in fields(Recipe)} | _referred_to(model) | set(_keys(settings))
    for name, values in own.items():
        if idle := sorted(map(str, set(values) - read)):
            yield f"recipes.{name} has keys that nothing reads: {', '.join(idle)}"


def _load(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def _keys(node: Mapping[str, Any]) -> Iterator[str]:
    for key, value in node.items():
        yield key
        if isinstance(value, Mapping):
            yield from _keys(value)


def _referred_to(node: Any) -> set[str]:
    """The words in all interpolations."""
    if isinstance(node, Mapping | list):
        return set().union(*map(_referred_to, node.values() if isinstance(node, Mapping) else node))
    return set(re.findall(r"[\w-]+", node.partition("${")[2])) if isinstance(node, str) else set()
