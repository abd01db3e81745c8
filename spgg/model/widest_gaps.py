"""The widest gap between two payoffs, by which proportional imitation divides, for a game with any strategies.

For agent i and its neighbour j it is `highest[j] − lowest[i]`. An agent's bounds are the extremes of its payoff
over the S × S cases in which it plays one strategy and everyone else plays one too. If a game pays more in a mixed
group than in any of these, a real gap can be wider, and then copying is certain.

A pair game with total payoffs follows Santos and Pacheco (2005) instead: the range of the game's matrix, times the
larger of the two degrees. With two strategies, both are the definitions of `imitation.gap_bounds`.
"""

from typing import NamedTuple

import numpy as np

from spgg.model.graphs import Graph
from spgg.model.many_strategies import StrategyGame


class GapBounds(NamedTuple):
    """One value for each agent, from which the widest gap between two agents follows."""

    lowest: np.ndarray
    highest: np.ndarray
    takes_larger_highest: bool = False  # if so, the widest gap is the larger of the two agents' `highest`


def gap_bounds(game: StrategyGame, graph: Graph) -> GapBounds:
    """Return the bounds for this game on this graph."""
    if not game.has_groups and not game.average:
        return GapBounds(np.zeros(graph.agents), np.ptp(game.matrix()) * graph.degrees, takes_larger_highest=True)
    lowest = np.full(graph.agents, np.inf)
    highest = np.full(graph.agents, -np.inf)
    for own, rest in np.ndindex(game.strategy_count, game.strategy_count):
        payoffs = _payoffs_among(game, graph, own, rest)
        lowest = np.minimum(lowest, payoffs)
        highest = np.maximum(highest, payoffs)
    return GapBounds(lowest, highest)


def bounds_of_present_payoffs(payoffs: np.ndarray) -> GapBounds:
    """Return the bounds for a game with memory, whose possible payoffs are unknown: the range of the present ones."""
    return GapBounds(np.full(len(payoffs), payoffs.min()), np.full(len(payoffs), payoffs.max()))


def _payoffs_among(game: StrategyGame, graph: Graph, own: int, rest: int) -> np.ndarray:
    """Return the payoff that each agent would have if it played `own`, and all the others `rest`."""
    degrees = graph.degrees
    if not game.has_groups:
        totals = degrees * game.pays(own, rest) + game.self_play * game.pays(own, own)
        return game.averaged(totals, degrees)
    distinct_degrees, places = np.unique(degrees, return_inverse=True)
    paid_by_degree = np.array([game.pays_among(own, rest, degree + 1) for degree in distinct_degrees.tolist()])
    paid_by_host = paid_by_degree[places]
    totals = game.own_group_weight * paid_by_host
    if not game.own_group_only:
        totals += graph.neighbour_sum(paid_by_host)
    return game.averaged(totals, degrees)
