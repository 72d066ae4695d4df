"""Runs in the tests' store that are logged as ``train`` and ``evaluate`` log them, without a model."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.runs import client
from zoo.compare.clip_scores import ClipScores
from zoo.tracking.record import TEST_SETS_TAG
from zoo.tracking.tracker import MlflowTracker, tracked
from zoo.training.by_clip import record_clips

SETTING = {"split": "test", "body": "builtin", "protocol": "standard", "mode": "offline", "noise": 0.0}
CMU = {"fingerprint": "0123456789abcdef", "about": "recorded motion, synthetic IMUs"}
MARKUP = "<img src=x> **b** [a](b) @me :smile: `q` www.example.test \\"


def logged(experiment, model, values, sets=None, subjects=None, **tags):
    """The finished run. ``subjects`` has the SIP error of each one's only clip."""
    tags = {"command": "train", "model": model, "recipe": "bench", "seed": 0, **SETTING, **tags}
    with tracked(MlflowTracker(experiment, model)) as tracker:
        tracker.describe(tags, {"data": {"name": "cmu"}, "recipe": {"steps": 5}})
        tracker.describe({TEST_SETS_TAG: json.dumps(sets or {"cmu": CMU})}, {})
        tracker.log(values, 5)
        if subjects:
            clips = [ClipScores(name, name, name, 60, {"sip_deg": sip}) for name, sip in subjects.items()]
            with TemporaryDirectory() as folder:
                record_clips(Path(folder), tracker, {"cmu": clips}, "sip_deg", values["test/sip_deg"])
    return client().get_run(tracker.run_id)


def logged_by_first_release(experiment, model, values, **tags):
    """A record of version 1: all values are metrics, and there is no overview."""
    from mlflow.entities import Metric, Param

    from zoo.tracking.store import open_experiment

    tags = {"command": "train", "model": model, "recipe": "bench", "seed": 0, **SETTING, **tags}
    tags |= {"zoo.record_version": 1, TEST_SETS_TAG: json.dumps({"cmu": CMU})}
    store, number = open_experiment(experiment)
    run = store.create_run(number, tags={key: str(value) for key, value in tags.items()}, run_name=model)
    metrics = [Metric(key, value, 0, 5) for key, value in values.items()]
    store.log_batch(run.info.run_id, metrics, [Param("data.name", "cmu"), Param("recipe.steps", "5")])
    store.set_terminated(run.info.run_id)
    return store.get_run(run.info.run_id)
