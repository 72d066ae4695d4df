"""Run the open benchmark, and write docs/results.csv and the tables that are made from it.

  python tools/leaderboard.py root=DIR
  python tools/leaderboard.py root=DIR model=a3gc,gaip seed=0 jobs=2
  python tools/leaderboard.py only=pages

Repeat a command to go on after an interruption. Several may share a work folder at the same time.
An entry whose settings for the recipe have changed is run anew; after a change of code, delete its folder.

Options (key=value), with defaults:
  root=datasets           holds cmu/ and hdm05/
  model=ALL               the entries to run; the others keep their rows
  seed=0,1,2
  jobs=1                  processes, of one thread each
  work=runs/leaderboard   the runs, their logs and their MLflow store
  only=ALL                or some of the stages: runs, csv, pages
  demo=false              true: a run of seconds on generated motion, which writes only to the work folder
"""

import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from zoo import cli
from zoo.benchmarks import results, results_pages
from zoo.benchmarks.leaderboard import Benchmark
from zoo.benchmarks.processes import run_jobs
from zoo.config import suggestion
from zoo.core.registry import list_models
from zoo.errors import UserError, check_choice
from zoo.logs import report_to_terminal

_STAGES = ("runs", "csv", "pages")

log = logging.getLogger(__name__)


def main(arguments: Sequence[str], checkout: Path) -> int:
    """Returns the exit status."""
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return 0
    report_to_terminal()
    try:
        return _run(_options(arguments), checkout)
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to go on.", file=sys.stderr)
        return 130


def _options(arguments: Sequence[str]) -> dict[str, str]:
    options = dict(re.findall(r"^  (\w+)=(\S+)", __doc__, re.MULTILINE))
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key not in options or not value:
            raise UserError(f"'{argument}' is not an option=value. {suggestion(key, list(options))}")
        options[key] = value
    check_choice("demo", options["demo"], ("true", "false"))
    if not re.fullmatch(r"[1-9]\d{0,2}", options["jobs"]):
        raise UserError(f"jobs={options['jobs']} must be a whole number from 1 to 999.")
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", options["seed"]):
        raise UserError(f"seed={options['seed']} must be whole numbers, such as seed=0,1,2.")
    return options


def _selected(options: dict[str, str], key: str, known: Sequence[str]) -> list[str]:
    chosen = list(known) if options[key] == "ALL" else options[key].split(",")
    for name in chosen:
        check_choice(key, name, known)
    return list(dict.fromkeys(chosen))


def _run(options: dict[str, str], checkout: Path) -> int:
    entries, stages = _selected(options, "model", list_models()), _selected(options, "only", _STAGES)
    work, root = (Path(options[key]).expanduser().absolute() for key in ("work", "root"))
    demo = options["demo"] == "true"
    benchmark = Benchmark.demo(work / "demo") if demo else Benchmark.open(work, root)
    file = benchmark.work / "results.csv" if demo else checkout / "docs" / "results.csv"
    failed = []
    if "runs" in stages:
        benchmark.check()
        seeds = list(dict.fromkeys(map(int, options["seed"].split(","))))
        failed = run_jobs(benchmark.jobs(entries, seeds), int(options["jobs"]), cli.main)
    for job in failed:
        print(f"error: {job} failed. See {job.log}, then repeat the command.", file=sys.stderr)
    if "csv" in stages:
        benchmark.update_results(file, entries)
    if "pages" in stages and demo:
        log.info("\n" + "\n\n".join(results_pages.tables(results.read(file)).values()))
    elif "pages" in stages:
        for page in results_pages.update(checkout, results.read(file)):
            log.info(f"{page}: updated")
    return 1 if failed else 0
