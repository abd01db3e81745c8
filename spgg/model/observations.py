"""What a learner observes: [s, n, g, μ], the paper's equations 3 and 4.

s is the agent's strategy, and n is its number of cooperating neighbours. g is the share of cooperators among all
agents. μ, the local mean field, is their share among the agent's neighbours. Plain PPO observes only the first three.

With more strategies, a learner observes these numbers for each strategy but the first.
"""

import numpy as np

from spgg.model.graphs import States
from spgg.model.settings import Settings

FEATURES = 4
STRATEGY_COLUMN = 0
GLOBAL_COLUMN = 2


def table(states: States, cooperation: float, features: int) -> np.ndarray:
    """Return the observation in each of these states as [states, features], at a global `cooperation` of g."""
    global_cooperation = np.full(len(states.degree), cooperation)
    mean_field = states.neighbours / np.maximum(states.degree, 1)  # 0 for an agent with no neighbour
    columns = [states.strategy, states.neighbours, global_cooperation, mean_field]
    return np.stack(columns[:features], axis=1).astype(np.float32)


def features_per_strategy(settings: Settings) -> int:
    """Return how many of [s, n, g, μ] an agent sees. Under an algorithm that has no network, it sees them all."""
    return settings.algorithm_info.features or FEATURES


def feature_count(settings: Settings) -> int:
    """Return how many numbers the built-in observation has."""
    return features_per_strategy(settings) * (len(settings.game_info.strategies) - 1)


def of_many_strategies(strategies: np.ndarray, counts: np.ndarray, shares: np.ndarray, each: int) -> np.ndarray:
    """Return some agents' observations as [agents, features], with `each` numbers for each strategy but the first.

    `strategies` is [agents], and `counts` [agents, strategies] has their neighbours of each strategy. `shares` has each
    strategy's share of the whole population.
    """
    degrees = counts.sum(axis=1, keepdims=True)
    observed = np.empty((*counts.shape, FEATURES), np.float32)
    observed[:, :, 0] = strategies[:, None] == np.arange(len(shares))
    observed[:, :, 1] = counts
    observed[:, :, 2] = shares
    observed[:, :, 3] = counts / np.maximum(degrees, 1)
    return np.ascontiguousarray(observed[:, 1:, :each]).reshape(len(counts), -1)
