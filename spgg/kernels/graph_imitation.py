"""One step of imitation on any graph. `spgg/model/imitation.py` has the rules, and `tests/reference.py` plain loops."""

from typing import Any

import numpy as np

from spgg.kernels import graph, splitmix
from spgg.kernels.graph import Web
from spgg.kernels.jit import exact, inner
from spgg.model import imitation
from spgg.model.catalogue import Imitation
from spgg.model.streams import COARSE, FINE

_BEST, _FERMI = int(Imitation.BEST), int(Imitation.FERMI)
_fermi, _proportional = exact(imitation.fermi), exact(imitation.proportional)
BLOCK, _BANDS = 256, 512
# The gap, in units of the noise, at which the Fermi rule gives the chance i / _BANDS.
_GAPS = np.r_[np.inf, np.log(_BANDS / np.arange(1, _BANDS) - 1), -np.inf]


@inner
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


@inner
def _copies(own: float, other: float, noise: float, throw: float) -> bool:
    """`throw < fermi(own, other, noise)`. A table settles all but one throw in 500, with no exponential to wait for."""
    gap, band = own - other, np.uint32(throw * _BANDS)
    if gap > noise * _GAPS[band] + 1e-9:
        return False
    return gap < noise * _GAPS[band + np.uint32(1)] - 1e-9 or throw < _fermi(own, other, noise)


@inner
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
    occupancy: np.ndarray,
    dividends: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """As many updates of a random agent as there are agents. `terms` has values by state, and by agent or none."""
    starts, ends, factor, offset, own_weight = web.starts, web.ends, web.factor, web.offset, web.own_weight
    (low, high), (added, extra), agents = bounds, terms, states.size
    shares, stakes, uneven = web.shares, web.stakes, offset.size > 2 * starts[1] + 2
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)

    def reward(agent: int) -> float:
        state = np.uint32(states[agent])
        paid = offset[state]
        if dividends.size:
            paid += factor[state] * graph.receipts(starts, ends, dividends, own_weight, agent)
        return paid + added[state] + (extra[agent] if extra.size else 0.0)

    def switch(agent: int) -> None:
        first, last, change = starts[agent], starts[agent + np.uint32(1)], 1 - 2 * np.int32(strategies[agent])
        strategies[agent] ^= 1
        states[agent] += change * (last - first + 1)
        for edge in range(first, last):
            states[np.uint32(ends[np.uint32(edge)])] += change
        if dividends.size:
            given = change * (stakes[agent] if stakes.size else 1.0)
            dividends[agent] += (shares[agent] if uneven else 1.0) * given
            for edge in range(first, last):
                host = np.uint32(ends[np.uint32(edge)])
                dividends[host] += (shares[host] if uneven else 1.0) * given

    for block in range(0, agents, BLOCK):
        count = min(BLOCK, agents - block)
        # Who meets whom does not depend on the strategies. Apart from the updates, this loop waits for nothing.
        for index in range(count):
            place = splitmix.uniform(picks, block + index) * agents
            picked = np.uint32(place)
            way = np.uint32((place - picked) * (starts[picked + np.uint32(1)] - starts[picked]))
            pairs[0, index], pairs[1, index] = picked, ends[np.uint32(starts[picked]) + way]
        for index in range(count):
            agent, other = pairs[0, index], pairs[1, index]
            if rule == _BEST:
                alike, unlike = reward(agent), -np.inf
                for edge in range(starts[agent], starts[agent + 1]):
                    if strategies[ends[edge]] == strategies[agent]:
                        alike = max(alike, reward(ends[edge]))
                    else:
                        unlike = max(unlike, reward(ends[edge]))
                switches = unlike > alike
            elif strategies[agent] == strategies[other]:
                continue
            elif rule == _FERMI:
                switches = _copies(reward(agent), reward(other), noise, splitmix.uniform(dice, block + index))
            else:
                chance = _proportional(reward(agent), reward(other), _widest(low, high, agent, other))
                switches = splitmix.uniform(dice, block + index) < chance
            if switches:
                switch(agent)
    for state in range(occupancy.size):
        occupancy[state] = 0
    for agent in range(agents):
        occupancy[np.uint32(states[agent])] += 1
