"""A run's Dataset, Source and Description in MLflow's pages. All follow from the rest of its record."""

import json
import re
from collections.abc import Mapping
from typing import Any

from zoo.tracking.record import (
    CAMERA_SCORES,
    IMU_SCORES,
    SUBJECTS_TAG,
    TEST_SETS_TAG,
    has_outside_predictions,
    training_data,
)

DESCRIPTION_TAG, SOURCE_TAG = "mlflow.note.content", "mlflow.source.name"

_PLAIN = re.compile(r"[^\W_]+(?:(?:[_+-]|,? |(?<=\d)[.:](?=\d))[^\W_]+)*")
_SCORES = re.compile(r"\n\nTest scores: (?:\w+ \*\*[^*\s]+\*\*(?:, )?)+\.\Z")
_MAX_TEXT, _MAX_DESCRIPTION_SETS = 200, 6


def fill_overview(
    client: Any, run: Any, new_tags: Mapping[str, str], new_parameters: Mapping[str, str]
) -> None:
    """Add what ``run``, as it was read before the new values were logged, lacks.

    A description that the user has edited is kept.
    """
    from mlflow.entities import RunTag

    tags, parameters = run.data.tags | new_tags, run.data.params | new_parameters
    wanted: dict[str, str] = {}
    if "command" in tags and SOURCE_TAG not in tags:
        wanted |= {SOURCE_TAG: f"imu-zoo {tags['command']}", "mlflow.source.type": "LOCAL"}
    if _SCORES.sub("", tags.get(DESCRIPTION_TAG, "")) in ("", description(run.data.tags, run.data.params)):
        wanted[DESCRIPTION_TAG] = description(tags, parameters) + _scores(run.data.metrics)
    logged = {(one.dataset.name, one.dataset.digest) for one in run.inputs.dataset_inputs}
    inputs = [
        one for one in _datasets(tags, parameters) if (one.dataset.name, one.dataset.digest) not in logged
    ]
    if inputs:
        client.log_inputs(run.info.run_id, inputs)
    if changed := [RunTag(key, text) for key, text in wanted.items() if text != tags.get(key, "")]:
        client.log_batch(run.info.run_id, tags=changed)


def description(tags: Mapping[str, str], parameters: Mapping[str, str]) -> str:
    """Markdown that says what was scored, and on what. The list of runs shows only its start."""
    if "model" not in tags:
        return ""
    model = literal(tags["model"])
    if has_outside_predictions(tags):
        subject = f"Outside predictions of {model}"
    elif tags.get("command") == "train":
        subject = f"{model} trained on {literal(training_data(parameters))}"
    else:
        subject = f"{model} from checkpoint {literal(parameters.get('ckpt', ''))}"
    training = [f"{key} {literal(tags[key])}" for key in ("recipe", "seed") if key in tags]
    if tags.get("steps") == "0":  # an exact fit depends on neither
        training = []
    sentences = [", ".join([subject, *training]) + "."]

    sets = list(_test_sets(tags).items())
    names = [
        literal(name) + (f" ({literal(str(known['about']))})" if known.get("about") else "")
        for name, known in sets[:_MAX_DESCRIPTION_SETS]
    ]
    names += [f"{len(sets) - len(names)} more"] if len(sets) > len(names) else []
    setting = [f"{literal(tags[key])} {key}" for key in ("split", "protocol", "mode") if key in tags]
    setting += (
        [f"sensor noise {literal(tags['noise'])}"] if tags.get("noise", "0") not in ("0", "0.0") else []
    )
    if names:
        sentences.append(f"Test data: {'; '.join(names)}.")
    if setting:
        sentences.append(f"Scored with: {', '.join(setting)}.")
    if tags.get("sensors"):
        sentences.append(f"Sensors: {literal(tags['sensors'].replace(',', ', '))}.")
    if subjects := json.loads(tags.get(SUBJECTS_TAG, "{}")):
        scores = ", ".join(f"{literal(name)} **{score:.2f}**" for name, score in subjects.items())
        metric = literal(tags.get("monitor", "score"))
        sentences.append(
            f"By subject, {metric} is: {scores}. `imu-zoo compare` pairs runs on these subjects."
        )
    return " ".join(sentences)


def literal(text: str) -> str:
    """Markdown that shows the text as it is. Only a code span also stops automatic links and emoji."""
    text = "".join(character if character.isprintable() else " " for character in text).strip()
    text = text if len(text) <= _MAX_TEXT else "..." + text[3 - _MAX_TEXT :]
    if not text or _PLAIN.fullmatch(text):
        return text or "?"
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"


def _scores(metrics: Mapping[str, float]) -> str:
    """A last paragraph, since the run's page lists the test's metrics below all others."""
    keys = [key for key in (*IMU_SCORES, *CAMERA_SCORES) if f"test/{key}" in metrics]
    scores = ", ".join(f"{key} **{metrics[f'test/{key}']:.2f}**" for key in keys)
    return f"\n\nTest scores: {scores}." if scores else ""


def _test_sets(tags: Mapping[str, str]) -> dict[str, Any]:
    return json.loads(tags.get(TEST_SETS_TAG, "{}"))


def _datasets(tags: Mapping[str, str], parameters: Mapping[str, str]) -> list[Any]:
    """The test sets only: the list of runs shows one data set, which must be the one of the scores."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    inputs = []
    for name, known in _test_sets(tags).items():
        reader = parameters.get(f"data.parts.{name}._target_") or parameters.get("data._target_", "")
        source = json.dumps({"tags": {SOURCE_TAG: reader}})
        dataset = Dataset(name[:500], str(known["fingerprint"])[:8], "code", source)
        inputs.append(DatasetInput(dataset, [InputTag("mlflow.data.context", "eval")]))
    return inputs
