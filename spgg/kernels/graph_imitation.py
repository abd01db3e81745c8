"""A step in which all agents of any graph imitate at once. `tests/reference.py` has the plain loops."""

from typing import Any

import numpy as np

from spgg.kernels import splitmix
from spgg.kernels.graph import Web
from spgg.kernels.jit import exact, inner
from spgg.model import imitation
from spgg.model.catalogue import Imitation
from spgg.model.streams import COARSE, FINE

BEST, FERMI = int(Imitation.BEST), int(Imitation.FERMI)
fermi, proportional = exact(imitation.fermi), exact(imitation.proportional)


@inner
def widest(low: np.ndarray, high: np.ndarray, agent: int, other: int) -> float:
    return high[other] - low[agent] if low.size else max(high[agent], high[other])


@exact
def synchronous(
    web: Web, rule: int, noise: float, bounds: Any, key: Any, step: int, rewards: np.ndarray, strategies: np.ndarray
) -> None:
    starts, ends, before, (low, high) = web.starts, web.ends, strategies.copy(), bounds
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    for agent in range(before.size):
        first, degree = starts[agent], starts[agent + 1] - starts[agent]
        if rule == BEST:
            alike, unlike = rewards[agent], -np.inf
            for edge in range(first, first + degree):
                other = np.uint32(ends[np.uint32(edge)])
                same = before[other] == before[agent]
                alike = max(alike, rewards[other] if same else -np.inf)
                unlike = max(unlike, -np.inf if same else rewards[other])
            strategies[agent] ^= unlike > alike
            continue
        other = np.uint32(ends[np.uint32(first + int(splitmix.uniform(picks, agent) * degree))])
        if before[other] != before[agent]:
            if rule == FERMI:
                chance = fermi(rewards[agent], rewards[other], noise)
            else:
                chance = proportional(rewards[agent], rewards[other], widest(low, high, agent, other))
            strategies[agent] ^= splitmix.uniform(dice, agent) < chance
