"""From runs to rankings: one for each setting, with a row for each variant and a sample for each seed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from zoo.compare.runs import STANDARD_LAYOUT, Result, Run, Setting
from zoo.compare.statistics import Lead, Sample, lead
from zoo.compare.variants import UNKNOWN, Training, Variant, labels, trainings
from zoo.config import suggestion
from zoo.errors import UserError

FILTERS = ("model", "data", "mode", "recipe")


class Seed(NamedTuple):
    run: Run
    test: Result
    training: Training


@dataclass(frozen=True)
class Row:
    label: str
    variant: Variant
    seeds: tuple[Seed, ...]  # the best first
    train_seconds: float | None
    frames_per_second: float | None

    @property
    def parameters(self) -> int | None:
        count = self.seeds[0].run.tags.get("parameters")
        return None if count is None else int(count)

    @property
    def median_seed(self) -> Seed:
        return self.seeds[(len(self.seeds) - 1) // 2]

    def values(self, key: str) -> list[float]:
        return [seed.test.scores[key] for seed in self.seeds if key in seed.test.scores]

    def sample(self, key: str) -> Sample:
        """For a metric that every seed has."""
        subjects = [seed.test.subjects.get(key, {}) for seed in self.seeds]
        return Sample(self.values(key), subjects, exact=self.parameters == 0)


@dataclass(frozen=True)
class Ranking:
    title: str
    setting: Setting
    metric: str  # lower is better
    rows: tuple[Row, ...]
    train_on_cores: bool  # whether the rows' seconds are the processor's, or else the wall's
    speed_on_cores: bool
    repeats: int  # results that a newer one of the same variant and seed replaced
    unranked: tuple[str, ...]  # the entries with results that lack the metric

    def lead(self, place: int) -> Lead:
        """The tests of the gap between the row at ``place`` and the next."""
        one, other = self.rows[place : place + 2]
        return lead(one.sample(self.metric), other.sample(self.metric))

    def metrics(self) -> list[str]:
        """Those that any row has, the ranked one first."""
        keys = {key for row in self.rows for seed in row.seeds for key in seed.test.scores if "/" not in key}
        return [self.metric, *sorted(keys - {self.metric})]


def rank(runs: Sequence[Run], only: Mapping[str, Sequence[str]], metric: str | None = None) -> list[Ranking]:
    """The ranking with the newest run comes first.

    ``only`` keeps some values of the ``FILTERS``. Without ``metric``, a ranking
    goes by the one that its entries choose their checkpoints by.
    """
    origins = trainings(runs)
    newest_first = sorted(runs, key=lambda run: -run.started)
    seeds = [Seed(run, test, origins[run.id]) for run in newest_first for test in run.tests]
    for key, wanted in only.items():
        known = sorted({_value(seed, key) for seed in seeds} - {""})
        for value in set(wanted) - set(known):
            raise UserError(f"No finished run matches only.{key}={value}. {suggestion(value, known)}")
    for key, wanted in only.items():
        seeds = [seed for seed in seeds if _value(seed, key) in wanted or not _value(seed, key)]
    if not seeds:
        raise UserError("No finished run matches all of the only.KEY= options at once. Leave one out.")
    if metric is not None:
        known = sorted({key for seed in seeds for key in seed.test.scores if "/" not in key})
        settings = {seed.test.setting for seed in seeds if metric in seed.test.scores}
        seeds = [seed for seed in seeds if seed.test.setting in settings]
        if not seeds:
            raise UserError(f"No finished run has metric={metric}. {suggestion(metric, known)}")
    groups: dict[Setting, list[Seed]] = {}
    for seed in seeds:
        groups.setdefault(seed.test.setting, []).append(seed)
    titles = Counter(map(_title, groups))
    return [
        _ranking(_title(setting, titles[_title(setting)] > 1), own, metric or _usual_metric(own))
        for setting, own in groups.items()
    ]


def _value(seed: Seed, key: str) -> str:
    """Empty for the recipe of outside predictions and of a fit without steps: they go with any recipe."""
    variant, setting = seed.training.variant, seed.test.setting
    recipe = "" if variant.recipe == UNKNOWN else variant.recipe
    return (variant.entry, setting.data, setting.mode, recipe)[FILTERS.index(key)]


def _title(setting: Setting, with_fingerprint: bool = False) -> str:
    data = f"{setting.data} #{setting.fingerprint[:8]}" if with_fingerprint else setting.data
    words = [f"{setting.split} split", f"{setting.body} body", f"{setting.protocol} protocol", setting.mode]
    words += [f"sensor noise {setting.noise:g}"] if setting.noise else []
    words += [f"{setting.simulator} simulator"] if setting.simulator != "basic" else []
    words += ["from images"] if setting.images else []
    words += [f"one frame in {setting.frame_step}"] if setting.frame_step > 1 else []
    if setting.sensors not in ("", STANDARD_LAYOUT):
        words.append(f"sensors {' + '.join(setting.sensors.split(','))}")
    return f"{data}: {', '.join(words)}"


def _usual_metric(seeds: Sequence[Seed]) -> str:
    keys = Counter(key for seed in seeds for key in seed.test.scores if "/" not in key)
    monitored = Counter(seed.run.tags.get("monitor") for seed in seeds)
    return min(keys, key=lambda key: (-keys[key], -monitored[key], key not in ("sip_deg", "mpjpe_mm"), key))


def _ranking(title: str, seeds: Sequence[Seed], metric: str) -> Ranking:
    scored = [seed for seed in seeds if metric in seed.test.scores]
    variants: dict[Variant, dict[str, Seed]] = {}
    for seed in scored:
        variants.setdefault(seed.training.variant, {}).setdefault(seed.training.seed, seed)
    kept = [seed for own in variants.values() for seed in own.values()]
    train_on_cores = all(s.training.core_seconds is not None for s in kept if s.training.seconds is not None)
    speed_on_cores = all(seed.run.tags.get("device", "cpu") == "cpu" for seed in kept if seed.run.cost)
    speed = "frames_per_core_second" if speed_on_cores else "frames_per_second"
    names, rows = labels(seed.training for seed in kept), []
    for variant, by_seed in variants.items():
        own = tuple(sorted(by_seed.values(), key=lambda seed: seed.test.scores[metric]))
        seconds = _mean([s.training.core_seconds if train_on_cores else s.training.seconds for s in own])
        rows.append(Row(names[variant], variant, own, seconds, _mean([s.run.cost.get(speed) for s in own])))
    rows.sort(key=lambda row: (fmean(row.values(metric)), row.label))
    unranked = tuple(sorted({s.training.variant.name for s in seeds if metric not in s.test.scores}))
    setting, repeats = seeds[0].test.setting, len(scored) - len(kept)
    return Ranking(title, setting, metric, tuple(rows), train_on_cores, speed_on_cores, repeats, unranked)


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
