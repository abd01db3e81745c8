"""One step of imitation on any graph. `spgg/model/imitation.py` has the rules, and `tests/reference.py` plain loops."""

from typing import Any

import numpy as np

from spgg.kernels import graph, splitmix
from spgg.kernels.graph import Web
from spgg.kernels.jit import exact
from spgg.model import imitation
from spgg.model.catalogue import Imitation
from spgg.model.streams import COARSE, FINE

_BEST, _FERMI = int(Imitation.BEST), int(Imitation.FERMI)
_fermi, _proportional = exact(imitation.fermi), exact(imitation.proportional)
_BLOCK = 512


@exact
def _widest(low: np.ndarray, high: np.ndarray, agent: int, other: int) -> float:
    return high[other] - low[agent] if low.size else max(high[agent], high[other])


@exact
def synchronous(
    web: Web, rule: int, noise: float, bounds: Any, key: Any, step: int, rewards: np.ndarray, strategies: np.ndarray
) -> None:
    starts, ends, before, (low, high) = web.starts, web.ends, strategies.copy(), bounds
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    for agent in range(before.size):
        first, degree = starts[agent], starts[agent + 1] - starts[agent]
        if rule == _BEST:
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
            if rule == _FERMI:
                chance = _fermi(rewards[agent], rewards[other], noise)
            else:
                chance = _proportional(rewards[agent], rewards[other], _widest(low, high, agent, other))
            strategies[agent] ^= splitmix.uniform(dice, agent) < chance


@exact
def _switch(web: Web, agent: int, strategies: np.ndarray, states: np.ndarray, dividends: np.ndarray) -> None:
    starts, ends, shares = web.starts, web.ends, web.shares
    change = 1 - 2 * np.int32(strategies[agent])
    strategies[agent] ^= 1
    states[agent] += change * (starts[agent + 1] - starts[agent] + 1)
    given = change * (web.stakes[agent] if web.stakes.size else 1.0)
    for edge in range(starts[agent], starts[agent + 1]):
        host = np.uint32(ends[np.uint32(edge)])
        states[host] += change
        if shares.size:
            dividends[host] += shares[host] * given
    if shares.size:
        dividends[agent] += shares[agent] * given


@exact
def sequential(
    web: Web,
    rule: int,
    noise: float,
    bounds: Any,
    key: Any,
    step: int,
    terms: Any,
    strategies: np.ndarray,
    states: np.ndarray,
) -> None:
    """As many updates of a random agent as there are agents. `terms` has values by state, and by agent or none."""
    starts, ends, factor, own_weight, groups = web.starts, web.ends, web.factor, web.own_weight, web.shares.size > 0
    (low, high), (added, extra), offset, agents = bounds, terms, web.offset, states.size
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    dividends = np.empty(web.shares.size)
    graph.find_dividends(web, states, dividends)

    def reward(agent: int) -> float:
        state = np.uint32(states[agent])
        paid = offset[state]
        if groups:
            paid += factor[state] * graph.receipts(starts, ends, dividends, own_weight, agent)
        return paid + added[state] + (extra[agent] if extra.size else 0.0)

    places, pairs = np.empty(_BLOCK), np.empty((2, _BLOCK), np.uint32)
    for block in range(0, agents, _BLOCK):
        count = min(_BLOCK, agents - block)
        # Who meets whom does not depend on the strategies. Apart from the updates, these loops wait for nothing.
        for index in range(count):
            places[index] = splitmix.uniform(picks, block + index) * agents
        for index in range(count):
            agent = np.uint32(places[index])
            way = np.uint32((places[index] - agent) * (starts[agent + np.uint32(1)] - starts[agent]))
            pairs[0, index], pairs[1, index] = agent, ends[np.uint32(starts[agent]) + way]
        for index in range(count):
            agent, other = pairs[0, index], pairs[1, index]
            if rule == _BEST:
                alike, unlike = reward(agent), -np.inf
                for edge in range(starts[agent], starts[agent + 1]):
                    if strategies[ends[edge]] == strategies[agent]:
                        alike = max(alike, reward(ends[edge]))
                    else:
                        unlike = max(unlike, reward(ends[edge]))
                chance = 1.0 if unlike > alike else 0.0
            elif strategies[agent] == strategies[other]:
                continue
            elif rule == _FERMI:
                chance = _fermi(reward(agent), reward(other), noise)
            else:
                chance = _proportional(reward(agent), reward(other), _widest(low, high, agent, other))
            if splitmix.uniform(dice, block + index) < chance:
                _switch(web, agent, strategies, states, dividends)
