"""A mean over seeds with its spread, and whether one mean really lies below another."""

from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

LEVEL = 0.05


class Share(NamedTuple):
    """A test subject's part in a score, which is the weighted mean of these."""

    weight: float  # the number of clips, say
    score: float


BySubject = Mapping[str, Share]


class Sample(NamedTuple):
    """An entry's results on one test, a seed each."""

    scores: Sequence[float]
    by_subject: Sequence[BySubject]  # empty for a seed of which only the score is known
    exact: bool = False  # it does not depend on the seed


class Lead(NamedTuple):
    """The p-values of a gap. Each is None if it cannot be had."""

    paired: float | None  # would the gap hold for new seeds and new subjects?
    seeds_only: float | None  # would it hold for new seeds, on these very clips?

    def __str__(self) -> str:
        """The verdict of the paired test, or else that of the seeds, which says so."""
        if self.paired is not None or self.seeds_only is None:
            return verdict(self.paired)
        return verdict(self.seeds_only).replace(")", ", seeds only)")


def spread(values: Sequence[float]) -> float | None:
    """The sample standard deviation; one value has none."""
    return stdev(values) if len(values) > 1 else None


def summary(values: Sequence[float], digits: int = 2) -> str:
    if not values:
        return ""
    deviation = spread(values)
    return f"{fmean(values):.{digits}f}" + ("" if deviation is None else f" ± {deviation:.{digits}f}")


def p_value(
    one: Sequence[float], other: Sequence[float], exact: tuple[bool, bool] = (False, False)
) -> float | None:
    """Of Welch's two-sided t-test, or None where a side's noise is unknown.

    An ``exact`` side does not depend on the seed, so one value of it is enough; the test is then Student's
    for one sample.
    """
    from scipy.stats import ttest_ind_from_stats

    if any(len(values) < 2 and not fixed for values, fixed in zip((one, other), exact, strict=True)):
        return None
    # A side without variance adds nothing to the error or the degrees of freedom, whatever its size.
    first, second = ((fmean(values), spread(values) or 0.0, max(2, len(values))) for values in (one, other))
    if not (first[1] or second[1]):
        return 1.0 if first[0] == second[0] else 0.0
    return float(ttest_ind_from_stats(*first, *second, equal_var=False).pvalue)


def lead(one: Sample, other: Sample) -> Lead:
    """The paired test needs the same two or more subjects, with the same weights, in each run."""
    exact = one.exact, other.exact
    seeds_only = p_value(one.scores, other.scores, exact)
    first, *rest = (
        {subject: share.weight for subject, share in run.items()}
        for run in (*one.by_subject, *other.by_subject)
    )
    if seeds_only is None or len(first) < 2 or any(weights != first for weights in rest):
        return Lead(None, seeds_only)
    tables = (
        np.array([[run[subject].score for subject in first] for run in side.by_subject])
        for side in (one, other)
    )
    return Lead(float(paired_p_value(next(tables), next(tables), np.array([*first.values()]))), seeds_only)


def paired_p_value(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of a two-sided t-test on (..., seeds, subjects) scores, with both seeds and subjects as random.

    The gap's variance is the sum of three: that of each side's mean over its own seeds, and that of the
    subjects' own gaps. The degrees of freedom are Satterthwaite's, as in Clark's min F' (1973). What varies
    with both seed and subject is counted twice, which errs towards "no". A side with one seed is taken not to
    depend on it.
    """
    from scipy.special import stdtr

    shares = weights / weights.sum()
    gaps = one.mean(-2) - other.mean(-2)
    parts = [_between_subjects(gaps, shares)]
    for side in (one, other):
        if (seeds := side.shape[-2]) > 1:
            parts.append(((side @ shares).var(-1, ddof=1) / seeds, seeds - 1))
    gap, variance = np.abs(gaps @ shares), sum(part for part, _ in parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = np.square(variance) / sum(part**2 / own for part, own in parts)
        return np.where(variance > 0, 2 * stdtr(freedom, -gap / np.sqrt(variance)), gap == 0)


def _between_subjects(gaps: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """The variance of the subjects' weighted mean gap, and its degrees of freedom.

    This is Bell and McCaffrey's cluster-robust estimate (2002), unbiased for gaps of equal variance. With
    equal shares it is the usual variance of a mean, with one degree of freedom less than there are subjects.
    Unequal shares leave fewer.
    """
    # For independent gaps of unit variance, residuals i and j have the covariance [i = j] + u_i + u_j.
    u = shares @ shares / 2 - shares
    factors = shares**2 / (1 + 2 * u)
    variance = (gaps - (gaps @ shares)[..., None]) ** 2 @ factors
    half_variance = factors**2 @ (1 + 4 * u) + 2 * factors.sum() * (factors @ u**2) + 2 * (factors @ u) ** 2
    return variance, float((shares @ shares) ** 2 / half_variance)


def verdict(p: float | None) -> str:
    """Whether a lead exceeds the noise."""
    if p is None:
        return "unknown"
    if p == 0:
        return "yes (no noise)"
    return f"{'yes' if p < LEVEL else 'no'} ({'p<0.001' if p < 0.001 else f'p={p:.3f}'})"
