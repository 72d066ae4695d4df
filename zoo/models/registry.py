"""Entries by name. The files in ``conf/model/`` are the only list."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf

from zoo.config import CONF, call, locate, suggestion
from zoo.errors import UserError, check_choice

if TYPE_CHECKING:
    from zoo.models.base import Entry

SEARCH_PATH = [CONF]
"""Folders whose ``model/`` holds entries. A command's ``--config-dir`` is added."""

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
    files = _files()
    if name not in files:
        raise UserError(f"There is no entry '{name}'. {suggestion(str(name), sorted(files))}")
    check_choice("recipe", recipe, sorted(path.stem for path in (CONF / "recipe").glob("*.yaml")))
    root = OmegaConf.create({"model": OmegaConf.load(files[name]), "recipe": {"name": recipe}})
    return OmegaConf.to_container(root.model, resolve=True)  # type: ignore[return-value]


def build(config: Mapping[str, Any]) -> "Entry":
    """The entry that a resolved ``model`` configuration describes."""
    settings = {key: value for key, value in config.items() if key not in DESCRIPTIVE}
    return construct(locate(config["_target_"]), config["name"], settings)


def construct(kind: Any, name: str, settings: Mapping[str, Any]) -> "Entry":
    """Call an entry's class, and let the entry remember how."""
    from zoo.models.base import Entry

    if not (isinstance(kind, type) and issubclass(kind, Entry)):
        raise UserError(f"The _target_ of entry '{name}' is not a subclass of zoo.Entry.")
    model = call(kind, settings, "model")
    model.name, model.settings = name, dict(settings)
    return model


def _files() -> dict[str, Path]:
    return {path.stem: path for folder in reversed(SEARCH_PATH) for path in (folder / "model").glob("*.yaml")}
