"""The three rules by which an agent copies a neighbour: Fermi, proportional and best neighbour.

All three compare rewards, so punishment and other terms count. The kernels compile `fermi` and `proportional` as they
stand here.
"""

import math
from typing import NamedTuple

import numpy as np

from spgg.model.games import Game, Pairwise
from spgg.model.graphs import Graph


def fermi(reward: float, neighbour_reward: float, noise: float) -> float:
    """Return the probability of copying a neighbour under the Fermi rule (Szabó and Tőke, 1998)."""
    return 1 / (1 + math.exp((reward - neighbour_reward) / noise))


def proportional(reward: float, neighbour_reward: float, widest_gap: float) -> float:
    """Return the probability of copying a neighbour under the proportional rule (Santos and Pacheco, 2005).

    A reward term can make the gap wider than `widest_gap`. The result is then above 1, and copying is certain.
    """
    if neighbour_reward > reward:
        return (neighbour_reward - reward) / widest_gap
    return 0.0


class GapBounds(NamedTuple):
    """What the proportional rule's `widest_gap` is made from, with an entry for each agent.

    For an agent i and its neighbour j it is high[j] − low[i]. If `low` is empty, it is max(high[i], high[j]).
    """

    low: np.ndarray
    high: np.ndarray


def gap_bounds(game: Game, graph: Graph) -> GapBounds:
    """Return the bounds on the gap between two neighbours' payoffs."""
    if isinstance(game, Pairwise) and not game.average:
        # Santos and Pacheco's bound: the larger of the two degrees, times the range of one game's payoffs.
        payoff_range = max(game.temptation, 1.0) - min(game.sucker, 0.0)
        return GapBounds(low=np.empty(0), high=payoff_range * graph.degrees)
    lowest_payoffs, highest_payoffs = game.extremes(graph)
    return GapBounds(low=lowest_payoffs.astype(float), high=highest_payoffs.astype(float))


def best_neighbour(graph: Graph, strategies: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """Return the next strategies under the best-neighbour rule (Nowak and May, 1992).

    Each agent takes the strategy of the best-paid among itself and its neighbours. In a tie it keeps its strategy.
    """
    best_defector = _best_nearby(graph, np.where(strategies == 0, rewards, -np.inf))
    best_cooperator = _best_nearby(graph, np.where(strategies == 1, rewards, -np.inf))
    return np.where(best_cooperator == best_defector, strategies, best_cooperator > best_defector)


def _best_nearby(graph: Graph, values: np.ndarray) -> np.ndarray:
    """Return, for each agent, the largest of its own value and its neighbours' values."""
    starts, neighbours = graph.lists
    best_of_neighbours = np.maximum.reduceat(values[neighbours], starts[:-1])
    return np.maximum(values, best_of_neighbours)
