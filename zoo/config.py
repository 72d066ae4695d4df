"""Where configuration files are, and how a ``_target_`` in one becomes an object."""

import inspect
import logging
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import lru_cache
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from zoo.errors import UserError

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package once installed from a wheel, beside it in a checkout."""

VARIABLE = "ZOO_CONFIG_DIR"
ENTRY_POINTS = "imu_zoo.config"

T = TypeVar("T")

log = logging.getLogger(__name__)


def config_dirs() -> list[Path]:
    """The folders laid out like ``conf/``: that one, installed packages', and the user's own."""
    return list(dict.fromkeys([CONF, *_package_dirs(tuple(sys.path)), *_user_dirs()]))


@contextmanager
def searching(folders: Iterable[str | os.PathLike[str]]) -> Iterator[None]:
    """Add config folders within the block. They go into the environment, for child processes to inherit."""
    before, added = os.environ.get(VARIABLE, ""), [Path(folder).expanduser().resolve() for folder in folders]
    for folder in added:
        if not folder.is_dir():
            raise UserError(f"{folder} is not a folder. Give the one that holds model/.")
        if os.pathsep in str(folder):
            raise UserError(f"{folder} has '{os.pathsep}' in its name, which separates folders. Rename it.")
    os.environ[VARIABLE] = os.pathsep.join(map(str, [*_user_dirs(), *added]))
    try:
        yield
    finally:
        os.environ[VARIABLE] = before


def _user_dirs() -> list[Path]:
    texts = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
    return _existing(tuple(Path(text).expanduser().resolve() for text in texts))


@lru_cache(maxsize=1)  # to warn once
def _existing(folders: tuple[Path, ...]) -> list[Path]:
    for folder in folders:
        if not folder.is_dir():
            log.warning(f"{VARIABLE}: {folder} is ignored: it is not a folder.")
    return [folder for folder in folders if folder.is_dir()]


@lru_cache(maxsize=1)
def _package_dirs(search_path: tuple[str, ...]) -> list[Path]:
    """Reading every package's metadata is slow, so it is done again only when ``sys.path`` has changed."""
    folders: list[Path] = []
    for point in sorted(entry_points(group=ENTRY_POINTS), key=lambda point: point.value):
        try:
            spec = find_spec(point.value)
        except (ImportError, ValueError):
            spec = None
        if spec and spec.submodule_search_locations:
            folders += [Path(location).resolve() for location in spec.submodule_search_locations]
        else:
            log.warning(f"The {ENTRY_POINTS} entry point '{point.value}' is ignored: it names no package.")
    return folders


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence that suggests the closest match in ``known``, or else lists all of them."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known) or '(nothing)'}."


def locate(target: str) -> Any:
    """Import what a configuration file names. Never call it with text from a data file or checkpoint."""
    module, _, name = str(target).rpartition(".")
    if not all(word.isidentifier() for word in (*module.split("."), name)):
        raise UserError(f"_target_: {target} must be written as module.Class.")
    # Last on the path, so that a user's file cannot shadow a library.
    sys.path += [str(folder) for folder in _user_dirs() if str(folder) not in sys.path]
    try:
        found = import_module(module)
    except ImportError as error:
        raise UserError(f"_target_: {target} cannot be imported ({error}).") from error
    if not hasattr(found, name):
        raise UserError(f"_target_: {getattr(found, '__file__', None) or module} has no {name}.")
    return getattr(found, name)


def subclasses(kind: type[T]) -> Iterator[type[T]]:
    """Those that the program has imported or defined. Naming one in a checkpoint imports nothing."""
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)


def call(function: Callable[..., Any], settings: Mapping[str, Any], group: str) -> Any:
    """``function(**settings)``, with a plain message for a key that it does not take, or lacks."""
    parameters = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in settings:
            if key not in parameters:
                raise UserError(f"{group}.{key} is not a setting. {suggestion(str(key), parameters)}")
    for key, parameter in parameters.items():
        named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if named and parameter.default is parameter.empty and key not in settings:
            raise UserError(f"{group}.{key} has no value. Give it one in the {group}'s YAML file.")
    return function(**settings)


def instantiate(config: Mapping[str, Any], group: str) -> Any:
    """The object that a ``data`` or ``body`` file describes."""
    if "_target_" not in config:
        raise UserError(f"The {group} file needs a _target_, or a defaults list that names a file with one.")
    settings = {key: value for key, value in config.items() if key not in ("_target_", "name")}
    return call(locate(config["_target_"]), settings, group)
