import math

import numpy as np
import pytest
from scipy import special

from analysis.search import Search


def search(outcomes, low=2, high=6, precision=0.02):
    rounds, answers = Search(low, high, precision).rounds(), None
    while True:
        try:
            answers = {r: np.asarray(outcomes(r, count), float) for r, count in rounds.send(answers).items()}
        except StopIteration as end:
            return end.value


def coin(chance):
    return lambda random, x, count: random.random(count) < chance(x)


# Each crosses one half at x = 0.
CURVES = {
    "logistic": coin(lambda x: special.expit(x / 0.08)),
    "probit": coin(lambda x: special.ndtr(x / 0.25)),
    "skewed": coin(lambda x: 0.5 ** np.exp(min(-x / 0.12, 50))),
    "steep": coin(lambda x: special.expit(x / 0.01)),
    "falling": coin(lambda x: special.expit(-x / 0.08)),
    "step": coin(lambda x: x > 0),
    "smooth mixture": lambda random, x, count: (0.5 + 0.3 * np.tanh(x) + random.normal(0, 0.03, count)).clip(0, 1),
}


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_has_its_coverage_and_its_precision(name):
    random, covered = np.random.default_rng(0), 0
    for truth in random.uniform(3, 5, 300):
        found = search(lambda r, count, truth=truth: CURVES[name](random, r - truth, count))
        assert found.ci_high - found.ci_low <= 0.04 + 1e-9 and found.ci_low <= found.threshold <= found.ci_high
        covered += found.ci_low <= truth <= found.ci_high
    assert covered / 300 > 0.88  # five standard errors below 0.95
    assert ("falls" in found.note) == (name == "falling")


@pytest.mark.parametrize(("level", "note"), [(0, "stays below"), (1, "stays above"), (0.5, "no clear crossing")])
def test_it_says_when_there_is_no_crossing(level, note):
    found = search(lambda r, count: np.full(count, level))
    assert math.isnan(found.threshold) and note in found.note and found.runs < 500


def test_it_gives_up_on_a_precision_that_costs_too_much():
    random = np.random.default_rng(0)
    found = search(lambda r, count: CURVES["probit"](random, r - 4, count), precision=0.001)
    assert found.note == "precision not reached" and found.runs < 20_010
