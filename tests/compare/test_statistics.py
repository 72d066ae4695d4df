import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from zoo.compare.statistics import LEVEL, Sample, Share, lead, p_value, paired_p_value, summary, verdict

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


CLIPS = {"cmu": [10, 22, 2], "hdm05": [65, 62, 62, 55, 44]}
"""Of each test subject."""


def simulated(random, clips, seed, subject, clip):
    """Two equally good entries, 4,000 times, as (seeds, subjects) scores. The arguments are deviations.

    The entries share how hard each subject and clip is. All other effects are each entry's own.
    """
    clips = np.array(clips)
    shared = random.normal(25, np.sqrt(3**2 + 8**2 / clips), (4000, 1, len(clips)))
    return [
        shared
        + random.normal(0, seed, (4000, 3, 1))
        + random.normal(0, np.sqrt(subject**2 + clip**2 / clips), shared.shape)
        + random.normal(0, np.sqrt(0.15**2 + 1 / clips), (4000, 3, len(clips)))
        for _ in range(2)
    ]


def share_of_yes(p):
    return (p < LEVEL).mean()


@pytest.mark.parametrize("clips", CLIPS.values(), ids=CLIPS)
@pytest.mark.parametrize("deviations", [(0.3, 0, 0), (0.3, 0.3, 1.5), (0.3, 0.7, 1.5), (0.1, 1, 1)])
def test_equal_entries_seldom_get_a_lead(clips, deviations):
    one, other = simulated(np.random.default_rng(0), clips, *deviations)
    assert 0.01 < share_of_yes(paired_p_value(one, other, np.array(clips))) < 0.07


@pytest.mark.parametrize("clips", CLIPS.values(), ids=CLIPS)
def test_pairing_finds_more_leads_than_subjects_apart_and_fewer_false_ones_than_seeds_alone(clips):
    one, other = simulated(np.random.default_rng(0), clips, 0.3, 0.5, 1.5)
    weights = np.array(clips)
    apart = stats.ttest_ind(one.mean(1), other.mean(1) + 2, axis=1, equal_var=False).pvalue
    assert share_of_yes(paired_p_value(one, other + 2, weights)) > 0.35 > 0.15 > share_of_yes(apart)
    assert (
        share_of_yes(stats.ttest_ind(one @ weights, other @ weights, axis=1, equal_var=False).pvalue) > 0.12
    )


@given(samples)
def test_two_exact_fits_get_the_paired_t_test(gaps):
    hardness = np.arange(len(gaps))[None] * 7.0
    p = paired_p_value(hardness + gaps, hardness, np.ones(len(gaps)))
    assert p == pytest.approx(stats.ttest_1samp(gaps, 0).pvalue)


@given(samples, samples)
def test_where_the_subjects_agree_only_the_seeds_count(one, other):
    tables = (np.array(side)[:, None] + [0, 5, 9] for side in (one, other))
    assert paired_p_value(*tables, np.array([1, 2, 7])) == pytest.approx(p_value(one, other), abs=1e-9)


@given(st.lists(st.integers(1, 99), min_size=2, max_size=6))
def test_unequal_subjects_get_bell_and_mccaffreys_variance_and_degrees_of_freedom(clips):
    shares, gaps = np.array(clips) / sum(clips), np.sqrt(np.arange(len(clips)))
    residuals = np.eye(len(clips)) - shares
    form = residuals.T @ np.diag(shares**2 / np.diag(residuals @ residuals.T)) @ residuals
    t, freedom = gaps @ shares / np.sqrt(gaps @ form @ gaps), np.trace(form) ** 2 / np.trace(form @ form)
    p = paired_p_value(gaps[None], 0 * gaps[None], np.array(clips))
    assert p == pytest.approx(2 * stats.t.sf(t, freedom))


def sample(*seeds, names="abc"):
    subjects = [{name: Share(1, score) for name, score in zip(names, seed, strict=True)} for seed in seeds]
    return Sample([np.mean(seed) for seed in seeds], subjects)


def test_a_lead_says_when_it_could_not_be_paired():
    one, other = sample([1, 20, 30], [1.1, 20.1, 30.1]), sample([16, 20, 30], [16.1, 20.1, 30.1])
    assert str(lead(one, other)) == "no (p=0.423)" and lead(one, other).seeds_only < 0.001
    for unpaired in (
        other._replace(by_subject=[other.by_subject[0], {}]),
        sample([16, 20, 30], [16.1, 20.1, 30.1], names="abd"),
    ):
        assert str(lead(one, unpaired)) == "yes (p<0.001, seeds only)"
    assert str(lead(sample([1], [2], names="a"), sample([2], [3], names="a"))).endswith("seeds only)")
    assert str(lead(one, sample([16, 20, 30]))) == "unknown"
