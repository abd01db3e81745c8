"""An agent's reward: its payoff from the game plus the reward terms. These are the paper's equations 11 and 12.

Every algorithm and environment gets its rewards from `total`. The learners are the one exception: RLlib's
callbacks (`envs/callbacks.py`) add the same terms, one after another, to the payoffs that were sampled.
"""

from typing import Any

import numpy as np

from spgg.model.graphs import States
from spgg.model.settings import Settings


def total(payoff: Any, local_terms: Any, whole_lattice_term: Any) -> Any:
    """The reward of equation 12, for one agent or for arrays of agents. The kernels compile it as it stands here.

    `local_terms` is the sum of the terms that depend on the agent's own state alone: punishment, its cost, and a
    local term of the user's. `whole_lattice_term` is a term of the user's that sees all agents, or 0.
    The order of the additions is part of a run's outcome, because it decides the rounding.
    """
    return payoff + local_terms + whole_lattice_term


def punishment_terms(settings: Settings, states: States) -> dict[str, np.ndarray]:
    """Unbalanced punishment (equation 11), and what it costs the punishers, for an agent in each of these states."""
    cooperates = states.strategy
    defects = 1 - states.strategy
    cooperating_neighbours = states.neighbours
    defecting_neighbours = states.degree - states.neighbours
    return {
        "punishment": -settings.punishment * defects * cooperating_neighbours,
        "punishment_cost": -settings.punishment_cost * cooperates * defecting_neighbours,
    }
