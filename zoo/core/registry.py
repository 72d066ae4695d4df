"""Entries by name. The files in ``model/`` of the configuration folders are the only list."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zoo.config import CONF, call, config_dirs, locate, suggestion
from zoo.core.recipe import Recipe, make_recipe
from zoo.errors import UserError, check_choice
from zoo.files import check_file

if TYPE_CHECKING:
    from zoo.core.entry import Entry

DESCRIPTIVE = ("_target_", "name", "summary", "recipes", "augment")
"""The keys of an entry's file that are not arguments of its class."""


def list_models() -> list[str]:
    """The names of all entries."""
    return sorted(_files())


def create_model(name: str, recipe: str = "paper", **overrides: Any) -> "Entry":
    """An untrained entry at the size that ``recipe`` gives it; ``overrides`` replace its settings."""
    return build({**model_config(name, recipe), **overrides})


def model_config(name: str, recipe: str = "paper") -> dict[str, Any]:
    """An entry's file, resolved for a recipe."""
    content = entry_file(name)
    check_choice("recipe", recipe, recipes())
    root = OmegaConf.create({"model": content, "recipe": {"name": recipe}})
    try:
        return OmegaConf.to_container(root.model, resolve=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{_path(name)} cannot be resolved for recipe={recipe}: {cause}.") from error


def recipe_of(name: str, recipe: str) -> Recipe:
    """The recipe that ``train model=name recipe=recipe`` would use."""
    keys: Any = OmegaConf.to_container(OmegaConf.load(CONF / "train.yaml").recipe)
    general: Any = OmegaConf.to_container(OmegaConf.load(CONF / "recipe" / f"{recipe}.yaml"))
    return make_recipe({"model": model_config(name, recipe), "recipe": {**keys, **general}})


def recipes() -> list[str]:
    """The names of the recipes that every entry has."""
    return sorted(path.stem for path in (CONF / "recipe").glob("*.yaml"))


def entry_file(name: str) -> DictConfig:
    """The checked content of an entry's file. Runs and checkpoints know the entry by the name in it."""
    content = _read(name, ())
    if content.get("name") != name:
        raise UserError(f"{_path(name)} must have the line 'name: {name}', like the file itself.")
    if "_target_" not in content:
        raise UserError(f"{_path(name)} must name its class, as '_target_: module.Class'.")
    own = content.get("recipes") or {}
    if not isinstance(own, Mapping) or not all(isinstance(values, Mapping) for values in own.values()):
        raise UserError(f"{_path(name)}: recipes must be written as 'recipes: {{quick: {{steps: 600}}}}'.")
    if not isinstance(content.get("augment") or {}, Mapping):
        raise UserError(f"{_path(name)}: augment must be written as 'augment: {{mirror: false}}'.")
    return content


def build(config: Mapping[str, Any]) -> "Entry":
    """The entry that a resolved ``model`` configuration describes."""
    settings = {key: value for key, value in config.items() if key not in DESCRIPTIVE}
    return construct(locate(config["_target_"]), config["name"], settings)


def construct(kind: Any, name: str, settings: Mapping[str, Any]) -> "Entry":
    """Call an entry's class, and let the entry remember how."""
    from zoo.core.entry import Entry

    if not (isinstance(kind, type) and issubclass(kind, Entry)):
        raise UserError(f"The _target_ of entry '{name}' is not a subclass of zoo.Entry.")
    model = call(kind, settings, "model")
    model.name, model.settings = name, dict(settings)
    return model


def _read(name: str, heirs: tuple[str, ...]) -> Any:
    """A file, merged with the entries in its ``defaults`` list as Hydra would."""
    path = _path(name)
    check_file(path, 1 << 20)
    try:
        own = OmegaConf.create(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:  # Hydra, which reads it for a run, takes no other
        raise UserError(f"{path} is not UTF-8 text. Save it as such.") from error
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:  # the last: a lone number
        raise UserError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(own, DictConfig):
        raise UserError(f"{path} must consist of 'key: value' lines.")
    order = own.pop("defaults", None) or []
    if isinstance(order, str) or any(not isinstance(item, str) or item in (name, *heirs) for item in order):
        raise UserError(f"{path}: defaults must be a list of other entries' names.")
    order = order if "_self_" in order else [*order, "_self_"]
    return OmegaConf.merge(*(own if item == "_self_" else _read(item, (*heirs, name)) for item in order))


def _path(name: str) -> Path:
    files = _files()
    if name not in files:
        raise UserError(f"There is no entry '{name}'. {suggestion(str(name), sorted(files))}")
    first, *others = files[name]
    if others:
        raise UserError(f"Two entries are called '{name}': {first} and {others[0]}. Rename the second.")
    return first


def _files() -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for folder in config_dirs():
        for path in (folder / "model").glob("[!.]*.yaml"):  # macOS leaves ._NAME.yaml on other systems' disks
            files.setdefault(path.stem, []).append(path)
    return files
