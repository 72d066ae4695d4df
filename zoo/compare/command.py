"""The steps of ``compare``: check the folder, rank the store's runs, and write the files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zoo.compare import comparison
from zoo.compare.ranking import FILTERS, Ranking, rank
from zoo.compare.report import MAX_DRAWN_RANKINGS, MAX_DRAWN_ROWS, as_html
from zoo.compare.runs import read_runs, with_details, with_subjects
from zoo.errors import UserError, check_choice
from zoo.files import write_text
from zoo.tracking.store import experiment_ids, root_cause, tracking_uri, without_passwords

REPORT = "report.html"


def parse_filters(only: Any) -> dict[str, list[str]]:
    """The ``only`` option as lists of values to keep."""
    if not isinstance(only, Mapping):
        raise UserError(f"only={only} names no key. Write only.model=NAME, for one.")
    filters = {}
    for key, value in only.items():
        if value is not None:
            check_choice("only.KEY", key, FILTERS)
            filters[key] = [str(item) for item in (value if isinstance(value, list) else [value])]
            if not filters[key]:
                raise UserError("An empty list keeps no run. Leave the option out.")
    return filters


def folder_to_overwrite(out: str | None, overwrite: bool) -> Path | None:
    """``out``, if it has files and may be written into; None if it is new or empty."""
    check_choice("overwrite", overwrite, (False, True))
    folder = None if out is None else Path(out).expanduser()
    if not (folder and folder.is_dir() and any(folder.iterdir())):
        return None
    if (folder / "config.yaml").exists():
        raise UserError(f"out={folder} holds a run. Choose another folder.")
    if not overwrite:
        raise UserError(f"out={folder} is not empty. Choose another folder, or add overwrite=true.")
    return folder


def read_rankings(
    client: Any, experiment: str | None, only: Mapping[str, Sequence[str]], metric: str | None
) -> tuple[list[Ranking], list[str]]:
    """The rankings, with their scores by joint and by subject, and notes on what is missing."""
    runs, notes = read_runs(client, experiment_ids(client, experiment))
    if not runs:
        found = f"MLflow at {without_passwords(tracking_uri())} has no finished run of imu-zoo."
        raise UserError(" ".join([found, *notes, "Train with `imu-zoo train`."]))
    rankings = rank(runs, only, metric)
    drawn = [row for one in rankings[:MAX_DRAWN_RANKINGS] for row in one.rows[:MAX_DRAWN_ROWS]]
    compared = [row for one in rankings if len(one.rows) > 1 for row in one.rows]
    for what, rows, completed in (
        ("per-joint errors", drawn, with_details),
        ("clips' scores", compared, with_subjects),
    ):
        wanted, failures = {seed.run.id for row in rows for seed in row.seeds}, []
        for index, run in enumerate(runs):
            if run.id in wanted:
                try:
                    runs[index] = completed(client, run)
                except Exception as error:  # the ranked tables do not depend on the artifact store
                    failures.append(root_cause(error))
        if failures:
            notes.append(f"The {what} of {len(failures)} run(s) cannot be read ({failures[0]}).")
    return rank(runs, only, metric), notes


def write_files(
    folder: Path, rankings: Sequence[Ranking], notes: Sequence[str], viewers: Mapping[int, str]
) -> str:
    """Write the report and the tables beside the ``viewers``, and return the text for the terminal."""
    earlier_viewers = _linked_viewers(folder / REPORT)
    texts = {
        REPORT: as_html(rankings, notes, viewers),
        "leaderboard.md": comparison.as_markdown(rankings, notes),
        "leaderboard.csv": comparison.as_csv(rankings),
        "leaderboard.tex": comparison.as_latex(rankings),
    }
    for file, text in texts.items():
        write_text(folder / file, text)
    for file in earlier_viewers - set(viewers.values()):  # they show other runs
        (folder / file).unlink(missing_ok=True)
    return (
        f"{comparison.as_text(rankings, notes, MAX_DRAWN_ROWS)}\n\n"
        f"Files in {folder}: {', '.join([*texts, *viewers.values()])}\n"
        f"Report: {(folder / REPORT).absolute().as_uri()}"
    )


def _linked_viewers(report: Path) -> set[str]:
    """Those of an earlier comparison, if there is one."""
    text = report.read_text("utf-8", errors="replace") if report.is_file() else ""
    return set(re.findall(r'<a class="button" href="(viewer(?:_\d+)?\.html)">', text))
