import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spgg import Settings
from spgg.model import games, terms
from tests import reference

sizes, seeds = st.sampled_from([3, 4, 5, 7, 8, 11]), st.integers(0, 2**32 - 1)


def with_terms(lattice, settings):
    tables = sum(term.table(settings) for term in terms.BUILT_IN)
    return games.payoffs(lattice, settings.r, settings.own_group_weight) + tables[games.states(lattice)]


@given(sizes, seeds, st.floats(0, 8), st.sampled_from([0, 1, 2, 2.5]), st.floats(0, 2), st.floats(0, 2))
def test_rewards_equal_a_loop_over_the_equations(size, seed, r, w, p, c):
    lattice = games.start_lattice("random", size, seed)
    settings = Settings(r=r, own_group_weight=w, punishment=p, punishment_cost=c)
    np.testing.assert_allclose(with_terms(lattice, settings), reference.rewards(lattice, settings), atol=1e-12)
    assert games.payoffs(lattice, r, w).sum() == pytest.approx(games.payoff_per_cooperator(r, w) * lattice.sum())


def test_identities():
    settings, lattice = Settings(r=4.3, punishment=0.5), np.ones((7, 7), np.uint8)
    np.testing.assert_allclose(with_terms(lattice, settings), 5 * 3.3)
    lattice[3, 3] = 0
    assert with_terms(lattice, settings)[3, 3] == pytest.approx(4 * 4.3 - 4 * 0.5)


@given(seeds)
def test_switching_to_cooperation_gains_r_less_five_plus_the_fine(seed):
    settings, lattice = Settings(r=4.3, punishment=0.5), games.start_lattice("random", 6, seed)
    paid = []
    for lattice[2, 2] in (0, 1):
        paid.append(with_terms(lattice, settings)[2, 2])
    assert paid[1] - paid[0] == pytest.approx(4.3 - 5 + 0.5 * reference.count(lattice, (2, 2)))


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("half", "0000 0000 1111 1111"),
        ("checkerboard", "010 101 010"),
        ("all-defect", "000 000 000"),
        ("all-cooperate", "111 111 111"),
    ],
)
def test_starts(name, rows):
    expected = [[int(cell) for cell in row] for row in rows.split()]
    assert games.start_lattice(name, len(expected), 0).tolist() == expected


def test_a_random_start_is_a_fair_coin_that_depends_on_the_seed():
    first, again, other = (games.start_lattice("random", 200, seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(first.mean() - 0.5) < 0.02 and abs((first == other).mean() - 0.5) < 0.02


def test_the_rules_import_neither_ray_nor_matplotlib():
    code = "import sys, spgg.model.terms, spgg.stacks.stack; print({'ray', 'matplotlib', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
