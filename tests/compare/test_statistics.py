import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from zoo.compare.statistics import p_value, summary, verdict

samples = st.lists(st.integers(0, 5000).map(lambda n: n / 100), min_size=2, max_size=6, unique=True)


@given(samples, samples)
def test_two_trained_entries_get_welchs_test(one, other):
    assert p_value(one, other) == pytest.approx(stats.ttest_ind(one, other, equal_var=False).pvalue)


@given(samples, st.floats(0, 50))
def test_an_exact_fit_gets_the_one_sample_test(trained, exact):
    assert p_value([exact], trained, (True, False)) == pytest.approx(stats.ttest_1samp(trained, exact).pvalue)


@pytest.mark.parametrize(
    ("one", "other", "exact", "said"),
    [
        ([1, 2, 3], [4, 5, 6], (False, False), "yes (p=0.021)"),
        ([1, 2, 3], [2, 3, 4], (False, False), "no (p=0.288)"),
        ([1], [40, 50, 60], (False, False), "unknown"),
        ([1], [2], (True, False), "unknown"),
        ([1], [2], (True, True), "yes (no noise)"),
        ([1, 1], [1, 1], (False, False), "no (p=1.000)"),
    ],
)
def test_verdicts(one, other, exact, said):
    assert verdict(p_value(one, other, exact)) == said


def test_the_spread_is_the_samples_and_needs_two_values():
    assert [summary(values) for values in ([1, 2, 3], [1], [])] == ["2.00 ± 1.00", "1.00", ""]
