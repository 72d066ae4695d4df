"""Options that are newer than a run: it is taken to have had their defaults."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from zoo.compare.runs import Run
from zoo.config import locate
from zoo.core.recipe import Recipe
from zoo.core.record import plain_values
from zoo.core.registry import model_config
from zoo.data.augment import Augment
from zoo.errors import UserError
from zoo.tracking.record import flat_parameters


def with_defaults(runs: Sequence[Run]) -> list[Run]:
    """Give the trainings of imu-zoo 0.1.0 the parameters that only later trainings of their entry have.

    A default is today's, or ``None`` if it cannot be looked up, so that any other value sets a run apart.
    """
    trainings = [run for run in runs if run.tags.get("command") == "train"]
    later: dict[str, list[set[str]]] = {}
    for run in trainings:
        if not run.is_from_first_release:
            later.setdefault(run.tags["model"], []).append(set(run.parameters))
    added: dict[tuple[str, str], dict[str, str]] = {}
    completed = {}
    for run in trainings:
        entry, recipe = run.tags["model"], run.tags.get("recipe", "")
        if run.is_from_first_release and entry in later:
            if (entry, recipe) not in added:
                added[entry, recipe] = _defaults(entry, recipe, later[entry])
            completed[run.id] = replace(run, parameters={**added[entry, recipe], **run.parameters})
    return [completed.get(run.id, run) for run in runs]


def _defaults(entry: str, recipe: str, keys: Sequence[set[str]]) -> dict[str, str]:
    """For the settings among the ``keys`` of each later run."""
    groups = {"recipe": asdict(Recipe()), "augment": asdict(Augment())}
    with suppress(UserError):  # an entry need not be installed to be ranked
        groups["model"] = _entry_defaults(entry, recipe)
    in_any, in_all = set.union(*keys), set.intersection(*keys)
    unknown = {key: "None" for key in in_all if key.partition(".")[0] in ("model", "recipe", "augment")}
    return unknown | {key: value for key, value in flat_parameters(groups) if key in in_any}


def _entry_defaults(entry: str, recipe: str) -> dict[str, Any]:
    """``recipe=paper`` may turn a newer switch towards the paper. The class's default is the earlier way."""
    config = model_config(entry, recipe)
    if recipe != "paper":
        return config
    parameters = inspect.signature(locate(config["_target_"]).__init__).parameters
    return config | plain_values({key: parameters[key].default for key in config if key in parameters})
