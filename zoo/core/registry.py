"""Entries by name. The files in ``model/`` of the configuration folders are the only list."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zoo import groups
from zoo.config import CONF, call, locate
from zoo.core.recipe import Recipe, make_recipe
from zoo.errors import UserError, check_choice

if TYPE_CHECKING:
    from zoo.core.entry import Entry

DESCRIPTIVE = ("_target_", "name", "summary", "recipes", "augment")
"""The keys of an entry's file that are not arguments of its class."""


def list_models() -> list[str]:
    """The names of all entries."""
    return groups.names("model")


def create_model(name: str, recipe: str = "paper", **overrides: Any) -> "Entry":
    """An untrained entry with the size and training that ``recipe`` gives it.

    ``overrides`` replace its settings.
    """
    model = build({**model_config(name, recipe), **overrides})
    give_recipe(model, recipe)
    return model


def give_recipe(model: "Entry", recipe: str) -> None:
    """Set the recipe and the augmentation that ``train`` would use for a registered entry."""
    from zoo.data.augment import Augment

    model.recipe = recipe_of(model.name, recipe)
    model.default_augment = call(Augment, model_config(model.name, recipe).get("augment") or {}, "augment")


def model_config(name: str, recipe: str = "paper") -> dict[str, Any]:
    """An entry's file, resolved for a recipe."""
    content = entry_file(name)
    check_choice("recipe", recipe, recipes())
    root = OmegaConf.create({"model": content, "recipe": {"name": recipe}})
    try:
        return OmegaConf.to_container(root.model, resolve=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        cause = str(error).partition("\n")[0]
        path = groups.path_of("model", name)
        raise UserError(f"{path} cannot be resolved for recipe={recipe}: {cause}.") from error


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
    content, path = groups.read("model", name), groups.path_of("model", name)
    if content.get("name") != name:
        raise UserError(f"{path} must have the line 'name: {name}', like the file itself.")
    if "_target_" not in content:
        raise UserError(f"{path} must name its class, as '_target_: module.Class'.")
    own = content.get("recipes") or {}
    if not isinstance(own, Mapping) or not all(isinstance(values, Mapping) for values in own.values()):
        raise UserError(f"{path}: recipes must be written as 'recipes: {{quick: {{steps: 600}}}}'.")
    if not isinstance(content.get("augment") or {}, Mapping):
        raise UserError(f"{path}: augment must be written as 'augment: {{mirror: false}}'.")
    return content


def build(config: Mapping[str, Any]) -> "Entry":
    """The entry that a resolved ``model`` configuration describes."""
    settings = {key: value for key, value in config.items() if key not in DESCRIPTIVE}
    return construct(locate(config["_target_"]), config["name"], settings)


def construct(kind: Any, name: str, settings: Mapping[str, Any]) -> "Entry":
    """Call an entry's class, with plain messages for settings that it does not take."""
    from zoo.core.entry import Entry

    if not (isinstance(kind, type) and issubclass(kind, Entry)):
        raise UserError(f"The _target_ of entry '{name}' is not a subclass of zoo.Entry.")
    model = call(kind, settings, "model")
    model.name = name
    return model
