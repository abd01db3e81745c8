"""What a learner observes: [s, n, g, μ], the paper's equations 3 and 4.

s is the agent's strategy, and n is its number of cooperating neighbours. g is the share of cooperators among all
agents. μ, the local mean field, is their share among the agent's neighbours. Plain PPO observes only the first three.
"""

import numpy as np

from spgg.model.graphs import States

FEATURES = 4
STRATEGY_COLUMN = 0
GLOBAL_COLUMN = 2


def table(states: States, cooperation: float, features: int) -> np.ndarray:
    """Return the observation in each of these states as [states, features], at a global `cooperation` of g."""
    global_cooperation = np.full(len(states.degree), cooperation)
    mean_field = states.neighbours / np.maximum(states.degree, 1)  # 0 for an agent with no neighbour
    columns = [states.strategy, states.neighbours, global_cooperation, mean_field]
    return np.stack(columns[:features], axis=1).astype(np.float32)
