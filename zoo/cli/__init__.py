"""The command line. A command is ``zoo/cli/VERB.py``, with a ``run(config)``, and ``conf/VERB.yaml``.

Nothing here imports torch, so that ``--help`` and a mistyped option answer at once.
"""

import sys
from collections.abc import Sequence
from itertools import takewhile

from zoo import __version__
from zoo.config import CONF, config_dirs, suggestion


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``imu-zoo VERB [key=value ...]`` and return its exit status."""
    verb, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    verbs = sorted(path.stem for path in CONF.glob("*.yaml"))
    if verb == "--version":
        print(f"imu-zoo {__version__}")
    elif verb in ("-h", "--help"):
        print("usage: imu-zoo COMMAND [key=value ...]\n")
        for name in verbs:
            print(f"  {name:10}{_help(name)[0]}")
        print("\nimu-zoo COMMAND --help lists a command's options.")
    elif verb not in verbs:
        print(f"error: there is no command '{verb}'. {suggestion(verb, verbs)}", file=sys.stderr)
        return 2
    elif "-h" in rest or "--help" in rest:
        print(_usage(verb))
    else:
        from zoo.cli._shell import run_command

        return run_command(verb, rest)
    return 0


def _help(verb: str) -> list[str]:
    """The comment that heads the command's configuration file."""
    lines = (CONF / f"{verb}.yaml").read_text(encoding="utf-8").splitlines()
    return [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)] or [""]


def _usage(verb: str) -> str:
    """The heading comment, the choices of each group, and the other options with their comments."""
    heading = _help(verb)
    groups, options, in_defaults = [], [], False
    for line in (CONF / f"{verb}.yaml").read_text(encoding="utf-8").splitlines()[len(heading) :]:
        in_defaults = line.startswith("defaults:") or (in_defaults and line.startswith((" ", "-")))
        group, _, default = line.partition("#")[0].strip(" -").partition(": ")
        if not in_defaults:
            options.append(f"  {line}".rstrip())
        elif default and not group.startswith("optional "):  # those are for experiments to set
            names = sorted(
                path.relative_to(folder / group).with_suffix("").as_posix()
                for folder in config_dirs()
                for path in (folder / group).rglob("[!.]*.yaml")
            )
            groups.append(f"  {group}={default}".ljust(22) + f"one of: {', '.join(names)}")
    listed = "\n".join([*groups, *options]).strip("\n")
    return "\n".join(heading) + (
        f"\n\nOptions (key=value, or outer.key=value), with defaults:\n{listed}" if listed else ""
    )
