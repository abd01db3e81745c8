"""The rules of imitation, on rewards. The kernels compile the two chances as they stand here."""

import math

import numpy as np

from spgg.model.games import Game, Pairwise
from spgg.model.graphs import Graph


def fermi(own: float, other: float, noise: float) -> float:
    """The chance of copying a random neighbour (Szabó and Tőke, 1998)."""
    return 1 / (1 + math.exp((own - other) / noise))


def proportional(own: float, other: float, widest: float) -> float:
    """The same after Santos and Pacheco (2005). A term can widen a gap past `widest`: then it is certain."""
    return (other - own) / widest if other > own else 0.0


def gap_bounds(game: Game, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """For agent i and its neighbour j, `widest` is high[j] − low[i]. If `low` is empty, it is the larger `high`."""
    if isinstance(game, Pairwise) and not game.average:
        return np.empty(0), (max(game.temptation, 1.0) - min(game.sucker, 0.0)) * graph.degrees
    low, high = game.extremes(graph)
    return low.astype(float), high.astype(float)


def best_neighbour(graph: Graph, strategies: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """Switch if the best-paid agent nearby, oneself included, has the other strategy (Nowak and May, 1992)."""
    starts, ends = graph.lists
    paid = [np.where(strategies == strategy, rewards, -np.inf) for strategy in (0, 1)]
    defector, cooperator = (np.maximum(own, np.maximum.reduceat(own[ends], starts[:-1])) for own in paid)
    return np.where(cooperator == defector, strategies, cooperator > defector)
