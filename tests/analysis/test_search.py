import math

import numpy as np
import pytest

from benchmarks.search import CURVES, search


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_has_its_coverage_and_its_precision(name):
    random, covered = np.random.default_rng(0), 0
    for truth in random.uniform(3, 5, 400):
        found = search(CURVES[name], truth, random)
        assert found.ci_high - found.ci_low <= 0.04 + 1e-9 and found.ci_low <= found.threshold <= found.ci_high
        covered += found.ci_low <= truth <= found.ci_high
    assert covered / 400 > 0.895  # five standard errors below 0.95
    assert ("falls" in found.note) == (name == "falling")


@pytest.mark.parametrize(("level", "note"), [(0, "stays below"), (1, "stays above"), (0.5, "no clear crossing")])
def test_it_says_when_there_is_no_crossing(level, note):
    found = search(lambda random, x, count: np.full(count, level), 4, None)
    assert math.isnan(found.threshold) and note in found.note and found.runs < 500


def test_it_gives_up_on_a_precision_that_costs_too_much():
    found = search(CURVES["probit"], 4, np.random.default_rng(0), precision=0.001)
    assert found.note == "precision not reached" and found.runs < 20_010
