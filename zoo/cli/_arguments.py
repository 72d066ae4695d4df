"""Prepares a command line for Hydra: quotes values, and refuses mistakes that Hydra would accept."""

import re
from collections.abc import Sequence

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from zoo.config import CONF
from zoo.errors import UserError

# Hydra would read a file called 001, a,b or "walk (2).bvh" as a number, a sweep or a mistake.
_PATH_KEYS = {"input", "output", "out", "ckpt", "init", "root", "path", "cache", "female", "statistics"}
_PATH_KEYS |= {"rig", "calibration", "imus", "imagenet", "trained", "run", "predictions"}
_TEXT_KEYS = {"name", "alias"}  # and a name such as 1.10 as a number
_LABEL_KEYS = {"tracking.name", "tracking.experiment"}  # likewise, but these may hold an interpolation
# The sections in which keys may be added or removed.
_EXTENSIBLE = re.compile(r"(\+\+?|~)((model|data|body|hydra)[./@]|finetune\b)")
_FLAGS_WITH_VALUE = {"--config-dir", "-cd", "--cfg", "-c", "--package", "-p", "--config-name", "-cn"}
_FLAGS = {"-m", "--multirun", "--resolve", *_FLAGS_WITH_VALUE}
_NO_HYDRA_FILES = [
    "hydra.run.dir=.",
    "hydra.output_subdir=null",
    "hydra.sweep.dir=runs/sweeps/${now:%Y-%m-%d_%H-%M-%S}",
    "hydra.sweep.subdir=.",
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
]


def for_hydra(verb: str, arguments: Sequence[str]) -> list[str]:
    flags: list[str] = []
    overrides: list[str] = []
    if arguments and arguments[-1] in _FLAGS_WITH_VALUE:
        raise UserError(f"{arguments[-1]} needs a value after it. See imu-zoo {verb} --help.")
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if before in _FLAGS_WITH_VALUE or argument.partition("=")[0] in _FLAGS:
            flags.append(argument)
        elif _EXTENSIBLE.match(argument):
            overrides.append(argument)
        elif argument.startswith(("-", "~")) or "=" not in argument:
            raise UserError(
                f"'{argument}' is not an option. Options are written key=value; --help lists them."
            )
        else:
            overrides.append(argument.lstrip("+"))  # with a +, Hydra would add a key that nothing reads
    _check_sections(verb, overrides)
    return [*flags, *_NO_HYDRA_FILES, *(_quoted(override, is_sweep(arguments)) for override in overrides)]


def is_sweep(arguments: Sequence[str]) -> bool:
    return "-m" in arguments or "--multirun" in arguments


def _check_sections(verb: str, arguments: Sequence[str]) -> None:
    """Refuse overrides that replace a whole section, set a group to null, or only relabel a choice."""
    root = yaml.safe_load((CONF / f"{verb}.yaml").read_text(encoding="utf-8"))
    groups = [key for item in root.get("defaults", ()) if isinstance(item, dict) for key in item if item[key]]
    groups += ["fusepose"] if verb == "train" else []  # null in the file, but experiments set it
    for key, _, value in (argument.lstrip("+").partition("=") for argument in arguments):
        if key in groups and value.lower() == "null":
            raise UserError(f"{key}= cannot be null. Leave it out, or see imu-zoo {verb} --help.")
        group = key.removesuffix(".name")
        if group != key and group in groups and (group != "data" or _names_a_data_set(value)):
            raise UserError(f"{key}={value} would only change a label. Write {group}={value}.")
        section = root.get(key)
        if isinstance(section, dict) and section and key not in groups and value and value[0] != "{":
            raise UserError(
                f"{key} is a section. Set one of: {', '.join(f'{key}.{name}' for name in section)}."
            )


def _names_a_data_set(value: str) -> bool:
    return any(path.stem in value.split(",") for path in (CONF / "data").glob("*.yaml"))


def _quoted(override: str, sweep: bool) -> str:
    key, equals, value = override.partition("=")
    if not equals or value == "null" or value.startswith(("'", '"')) or (sweep and "," in value):
        return override
    is_text = key in _TEXT_KEYS or (key in _LABEL_KEYS and "${" not in value)
    if re.split(r"[.+]", key)[-1] in _PATH_KEYS:
        if not value:
            raise UserError(f"{key}= is empty. Give a path.")
    elif not is_text and (_parses(override) or value.startswith(("[", "{"))):
        return override
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return f"{key}={QuotedString(text, Quote.single).with_quotes()}"


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True
