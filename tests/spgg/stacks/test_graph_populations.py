import numpy as np
import pytest
import torch

from spgg.stacks.graph_populations import GraphPopulations
from tests import models, reference
from tests.helpers import stack_of


@pytest.mark.parametrize("game", models.EVERY_GAME[::2] + models.EVERY_GAME[5:6], ids=str)
@pytest.mark.parametrize("name", models.EVERY_GRAPH)
def test_pooled_moves_are_those_of_every_agent(name, game):
    """The rates carry it between its two ways of counting, and from one majority to the other."""
    stack, random = stack_of(**models.graph(name, 900), **game, start="random"), np.random.default_rng(0)
    (graph,), agents, pooled = stack.graphs, GraphPopulations(stack), 0
    for step, rate in enumerate([0.4, 0, 0.001, 0.003, 0.002, 0, 0.02, 0.001, 1, 0.999, 0.997, 0.998, 1, 0.001, 0.002]):
        before, rows = graph.states_of(agents.strategies()[0]), agents.row_states()[0]
        assert (rows[agents.rows()[0]] == before).all()
        probabilities = abs(round(rate) - min(rate, 1 - rate) * random.uniform(0.5, 2, len(graph.states.degree)))
        moves = agents.advance(torch.tensor(probabilities[rows][None]), step)
        cells = (reference.uniforms(0, step, graph.agents) < probabilities[before]).astype(np.uint8)
        assert (agents.strategies()[0] == cells).all()

        payoffs, listed = stack.common.make_game().payoffs(graph, cells), slice(moves.lengths[0])
        found = [
            rows[moves.rows[0, 0, listed]],
            agents.row_states()[0][moves.rows[0, 1, listed]],
            moves.payoffs[0, 0, listed],
        ]
        found, expected = (
            np.repeat(found, moves.weights[0, listed], 1),
            np.array([before, graph.states_of(cells), payoffs]),
        )
        np.testing.assert_allclose(*(own[:, np.lexsort(own[::-1].round(6))] for own in (found, expected)), atol=1e-9)
        np.testing.assert_allclose(agents.tally()[0], [cells.mean(), payoffs.mean()], atol=1e-9)
        pooled += moves.lengths[0] < graph.agents
    assert pooled > 1 or ("contribution" in game and not graph.is_regular)
