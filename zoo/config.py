"""Where configuration files are, and how a ``_target_`` in one becomes an object."""

import inspect
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any

from zoo.errors import UserError

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package once installed from a wheel, beside it in a checkout."""


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence that names the likeliest of ``known``, or else all of them."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known) or '(nothing)'}."


def locate(target: str) -> Any:
    """Import what a configuration file names. Never call it with text from a data file or checkpoint."""
    module, _, name = str(target).rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(f"_target_: {target} cannot be imported ({error}).") from error


def call(function: Callable[..., Any], settings: Mapping[str, Any], group: str) -> Any:
    """``function(**settings)``, with a plain message for a key that it does not take."""
    parameters = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in settings:
            if key not in parameters:
                raise UserError(f"{group}.{key} is not a setting. {suggestion(str(key), parameters)}")
    return function(**settings)


def instantiate(config: Mapping[str, Any], group: str) -> Any:
    """The object that a ``data`` or ``body`` file describes."""
    settings = {key: value for key, value in config.items() if key not in ("_target_", "name")}
    return call(locate(config["_target_"]), settings, group)
