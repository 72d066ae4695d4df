"""The public surface as lines of text. A later release may add lines, and must lose none."""

import dataclasses
import inspect
from collections.abc import Mapping

import yaml

import zoo
from zoo.config import CONF
from zoo.core.registry import DESCRIPTIVE
from zoo.data.datamodule import PoseDataModule

ENTRY_MEMBERS = (
    *("forward", "loss", "prepare", "parameter_groups", "rate", "batch_shape", "maps", "at", "metrics"),
    *("needs", "monitor", "protocols", "pose", "forward_kinematics", "estimate", "stream"),
)
"""Those that the manual names. The rest of ``Entry`` is Lightning's, or internal."""

DATAMODULE_MEMBERS = ("adapt_to", "training_sequences", "training_windows")
"""Likewise."""


def surface():
    return sorted({*_options(), *_python()})


def _options():
    """Commands, the choices of each group, and their keys."""
    for path in CONF.rglob("*.yaml"):
        name = path.relative_to(CONF).with_suffix("").as_posix()
        if any(part.startswith("_") for part in name.split("/")):
            continue
        yield name
        if not name.startswith("experiment/"):
            content = yaml.safe_load(path.read_text(encoding="utf-8")) or {}
            own = {key: value for key, value in content.items() if key not in ("defaults", "otherwise")}
            if name.startswith("model/"):
                own = {key: value for key, value in own.items() if key not in DESCRIPTIVE}
            yield from (f"{name}: {key}" for key in _keys(own))


def _keys(options, prefix=""):
    for key, value in options.items():
        if not key.startswith("_"):
            yield prefix + key
            if isinstance(value, Mapping):
                yield from _keys(value, f"{prefix}{key}.")


def _python():
    for member in DATAMODULE_MEMBERS:
        yield from _arguments(f"datamodule.{member}", getattr(PoseDataModule, member))
    for name in zoo.__all__:
        thing = getattr(zoo, name)
        yield f"zoo.{name}"
        if not inspect.isclass(thing):
            yield from _arguments(f"zoo.{name}", thing)
            continue
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        own = [member for member in (*fields, *vars(thing)) if not member.startswith("_")]
        own += [member for member in ("__init__", "__call__") if member in vars(thing) and not fields]
        for member in ENTRY_MEMBERS if thing is zoo.Entry else own:
            if member in fields or hasattr(thing, member):
                yield f"zoo.{name}.{member}"
                if callable(method := getattr(thing, member, None)):
                    yield from _arguments(f"zoo.{name}.{member}", method)


def _arguments(name, function):
    """Each with its place and default, and the number that a call must give."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        bare = parameter.replace(annotation=parameter.empty)
        yield f"{name}({place if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else '*'}: {bare})"
    variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    yield f"{name}() needs {sum(p.default is p.empty and p.kind not in variable for p in parameters)}"
