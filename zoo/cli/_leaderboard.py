"""Run the open benchmark, and write docs/results.csv and the tables that are made from it.

  python tools/leaderboard.py root=DIR
  python tools/leaderboard.py root=DIR model=a3gc,gaip seed=0 jobs=2
  python tools/leaderboard.py root=DIR only=steps
  python tools/leaderboard.py only=pages

Repeat a command to go on after an interruption. Several may share a work folder at the same time.
An entry whose settings for the recipe have changed is run anew; after a change of code, delete its folder.

Options (key=value), with defaults:
  root=datasets           holds the folders of data=open, hdm05/ among them, and if you have it recordings/
  model=ALL               the entries to run; the others keep their rows
  seed=0,1,2
  jobs=1                  processes, of one thread each
  work=runs/leaderboard   the runs, their logs and their MLflow store
  only=ALL                or some of the stages: runs, csv, pages. A further one runs only if it is named:
                          steps, which prints how many training steps of each entry fit the budget
  pictures=false          true: runs on synthetic sensors get their viewer and figures
  demo=false              true: a run of seconds on generated motion, which writes only to the work folder
"""

import logging
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from zoo import cli
from zoo.benchmarks import results, results_pages, results_tables
from zoo.benchmarks.leaderboard import Benchmark
from zoo.benchmarks.processes import Job, run_jobs
from zoo.config import suggestion
from zoo.core.registry import list_models
from zoo.errors import UserError, check_choice
from zoo.files import write_text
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
    for key in ("demo", "pictures"):
        check_choice(key, options[key], ("true", "false"))
    if not re.fullmatch(r"[1-9]\d{0,2}", options["jobs"]):
        raise UserError(f"jobs={options['jobs']} must be a whole number from 1 to 999.")
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", options["seed"]):
        raise UserError(f"seed={options['seed']} must be whole numbers, such as seed=0,1,2.")
    return options


def _selected(options: dict[str, str], key: str, known: Sequence[str], *on_request: str) -> list[str]:
    chosen = list(known) if options[key] == "ALL" else options[key].split(",")
    for name in chosen:
        check_choice(key, name, [*known, *on_request])
    return list(dict.fromkeys(chosen))


def _run(options: dict[str, str], checkout: Path) -> int:
    entries = _selected(options, "model", list_models())
    stages, at_once = _selected(options, "only", _STAGES, "steps"), int(options["jobs"])
    work, root = (Path(options[key]).expanduser().absolute() for key in ("work", "root"))
    demo = options["demo"] == "true"
    benchmark = Benchmark.demo(work / "demo", root) if demo else Benchmark.open(work, root)
    benchmark = replace(benchmark, pictures=options["pictures"] == "true")
    file = benchmark.work / "results.csv" if demo else checkout / "docs" / "results.csv"
    failed: list[Job] = []
    if {"steps", "runs"} & set(stages):
        benchmark.check()
    if "steps" in stages:
        table = benchmark.steps_table(entries)
        log.info(f"\n{table}\n\nPut the last column into each entry's file, as recipes.bench.steps.")
    if "runs" in stages:
        seeds = list(dict.fromkeys(map(int, options["seed"].split(","))))
        failed += run_jobs(benchmark.jobs(entries, seeds), at_once, cli.main)
    for job in failed:
        print(f"error: {job} failed. See {job.log}, then repeat the command.", file=sys.stderr)
    if "csv" in stages and (written := benchmark.update_results(file, entries)) != file:
        write_text(preview := written.with_suffix(".md"), _all_tables(written))
        log.info(f"{preview}: their tables")
    if "pages" in stages and demo:
        log.info("\n" + _all_tables(file))
    elif "pages" in stages:
        for page in results_pages.update(checkout, results.read(file)):
            log.info(f"{page}: updated")
    return 1 if failed else 0


def _all_tables(file: Path) -> str:
    tables = results_tables.tables(results.read(file))
    return "\n".join(f"## {name}\n\n{table}\n" for name, table in tables.items() if table)
