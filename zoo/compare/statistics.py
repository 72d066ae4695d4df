"""Statistics over seeds: a mean with its spread, and whether one mean really lies below another."""

from collections.abc import Sequence
from statistics import fmean, stdev

LEVEL = 0.05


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


def verdict(p: float | None) -> str:
    """Whether a lead exceeds the noise of the seeds."""
    if p is None:
        return "unknown"
    if p == 0:
        return "yes (no noise)"
    return f"{'yes' if p < LEVEL else 'no'} ({'p<0.001' if p < 0.001 else f'p={p:.3f}'})"
