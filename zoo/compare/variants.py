"""Which runs are seeds of one thing, and how such things are told apart."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from zoo.compare.defaults import with_defaults
from zoo.compare.runs import STANDARD_LAYOUT, Run, layout
from zoo.tracking.record import has_outside_predictions, training_data

UNKNOWN = "?"

_FIT_KEYS = ("model.", "augment.")
_OPTIMISER_KEYS = ("recipe.", "trainer.precision", "trainer.devices")
_DERIVED = ("model.name", "recipe.name", "recipe.epochs", "recipe.epoch_steps")
_MAX_KEYS, _MAX_VALUE = 4, 40


@dataclass(frozen=True)
class Variant:
    """An entry with everything that shaped its weights, but for the seed."""

    entry: str
    recipe: str
    trained_on: str
    settings: tuple[tuple[str, str], ...]
    outside: bool = field(default=False, repr=False)  # predictions of other code; ``entry`` is their name

    @property
    def name(self) -> str:
        return f"{self.entry} (outside predictions)" if self.outside else self.entry

    @property
    def code(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:6]


@dataclass(frozen=True)
class Training:
    """Where a run's weights came from. The costs include those of the runs that it started from."""

    variant: Variant
    seed: str  # after that of the run it started from, if they differ: ``1>0``
    seconds: float | None
    core_seconds: float | None  # only if it was all on CPUs
    checkpoint: str | None = None  # as it was named, if its training is not on record


def trainings(runs: Sequence[Run]) -> dict[str, Training]:
    """By run id. An evaluation has the training of the run that made its checkpoint."""
    found: dict[str, Training] = {}
    by_checkpoint: dict[str | None, Training] = {}
    for run in sorted(with_defaults(runs), key=lambda run: (run.tags.get("command") != "train", run.started)):
        checkpoint = run.tags.get("checkpoint_id")
        if has_outside_predictions(run.tags):
            found[run.id] = _outside(run)
        elif run.tags.get("command") == "train":
            found[run.id] = _trained(run, by_checkpoint.get(run.tags.get("init_id")))
            if checkpoint:
                by_checkpoint.setdefault(checkpoint, found[run.id])
        else:
            found[run.id] = by_checkpoint.get(checkpoint) or _unknown(run)
    return found


def labels(trained: Iterable[Training]) -> dict[Variant, str]:
    """The entry's name, and the settings in which it differs from others of that recipe and training data."""
    families: dict[tuple[str, str, str], dict[Variant, Mapping[str, str]]] = {}
    names = {}
    for training in trained:
        variant = training.variant
        if variant.outside:
            names[variant] = variant.name
        elif training.checkpoint is None:
            family = families.setdefault((variant.entry, variant.recipe, variant.trained_on), {})
            family[variant] = dict(variant.settings)
        else:
            names[variant] = f"{variant.entry} ckpt={_short(training.checkpoint)}"
    for family in families.values():
        keys = sorted({key for settings in family.values() for key in settings}, key=_importance)
        keys = [key for key in keys if len({settings.get(key) for settings in family.values()}) > 1]
        for variant, settings in family.items():
            words = [
                f"{key.removeprefix('model.')}={_short(settings[key])}" for key in keys if key in settings
            ]
            more = ["..."] if len(words) > _MAX_KEYS else []
            names[variant] = " ".join([variant.entry, *words[:_MAX_KEYS], *more])
    taken = Counter((name, variant.recipe, variant.trained_on) for variant, name in names.items())
    return {
        variant: name if taken[name, variant.recipe, variant.trained_on] == 1 else f"{name} #{variant.code}"
        for variant, name in names.items()
    }


def _trained(run: Run, parent: Training | None) -> Training:
    parameters, has_steps = run.parameters, run.parameters.get("recipe.steps") != "0"
    prefixes = _FIT_KEYS + _OPTIMISER_KEYS if has_steps else _FIT_KEYS
    settings = {
        key: value for key, value in parameters.items() if key.startswith(prefixes) and key not in _DERIVED
    }
    settings["training_data"] = run.tags.get("training_fingerprint", "")[:8]
    if (sensors := layout((run.tags.get("sensors") or STANDARD_LAYOUT).split(","))) != STANDARD_LAYOUT:
        settings["training_sensors"] = sensors
    if has_steps:  # they choose the best checkpoint
        settings |= {f"validation.{key}": run.tags[key] for key in ("mode", "protocol", "noise")}
    seed, seconds = run.tags.get("seed", ""), run.cost.get("train_seconds")
    core_seconds = run.cost.get("train_core_seconds") if run.tags.get("device") == "cpu" else None
    if parent:
        settings["init"] = f"{parent.variant.trained_on}#{parent.variant.code}"
        seed = seed if seed == parent.seed else f"{parent.seed}>{seed}"
        seconds, core_seconds = _sum(seconds, parent.seconds), _sum(core_seconds, parent.core_seconds)
    elif "init_id" in run.tags or parameters.get("init", "None") != "None":
        settings["init"] = f"#{run.tags['init_id'][:8]}" if "init_id" in run.tags else parameters["init"]
    recipe = run.tags.get("recipe", "") if has_steps else ""
    variant = Variant(run.tags["model"], recipe, training_data(parameters), tuple(sorted(settings.items())))
    return Training(variant, seed, seconds, core_seconds)


def _unknown(run: Run) -> Training:
    """Shipped or imported weights, or a training of another store: a variant of its own.

    The training time in such a checkpoint is left out, since nothing tells on what machine it was measured.
    """
    name = run.parameters.get("ckpt", "")
    settings = (("checkpoint", run.tags.get("checkpoint_id", name)),)
    variant = Variant(run.tags["model"], run.tags.get("recipe", ""), UNKNOWN, settings)
    return Training(variant, run.tags.get("seed", ""), None, None, name)


def _outside(run: Run) -> Training:
    """Each set of files is a variant of its own: nothing tells that two of one name differ only in a seed."""
    settings = (("files", run.tags.get("checkpoint_id", run.id)),)
    return Training(Variant(run.tags["model"], UNKNOWN, UNKNOWN, settings, outside=True), "", None, None)


def _sum(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else one + other


def _importance(key: str) -> tuple[bool, bool, str]:
    return key != "init", not key.startswith("model."), key


def _short(value: str) -> str:
    value = value.replace(", ", ",")
    return value if len(value) <= _MAX_VALUE else "..." + value[3 - _MAX_VALUE :]
