"""Statistics over seeds: a mean with its spread, and whether one mean really lies below another."""

import math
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
    from scipy.special import stdtr

    shares = []  # each side's squared standard error, and its degrees of freedom
    for values, fixed in zip((one, other), exact, strict=True):
        if len(values) > 1:
            shares.append((stdev(values) ** 2 / len(values), len(values) - 1))
        elif not fixed:
            return None
    gap, variance = abs(fmean(one) - fmean(other)), sum(share for share, _ in shares)
    if variance == 0:
        return 0.0 if gap else 1.0
    freedom = 1 / sum((share / variance) ** 2 / degrees for share, degrees in shares)
    return float(2 * stdtr(freedom, -gap / math.sqrt(variance)))


def verdict(p: float | None) -> str:
    """Whether a lead exceeds the noise of the seeds."""
    if p is None:
        return "unknown"
    if p == 0:
        return "yes (no noise)"
    return f"{'yes' if p < LEVEL else 'no'} ({'p<0.001' if p < 0.001 else f'p={p:.3f}'})"
