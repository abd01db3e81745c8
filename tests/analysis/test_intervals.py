"""Coverage on simulated data. Each bound is five standard errors or more below what the method attains."""

import numpy as np
import pytest
from scipy import stats

from analysis import intervals

OUTCOMES = {
    "all or nothing": (lambda random, n: (random.random(n) < 0.5) * 1.0, 0.5),
    "rarely cooperative": (lambda random, n: (random.random(n) < 0.04) * 1.0, 0.04),
    "nearly 0 or 1": (lambda random, n: np.abs((random.random(n) < 0.9) - random.uniform(0, 2e-3, n)), 0.8992),
    "U-shaped": (lambda random, n: random.beta(0.2, 0.1, n), 2 / 3),
    "a steady mixture": (lambda random, n: random.normal(0.68, 0.01, n), 0.68),
    "a tenth die out": (lambda random, n: (random.random(n) < 0.9) * random.normal(0.68, 0.03, n), 0.612),
}


@pytest.mark.parametrize("runs", [1, 3, 10, 50])
@pytest.mark.parametrize("name", OUTCOMES)
def test_the_mean_is_covered(name, runs):
    (draw, truth), random = OUTCOMES[name], np.random.default_rng(0)
    low, high = np.array([intervals.bounded_interval(draw(random, runs)) for _ in range(600)]).T
    assert ((low <= truth) & (truth <= high)).mean() > 0.9
    assert runs < 50 or (high - low).mean() < 0.3


@pytest.mark.parametrize("runs", [10, 2000])
def test_the_narrow_interval_covers_a_steady_mixture(runs):
    random = np.random.default_rng(0)
    low, high = np.array([intervals.narrow_interval(random.normal(0.68, 0.01, runs)) for _ in range(6000 // runs)]).T
    assert (high - low).mean() == pytest.approx(0.04 / runs**0.5, rel=0.3)
    assert runs > 10 or ((low <= 0.68) & (high >= 0.68)).mean() > 0.9
    assert np.isnan(intervals.narrow_interval(np.r_[0, random.normal(0.68, 0.01, runs)])).all()


@pytest.mark.parametrize("runs", [1, 2, 10, 50])
def test_on_zeros_and_ones_both_intervals_are_clopper_pearson(runs):
    for successes in range(runs + 1):
        exact = stats.binomtest(successes, runs).proportion_ci()
        assert intervals.bounded_interval((np.arange(runs) < successes) * 1.0) == pytest.approx(exact, abs=1e-9)
        assert intervals.share_interval(np.array(successes), np.array(runs)) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    "values", [[0.0], [1.0], [0.4], [0.4] * 9, [0.4] * 9 + [0.5], [1e-7, 0, 0, 0, 0], [1 - 1e-7] * 3]
)
def test_runs_that_agree_still_give_an_interval(values):
    low, high = intervals.bounded_interval(np.array(values))
    assert 0 <= low <= np.mean(values) <= high <= 1 and low < high


def test_paired_differences_and_medians_are_covered():
    random, differences, medians = np.random.default_rng(0), [], []
    for _ in range(2000):
        luck = random.random(40)
        low, high = intervals.difference_interval((luck < 0.6) * 1.0, (luck + random.normal(0, 0.02, 40) < 0.5) * 1.0)
        differences.append(low <= 0.1 <= high)
        low, high = intervals.median_interval(random.exponential(1, 17))
        medians.append(low <= np.log(2) <= high)
    assert np.mean(differences) > 0.925 and 0.925 < np.mean(medians) < 0.975
