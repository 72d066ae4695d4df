"""A ranking's leading rows side by side in the viewer, from their runs' own viewers."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from zoo.compare.comparison import full_labels
from zoo.compare.markup import one_line
from zoo.compare.ranking import Ranking, Row
from zoo.compare.report import MAX_DRAWN_RANKINGS
from zoo.errors import UserError
from zoo.tracking.store import root_cause
from zoo.viewer.file import MAX_BYTES, read_viewer, write_viewer
from zoo.viewer.scene import MAX_FIGURES, Scene, set_prefix, side_by_side

ARTIFACT = "viewer.html"

log = logging.getLogger(__name__)


def write_viewers(client: Any, rankings: Sequence[Ranking], folder: Path) -> dict[int, str]:
    """Write a viewer for each ranking that has motion to show; return the files' names by its index."""
    viewers = {}
    for number, ranking in enumerate(rankings[:MAX_DRAWN_RANKINGS]):
        scene, problems = ranking_scene(client, ranking)
        for problem in problems:
            log.warning(one_line(problem))
        if scene:
            viewers[number] = f"viewer_{number + 1}.html" if number else "viewer.html"
            write_viewer(folder / viewers[number], scene)
    return viewers


def ranking_scene(client: Any, ranking: Ranking) -> tuple[Scene | None, list[str]]:
    """The scene if there is one to show, and sentences on what is missing from it."""
    scenes, problems, labels = {}, [], full_labels(ranking)[:MAX_FIGURES]
    for label, row in zip(labels, ranking.rows, strict=False):
        try:
            if scene := _scene(client, row):
                scenes[label] = scene
        except Exception as error:  # the tables do not depend on the artifact store
            problems.append(f"The viewer of row {label} cannot be read ({root_cause(error)}).")
    if not scenes:
        return None, problems or [f"{ranking.title}: no viewer, since its leading runs have none."]
    try:
        scene = side_by_side(scenes, ranking.title)
    except UserError as error:
        return None, [*problems, str(error)]
    missing = [f"Row {label} has no viewer of this test set." for label in labels if label not in scenes]
    missing += [] if scene.seconds else ["To stay small, this file may hold only a part of the test set."]
    descriptions = sorted({row.median_seed.test.about for row in ranking.rows[:MAX_FIGURES]} - {""})
    subtitle = " · ".join(
        [f"{len(scenes)} of {len(ranking.rows)} rows, ranked by {ranking.metric}", *descriptions]
    )
    return replace(scene, subtitle=subtitle, notes=(*missing, *scene.notes)), problems


def _scene(client: Any, row: Row) -> Scene | None:
    """Of the median seed, or else of another that has one."""
    for seed in dict.fromkeys([row.seeds.index(row.median_seed), *range(len(row.seeds))]):
        run, test, _ = row.seeds[seed]
        sizes = {file.path: file.file_size or 0 for file in client.list_artifacts(run.id)}
        if 0 < sizes.get(ARTIFACT, 0) <= 2 * MAX_BYTES:
            with TemporaryDirectory() as folder:
                scene = read_viewer(Path(client.download_artifacts(run.id, ARTIFACT, folder)))
            if len(run.tests) > 1:
                scene = _of_set(scene, test.setting.data)
            if scene.excerpts:
                return scene
    return None


def _of_set(scene: Scene, name: str) -> Scene:
    """One test set's clips, named as in the viewer of a run that has no other."""
    prefix = set_prefix(name)
    own = [replace(e, name=e.name.removeprefix(prefix)) for e in scene.excerpts if e.name.startswith(prefix)]
    return replace(scene, excerpts=tuple(own), seconds=0)
