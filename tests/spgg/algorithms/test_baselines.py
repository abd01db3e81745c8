import numpy as np
import pytest

from spgg.algorithms import training
from spgg.stacks.stack import Stack
from tests import reference, terms
from tests.helpers import finish, stack_of, trained

GAMES = [
    {"size": 3},
    {"size": 7, "own_group_weight": 2},
    {"size": 8, "punishment": 0.4, "punishment_cost": 0.1},
    {"size": 6, "reward": terms.bonus},
    {"size": 6, "reward": terms.fine_the_rich},
]


def filmed(**settings):
    stack = stack_of(start="random", first_seed=5, **settings)
    engine, size = finish(training.build(Stack(stack.runs, stack.inputs, frozenset(range(9))))), stack.common.size
    return engine, [np.unpackbits(engine.history.snapshots[t][0], count=size**2).reshape(size, size) for t in range(9)]


def added(game, lattice):
    if game.get("reward") is terms.bonus:
        return terms.bonus(lattice, reference.each_cell(reference.count, lattice))
    return terms.fine_the_rich(lattice, reference.each_cell(reference.reward, lattice, 4.3)) if "reward" in game else 0


@pytest.mark.parametrize(
    ("order", "game"),
    [
        (order, game)
        for order in ("synchronous", "sequential")
        for game in GAMES
        if (order, game) != ("sequential", GAMES[3])
    ],
)
def test_fermi_equals_a_plain_loop(order, game):
    engine, frames = filmed(algorithm="fermi", update_order=order, noise=2, **game)
    plain = getattr(reference, f"fermi_{order}")
    assert (frames[1] != frames[0]).any()
    for step in range(8):
        assert (plain(frames[step], engine.stack.common, 5, step, added(game, frames[step])) == frames[step + 1]).all()


def test_sequential_fermi_takes_a_local_term_afresh_at_each_update():
    def fine(strategy, neighbours):
        return -0.4 * (1 - strategy) * neighbours

    own, built_in = (
        filmed(algorithm="fermi", update_order="sequential", **how)[1]
        for how in ({"reward": fine}, {"punishment": 0.4})
    )
    np.testing.assert_equal(own, built_in)


@pytest.mark.parametrize("game", GAMES)
def test_q_learning_equals_a_plain_loop(game):
    engine, frames = filmed(algorithm="q-learning", **game)
    tables = np.zeros((*frames[0].shape, 2, 2))
    for step in range(8):
        after = reference.q_learning(frames[step], tables, engine.stack.common, 5, step, lambda own: added(game, own))
        assert (after == frames[step + 1]).all()
    np.testing.assert_allclose(engine.tables[0].transpose(2, 0, 1), tables.reshape(-1, 2, 2), rtol=1e-5, atol=1e-5)


def test_sequential_fermi_has_the_thresholds_of_the_literature():
    settings = {"algorithm": "fermi", "update_order": "sequential", "noise": 0.5, "start": "random"}
    final = trained(r=[3.6, 3.9, 5.3, 5.7], size=100, steps=5000, **settings).history.series()["cooperation"][:, -1]
    assert final[0] == 0 and 0.05 < final[1] < final[2] < 1 and final[3] >= 0.99


def test_the_papers_levels_at_r_43():
    fermi = trained(algorithm="fermi", own_group_weight=2, size=200, steps=6000).history.series()["cooperation"]
    learners = trained(algorithm="q-learning", own_group_weight=2, size=100, steps=3000).history.series()["cooperation"]
    assert fermi[0, -3000:].mean() == pytest.approx(0.68, abs=0.02)
    assert learners[0, -1000:].mean() == pytest.approx(0.45, abs=0.02)
