"""What a command line adds to a run's name in MLflow."""

import re
from collections.abc import Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

_AFFECT_RESULT = ("model", "recipe", "augment", "init", "split", "protocol", "mode", "noise", "simulator")
_IGNORED = ("out", "resume", "cache", "workers", "pictures", "tracking")
_MAX_VALUE, _MAX_DETAILS = 40, 150


def details(config: Mapping[str, Any], named: tuple[str, ...]) -> str:
    """The overrides that set a run apart, as ``hidden=32 lr=0.01``.

    ``named`` are the keys that the default name already contains. A job does not know which keys its sweep
    varies, so in a sweep every override that can change a result is included.
    """
    hydra, words = HydraConfig.get(), []
    sweep, own_name = hydra.mode == RunMode.MULTIRUN, config["tracking"]["name"] is not None
    for override in hydra.overrides.task if sweep or not own_name else ():
        key, _, value = override.lstrip("+").partition("=")
        group, _, inner = key.partition(".")
        if group in _IGNORED or (key in named and not own_name) or not (sweep or group in _AFFECT_RESULT):
            continue
        value = value[1:-1] if value.startswith(("'", '"')) else re.sub(r"\\(.)", r"\1", value)
        value = value if len(value) <= _MAX_VALUE else "..." + value[3 - _MAX_VALUE :]
        words.append(f"{inner if inner and group in ('model', 'recipe') else key}={value}")
    text = " ".join(words)
    if len(text) <= _MAX_DETAILS:
        return text
    return f"{text[:_MAX_DETAILS]}..." + (f" (job {hydra.job.num})" if sweep else "")
