"""``evaluate data=recordings``: scoring a checkpoint against the sensors that it is not given."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from zoo.body.kinematics import to_global
from zoo.compare.clip_scores import ClipScores
from zoo.compare.table import table
from zoo.config import call
from zoo.core import checkpoint
from zoo.core.entry import Entry
from zoo.core.layouts import with_layout
from zoo.errors import UserError, check_choice
from zoo.files import write_text
from zoo.metrics.reference import Scores, bone_errors, mean_scores, standing_pose
from zoo.recordings.readings import Recording
from zoo.recordings.trials import Trial, Trials, only_for_evaluate
from zoo.sensors.imu import FPS
from zoo.sensors.layout import in_standard_order, layout_name
from zoo.tracking.tracker import TEST_SETS_TAG, Tracker, tracked
from zoo.training.by_clip import record_clips
from zoo.training.cost import ScoringSpeed, record_cost
from zoo.training.distributed import layout
from zoo.training.folder import claim, write_config
from zoo.training.gallery import as_warning
from zoo.training.scoring import FORMAT_VERSION
from zoo.training.setup import equip, evaluation_label, make_tracker, make_trainer
from zoo.viewer.file import write_viewer
from zoo.viewer.measured import measured_scene, trial_excerpts
from zoo.viewer.scene import Excerpt

PROTOCOL = "reference_sensors"
BASELINE = "never_moving"

_TARGET = f"{only_for_evaluate.__module__}.{only_for_evaluate.__name__}"
_FIXED = {  # an option's only value here, and why
    "predictions": (None, "outside predictions are matched with the clips of a data set"),
    "name": (None, "it goes with predictions="),
    "split": ("test", "recordings have no splits, but data.only= chooses among them"),
    "protocol": (None, "the protocols need a whole true pose"),
    "noise": (0, "the sensors are real, and have their own noise"),
    "simulator": ("basic", "recordings have no cameras"),
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Result:
    """What is kept of a trial. Errors are by site."""

    digest: str
    span: slice
    errors: dict[str, Scores]
    baseline: dict[str, Scores]
    excerpts: list[Excerpt]


def is_recordings(data: Mapping[str, Any]) -> bool:
    return data.get("_target_") == _TARGET


def evaluate_recordings(config: dict[str, Any]) -> None:
    """Do what a resolved ``conf/evaluate.yaml`` says, whose data are recordings."""
    _check_options(config)
    keys = {key: value for key, value in config["data"].items() if key not in ("_target_", "name")}
    trials, model = call(Trials, keys, "data"), checkpoint.load(config["ckpt"])
    if model.needs.cameras:
        raise UserError(f"{model.name} needs cameras, which data=recordings lacks. Give an IMU entry.")
    model = with_layout(model, config.get("sensors"), trained=True)
    equip(model, config)
    trainer, speed = make_trainer(config["trainer"], model), ScoringSpeed()
    model.to(trainer.strategy.root_device)
    label = evaluation_label(config, model)
    with claim(config["out"], label) as folder:
        results = {
            trial.name: _score(model, trial, speed, config["pictures"])
            for trial in trials.read(model.needs.sensors)
        }
        with tracked(make_tracker(config["tracking"], label)) as tracker:
            setting, summary = _setting(config, model, results), _summary(results)
            _describe(tracker, config, setting, summary)
            tracker.attach(write_config(folder, config))
            facts = {**record_cost(tracker, trainer, model, speed), "checkpoint": str(config["ckpt"])}
            content = {"format_version": FORMAT_VERSION, **setting, **facts, "test": summary["mean"]}
            content["sets"] = {setting["data"]: {**summary, "skipped": trials.skipped}}
            write_text(folder / "metrics.json", json.dumps(content, indent=1))
            tracker.log(_flat(summary), int(model.about.get("step", 0)))
            tracker.attach(folder / "metrics.json")
            record_clips(folder, tracker, {setting["data"]: _as_clips(results)}, *_main_score(summary))
            words = f"sensors {layout_name(model.needs.sensors)}, {model.mode}"
            log.info(f"\n{model.name}: {words}. In brackets: never moving.\n\n{_table(summary)}\n")
            if config["pictures"]:
                _draw(folder / "viewer.html", tracker, model.name, f"{words} · {summary['data']}", results)
            log.info(f"Files: {folder}")


def _check_options(config: Mapping[str, Any]) -> None:
    for key, (value, cause) in _FIXED.items():
        if config.get(key, value) != value:
            raise UserError(f"{key}={config[key]} does not go with data=recordings: {cause}. Leave it out.")
    if config["ckpt"] is None:
        raise UserError("ckpt= is required. See imu-zoo evaluate --help.")
    if layout(config["trainer"]) != (1, 1):
        raise UserError("data=recordings is scored in one process. Run it with trainer.devices=1.")
    check_choice("pictures", config["pictures"], (True, False))


def _score(model: Entry, trial: Trial, speed: ScoringSpeed, pictures: bool) -> _Result:
    given, offsets = model.needs.sensors, model.body.offsets.cpu()
    estimated = estimate(model, trial, speed)
    excerpts = trial_excerpts(trial, estimated, given, offsets) if pictures else []
    return _Result(trial.digest, trial.span, *errors_and_baseline(model, trial, estimated), excerpts)


def estimate(model: Entry, trial: Trial, speed: ScoringSpeed) -> Tensor:
    """(T, 24, 3, 3) global rotations for the whole recording, in the entry's layout and mode."""
    inputs = _inputs(model, trial)
    with speed.watch.running():
        rotations = model.estimate(inputs.orientation, inputs.acceleration, model.mode).rotations.cpu()
    speed.frames += len(rotations)
    if not rotations.isfinite().all():
        raise UserError(f"{model.name} gives poses that are not finite on {trial.name}. Check its weights.")
    return to_global(rotations)


def errors_and_baseline(
    model: Entry, trial: Trial, estimated: Tensor
) -> tuple[dict[str, Scores], dict[str, Scores]]:
    """By site, the errors of what ``estimate`` gave, and those of never moving."""
    given, offsets = model.needs.sensors, model.body.offsets.cpu()
    pelvis = _inputs(model, trial).orientation[:, given.index("pelvis")] if "pelvis" in given else None
    standing = standing_pose().expand_as(estimated) if pelvis is None else pelvis[:, None] @ standing_pose()
    measured = trial.recording.select(trial.reference).orientation
    errors, baseline = (
        bone_errors(world, measured, trial.reference, trial.scored, offsets, pelvis)
        for world in (estimated, standing)
    )
    return errors, baseline


def _inputs(model: Entry, trial: Trial) -> Recording:
    return trial.inputs if model.needs.any_layout else trial.recording.select(model.needs.sensors)


def _setting(config: Mapping[str, Any], model: Entry, results: Mapping[str, _Result]) -> dict[str, Any]:
    """As ``scoring.setting``. The fingerprint covers the files, the reference sites and the scored spans."""
    digests = " ".join(sorted(result.digest for result in results.values()))
    return {
        "model": model.name,
        "sensors": ",".join(in_standard_order(model.needs.sensors)),
        "data": str(config["data"]["name"]),
        "data_fingerprint": hashlib.sha256(digests.encode()).hexdigest()[:16],
        "split": "test",
        "body": model.body.name,
        "protocol": PROTOCOL,
        "mode": model.mode,
        "noise": 0.0,
    }


def _summary(results: Mapping[str, _Result]) -> dict[str, Any]:
    """The set's part of ``metrics.json``."""
    names = ", ".join([*results][:5]) + (f" and {len(results) - 5} more" if len(results) > 5 else "")
    return {
        "data": f"real sensors ({names}), against those that the entry is not given",
        **_averages(list(results.values())),
        "recordings": {
            name: {"frames": [result.span.start, result.span.stop], **_averages([result])}
            for name, result in results.items()
        },
    }


def _averages(results: Sequence[_Result]) -> dict[str, Any]:
    """The entry's ``mean`` and ``bones``, and the same of the baseline. Recordings weigh the same."""

    def average(recordings: Sequence[Mapping[str, Scores]]) -> dict[str, Any]:
        sites = in_standard_order({site for errors in recordings for site in errors})
        return {
            "mean": mean_scores(mean_scores(errors.values()) for errors in recordings),
            "bones": {site: mean_scores(errors.get(site, {}) for errors in recordings) for site in sites},
        }

    return {**average([r.errors for r in results]), BASELINE: average([r.baseline for r in results])}


def _as_clips(results: Mapping[str, _Result]) -> list[ClipScores]:
    """Each recording counts as a subject of its own."""
    return [
        ClipScores(
            name, name, name, result.span.stop - result.span.start, mean_scores(result.errors.values())
        )
        for name, result in results.items()
    ]


def _main_score(summary: Mapping[str, Any]) -> tuple[str, float]:
    return next(iter(summary["mean"].items()))


def _describe(
    tracker: Tracker, config: Mapping[str, Any], setting: Mapping[str, Any], summary: Mapping[str, Any]
) -> None:
    """The tags by which ``compare`` ranks the run."""
    monitor, still = _main_score(summary[BASELINE])
    about = f"{summary['data']}; never moving has {monitor} {still:.2f}"
    sets = {setting["data"]: {"fingerprint": setting["data_fingerprint"], "about": about}}
    tags = {"command": "evaluate", **setting, TEST_SETS_TAG: json.dumps(sets), "monitor": monitor}
    tracker.describe(tags, config)


def _flat(summary: Mapping[str, Any]) -> Scores:
    """The scores under their names in MLflow."""
    values = {f"test/{key}": value for key, value in summary["mean"].items()}
    values |= {f"{BASELINE}/{key}": value for key, value in summary[BASELINE]["mean"].items()}
    for site, scores in summary["bones"].items():
        values |= {f"test/joint/{key}/{site}": value for key, value in scores.items()}
    return values


def _table(summary: Mapping[str, Any]) -> str:
    """A row for the mean, for each recording and for each bone."""
    parts = [("mean", summary), *summary["recordings"].items()]
    rows = [(name, part["mean"], part[BASELINE]["mean"]) for name, part in parts]
    rows += [(site, own, summary[BASELINE]["bones"][site]) for site, own in summary["bones"].items()]
    keys = list(summary["mean"])
    cells = [
        [name, *(f"{own[key]:.1f} ({still[key]:4.1f})" if key in own else "" for key in keys)]
        for name, own, still in rows
    ]
    blank, bones = [""] * (len(keys) + 1), len(parts)
    lines = [cells[0], blank, *cells[1:bones], blank, *cells[bones:]]
    return table(["", *keys], lines, "<" + ">" * len(keys))


def _draw(path: Path, tracker: Tracker, entry: str, subtitle: str, results: Mapping[str, _Result]) -> None:
    excerpts = [excerpt for result in results.values() for excerpt in result.excerpts]
    reference = in_standard_order({site for result in results.values() for site in result.errors})
    seconds = sum(result.span.stop - result.span.start for result in results.values()) / FPS
    with as_warning(f"{path.name} was"):
        write_viewer(path, measured_scene(entry, subtitle, excerpts, reference, seconds))
        tracker.attach(path)
