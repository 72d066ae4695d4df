"""Running a command under Hydra: logging, signals, and errors in one or two lines."""

import gc
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import FrameType, ModuleType

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from zoo.cli._arguments import for_hydra, is_sweep
from zoo.cli._search import register_search_path
from zoo.cli._waiting import choose_waiting
from zoo.config import CONF, searching, suggestion
from zoo.errors import UserError
from zoo.logs import report_to_terminal

log = logging.getLogger(__name__)


def run_command(verb: str, arguments: Sequence[str]) -> int:
    """Compose the configuration, run the command once or as a sweep, and return the exit status."""

    failures: list[Exception] = []

    def job(config: DictConfig) -> None:  # launchers send this to other processes
        try:
            _run(verb, config)
        except Exception as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                # Hydra goes on with the other jobs, and at the end reports only the first failure.
                log.warning(f"Job {HydraConfig.get().job.num} failed: {_explain(error, verb, arguments)}")
                raise
            failures.append(error)

    choose_waiting()
    register_search_path()
    try:
        with _as_hydra_program(for_hydra(verb, arguments)):
            hydra.main(config_path=str(CONF), config_name=verb, version_base="1.3")(job)()
        if failures:
            raise failures[0]
    except (
        UserError,
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        UnicodeDecodeError,
        OSError,
    ) as error:
        if os.environ.get("ZOO_TRACEBACK"):
            raise
        print(f"error: {_explain(error, verb, arguments)}", file=sys.stderr)
        return 1
    except (KeyboardInterrupt, SystemExit) as stop:
        if not isinstance(stop, KeyboardInterrupt) and not isinstance(stop.__context__, KeyboardInterrupt):
            raise  # Lightning turns Ctrl-C into an exit; other exits pass
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def _run(verb: str, config: DictConfig) -> None:
    report_to_terminal()
    sources = HydraConfig.get().runtime.config_sources
    given = [source.path for source in sources if source.provider == "command-line"]
    with searching(given), warnings.catch_warnings():
        _command(verb).run(config)


def _command(verb: str) -> ModuleType:
    """Importing the libraries makes a million lasting objects. Searching them for garbage takes seconds."""
    if "torch" in sys.modules or not gc.isenabled():  # a program that calls ``main`` keeps its own collector
        return import_module(f"zoo.cli.{verb}")
    gc.disable()
    try:
        return import_module(f"zoo.cli.{verb}")
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _as_hydra_program(arguments: list[str]) -> Iterator[None]:
    """Hydra reads ``sys.argv``, and lets errors through only if a variable says so."""
    argv, sys.argv = sys.argv, [sys.argv[0], *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    if in_main:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        sys.argv = argv
        logging.getLogger("zoo").handlers.clear()
        logging.getLogger("zoo").propagate = True
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _terminate(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)  # unwinds, so temporary files are removed and runs are marked


def _explain(error: BaseException, verb: str, arguments: Sequence[str]) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, OSError) and not isinstance(error, HydraException):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    if isinstance(error, UnicodeDecodeError):
        return f"A configuration file is not in UTF-8 ({error.reason}). Save it as UTF-8."
    if isinstance(error, yaml.YAMLError):
        return " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, name = error.missing_cfg_file.partition("/")
        folder, _, last = name.rpartition("/")
        options = [f"{folder}/{option}".lstrip("/") for option in error.options]
        return f"{group}={name} is not known. {suggestion(name if folder else last, options)}"
    text = str(error).strip()
    if missing := re.match(r"Missing mandatory value: (\S+)", text):
        return f"{getattr(error, 'full_key', None) or missing[1]}= is required. See imu-zoo {verb} --help."
    if unknown := re.match(r"Could not override '([^']+)'", text):
        node = getattr(error.__cause__, "parent_node", None)
        keys = list(node) if isinstance(node, DictConfig) else []
        known = [str(key) for key in keys if key not in ("hydra", "_target_")]
        hint = suggestion(unknown[1].rpartition(".")[2], known) if known else f"See imu-zoo {verb} --help."
        if is_sweep(arguments) and any(argument.startswith("experiment=") for argument in arguments):
            hint += " A sweep over experiments must also name their data= and body=."
        return f"{unknown[1]} is not an option of this command. {hint}"
    if ambiguous := re.match(r"Ambiguous value for argument '(.+)'", text):
        return f"{ambiguous[1]} has several values. Add -m to run each, or write a list as [a,b]."
    return " ".join(text.splitlines()[:2])
