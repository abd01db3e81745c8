"""What a learner sees: [s, n, g, μ], the paper's equations 3 and 4. Plain PPO lacks the local mean field μ."""

import numpy as np

from spgg.model.graphs import States

GLOBAL_COLUMN = 2


def table(states: States, cooperation: float, features: int) -> np.ndarray:
    strategy, neighbours, degree = states
    columns = [strategy, neighbours, np.full(len(degree), cooperation), neighbours / degree]
    return np.stack(columns[:features], axis=1).astype(np.float32)
