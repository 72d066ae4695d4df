"""``imu-zoo compare``"""

import logging
import re
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from zoo.compare import comparison
from zoo.compare.markup import one_line
from zoo.compare.ranking import FILTERS, Ranking, rank
from zoo.compare.report import MAX_DRAWN_RANKINGS, MAX_DRAWN_ROWS, as_html
from zoo.compare.runs import experiments, read_runs
from zoo.errors import UserError, check_choice
from zoo.files import write_text
from zoo.tracking.store import existing_store, shown, tracking_uri
from zoo.training.folder import claim
from zoo.viewer.file import write_viewer
from zoo.viewer.side_by_side import lineup

_REPORT = "report.html"

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    check_choice("overwrite", config.overwrite, (False, True))
    if not OmegaConf.is_dict(config.only):
        raise UserError(f"only={config.only} names no key. Write only.model=NAME, for one.")
    only = {key: _listed(value) for key, value in config.only.items() if value is not None}
    for key in only:
        check_choice("only.KEY", key, FILTERS)
    metric, name = (
        None if value is None else str(value) for value in (config.metric, config.tracking.experiment)
    )
    out = None if config.out is None else Path(config.out).expanduser()
    if out and (out / "config.yaml").exists():
        raise UserError(f"out={out} holds a run. Choose another folder.")
    again = out if out and out.is_dir() and any(out.iterdir()) else None
    if again and not config.overwrite:
        raise UserError(f"out={out} is not empty. Choose another folder, or add overwrite=true.")
    with existing_store() as client:
        runs, notes = read_runs(client, experiments(client, name))
    if not runs:
        found = f"MLflow at {shown(tracking_uri())} has no finished run of imu-zoo."
        raise UserError(" ".join([found, *notes, "Train with `imu-zoo train`."]))
    rankings = rank(runs, only, metric)
    with nullcontext(again) if again else claim(config.out, "compare") as folder:
        earlier, viewers = _linked_viewers(folder / _REPORT), _write_viewers(client, rankings, folder)
        texts = {
            _REPORT: as_html(rankings, notes, viewers),
            "leaderboard.md": comparison.as_markdown(rankings, notes),
            "leaderboard.csv": comparison.as_csv(rankings),
            "leaderboard.tex": comparison.as_latex(rankings),
        }
        for file, text in texts.items():
            write_text(folder / file, text)
        for file in earlier - set(viewers.values()):  # they show other runs
            (folder / file).unlink(missing_ok=True)
    log.info(  # last and at once, so that a reader who closes the pipe early still gets the files
        f"{comparison.as_text(rankings, notes, MAX_DRAWN_ROWS)}\n\n"
        f"Files in {folder}: {', '.join([*texts, *viewers.values()])}\n"
        f"Report: {(folder / _REPORT).absolute().as_uri()}"
    )


def _write_viewers(client: Any, rankings: Sequence[Ranking], folder: Path) -> dict[int, str]:
    viewers = {}
    for number, ranking in enumerate(rankings[:MAX_DRAWN_RANKINGS]):
        scene, problems = lineup(client, ranking)
        for problem in problems:
            log.warning(one_line(problem))
        if scene:
            viewers[number] = f"viewer_{number + 1}.html" if number else "viewer.html"
            write_viewer(folder / viewers[number], scene)
    return viewers


def _linked_viewers(report: Path) -> set[str]:
    """Those of an earlier comparison, if there is one."""
    text = report.read_text("utf-8", errors="replace") if report.is_file() else ""
    return set(re.findall(r'<a class="button" href="(viewer(?:_\d+)?\.html)">', text))


def _listed(value: Any) -> list[str]:
    values = [str(item) for item in value] if OmegaConf.is_list(value) else [str(value)]
    if not values:
        raise UserError("An empty list keeps no run. Leave the option out.")
    return values
