"""The leaderboard's entries in order, on one test or on the mean of several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean

from zoo.benchmarks.results import BASELINE, SHIPPED, TRAINED, Result
from zoo.compare.statistics import LEVEL, Lead, Sample, Share, lead
from zoo.errors import UserError


@dataclass(frozen=True)
class Standing:
    """An entry's results. Each seed has one for each test, and the tests weigh the same."""

    seeds: Sequence[Sequence[Result]]

    @property
    def first(self) -> Result:
        return self.seeds[0][0]

    @property
    def label(self) -> str:
        return self.first.entry + (" (shipped)" if self.first.weights == SHIPPED else "")

    @property
    def is_ranked(self) -> bool:
        return self.first.weights == TRAINED

    @property
    def group(self) -> int:
        """Ranked rows come first in a table, then shipped weights, then the baseline."""
        return (TRAINED, SHIPPED, BASELINE).index(self.first.weights)

    def values(self, key: str) -> list[float]:
        """For each seed that has the metric, its mean over the tests."""
        scores = ([getattr(row, key) for row in seed] for seed in self.seeds)
        return [fmean(own) for own in scores if None not in own]

    def sample(self, key: str) -> Sample:
        """``key`` is the metric of the rows' ``subjects``."""
        return Sample(self.values(key), [*map(_subjects, self.seeds)], exact=not self.first.parameters)


def standings(rows: Sequence[Result], tests: Sequence[str], key: str) -> list[Standing]:
    """From rows of one mode, and one layout or simulator. Ranked entries come first, the best at the top.

    A seed counts only if it has ``key`` on all of the ``tests``.
    """
    entries: dict[tuple[str, str], dict[int, list[Result]]] = {}
    firsts: dict[str, Result] = {}
    for row in rows:
        if row.data in tests and getattr(row, key) is not None:
            _check_comparable(firsts.setdefault(row.data, row), row)
            entries.setdefault((row.entry, row.weights), {}).setdefault(row.seed, []).append(row)
    whole = ([own for own in seeds.values() if len(own) == len(tests)] for seeds in entries.values())
    found = [Standing(seeds) for seeds in whole if seeds]
    return sorted(found, key=lambda one: (one.group, fmean(one.values(key)), one.label))


def ahead_of(table: Sequence[Standing], key: str) -> list[tuple[str, str]]:
    """For each row, the places of those that it leads: by the paired test, and by seeds alone."""
    samples = [one.sample(key) for one in table if one.is_ranked]
    cells = []
    for index, sample in enumerate(samples):
        leads = {place + 1: lead(sample, samples[place]) for place in range(index + 1, len(samples))}
        cells.append((_places(leads, lambda one: one.paired), _places(leads, lambda one: one.seeds_only)))
    return cells + [("", "")] * (len(table) - len(samples))


def _places(leads: dict[int, Lead], test: Callable[[Lead], float | None]) -> str:
    """Such as ``3, 5-9``."""
    known = {place: p for place, one in leads.items() if (p := test(one)) is not None}
    if not known:
        return "unknown" if leads else ""
    places = [place for place, p in known.items() if p < LEVEL]
    runs = ([place for _, place in run] for _, run in groupby(enumerate(places), lambda at: at[1] - at[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs) or "none"


def _subjects(seed: Sequence[Result]) -> dict[str, Share]:
    if not all(row.subjects for row in seed):
        return {}
    return {
        f"{row.data}/{name}": Share(weight / sum(share.weight for share in row.subjects.values()), score)
        for row in seed
        for name, (weight, score) in row.subjects.items()
    }


def _check_comparable(one: Result, other: Result) -> None:
    if (one.data_fingerprint, one.protocol) != (other.data_fingerprint, other.protocol):
        raise UserError(
            f"{one.entry} and {other.entry} were scored on different '{one.data}' data or protocols. "
            "Delete results.csv and the work folder, and run every entry on the same files."
        )
