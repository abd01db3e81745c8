"""Imitation on any graph, by one random agent after another. `tests/reference.py` has the plain loops."""

from typing import Any, NamedTuple

import numpy as np

from spgg.kernels import splitmix
from spgg.kernels.graph import Web, find_dividends
from spgg.kernels.graph_imitation import BEST, FERMI, fermi, proportional, widest
from spgg.kernels.jit import exact, inlined, inner
from spgg.model.graphs import Graph
from spgg.model.streams import COARSE, FINE

_BLOCK, _BANDS, _MOST_UNROLLED = 256, 512, 8
# The gap, in units of the noise, at which the Fermi rule gives the chance i / _BANDS.
_GAPS = np.r_[np.inf, np.log(_BANDS / np.arange(1, _BANDS) - 1), -np.inf]
_word = np.uint32  # an unsigned index needs no check for being negative


class Agents(NamedTuple):
    """Each switch brings all of these up to date."""

    strategies: np.ndarray
    states: np.ndarray
    occupancy: np.ndarray
    dividends: np.ndarray
    added: np.ndarray  # the terms by state
    extra: np.ndarray  # by agent, or empty
    # As long as the degree, if all agents share a small one. A tuple's length is known as a kernel compiles.
    fixed: tuple[int, ...]


def fixed_degree(graph: Graph) -> tuple[int, ...]:
    degree = int(graph.distinct_degrees[0])
    return (0,) * degree if graph.is_regular and degree <= _MOST_UNROLLED else ()


@inlined
def _degree(web: Web, own: Agents, agent: int) -> Any:
    return len(own.fixed) if len(own.fixed) else np.int64(web.starts[_word(agent + 1)] - web.starts[agent])


@inlined
def _neighbour(web: Web, own: Agents, agent: int, way: int) -> Any:
    return _word(web.ends[np.uint64((agent * len(own.fixed) if len(own.fixed) else web.starts[agent]) + way)])


@inlined
def _reward(web: Web, own: Agents, agent: int) -> float:
    state = _word(own.states[agent])
    paid = web.offset[state]
    if own.dividends.size:
        receipts = web.own_weight * own.dividends[agent]
        for way in range(_degree(web, own, agent)):
            receipts += own.dividends[_neighbour(web, own, agent, way)]
        paid += web.factor[state] * receipts
    return paid + own.added[state] + (own.extra[agent] if own.extra.size else 0.0)


@inlined
def _shift(web: Web, own: Agents, agent: int, by: int, given: float) -> None:
    own.occupancy[_word(own.states[agent])] -= 1
    own.states[agent] += by
    own.occupancy[_word(own.states[agent])] += 1
    if own.dividends.size:
        own.dividends[agent] += given if len(own.fixed) else web.shares[agent] * given


@inlined
def _switch(web: Web, own: Agents, agent: int) -> None:
    change, degree = 1 - 2 * np.int32(own.strategies[agent]), _degree(web, own, agent)
    given = change * (web.stakes[agent] if web.stakes.size else 1.0)
    own.strategies[agent] ^= 1
    _shift(web, own, agent, change * (degree + 1), given)
    for way in range(degree):
        _shift(web, own, _neighbour(web, own, agent, way), change, given)


@inlined
def _copies(own: float, other: float, noise: float, throw: float) -> bool:
    """`throw < fermi(own, other, noise)`. A table settles all but one throw in 500, with no exponential to wait for."""
    gap, band = own - other, _word(throw * _BANDS)
    if gap > noise * _GAPS[band] + 1e-9:
        return False
    return gap < noise * _GAPS[band + _word(1)] - 1e-9 or throw < fermi(own, other, noise)


@inner
def _follow_the_best(web: Web, own: Agents, picked: np.ndarray) -> None:
    for agent in picked:
        alike, unlike = _reward(web, own, agent), -np.inf
        for way in range(_degree(web, own, agent)):
            other = _neighbour(web, own, agent, way)
            reward = _reward(web, own, other)
            if own.strategies[other] == own.strategies[agent]:
                alike = max(alike, reward)
            else:
                unlike = max(unlike, reward)
        if unlike > alike:
            _switch(web, own, agent)


@inner
def _step(web: Web, own: Agents, room: Any, rule: int, noise: float, bounds: Any, key: Any, time: int) -> None:
    """As many updates as there are agents."""
    agents, (picked, others, parts, throws) = own.states.size, room
    picks, dice = splitmix.step_key(key, time, COARSE), splitmix.step_key(key, time, FINE)
    for first in range(0, agents, _BLOCK):
        count = min(_BLOCK, agents - first)
        # Who meets whom does not depend on the strategies. Apart from the updates, these loops wait for nothing.
        pick, die = splitmix.position(picks, first), splitmix.position(dice, first)
        for index in range(_BLOCK):
            place = splitmix.fraction(splitmix.mix(pick)) * agents
            picked[index], parts[index] = np.int32(place), place - np.int32(place)
            throws[index] = splitmix.fraction(splitmix.mix(die))
            pick, die = pick + splitmix.STRIDE, die + splitmix.STRIDE
        if rule == BEST:
            _follow_the_best(web, own, picked[:count])
            continue
        for index in range(count):
            way = np.int32(parts[index] * _degree(web, own, picked[index]))
            others[index] = _neighbour(web, own, picked[index], way)
        for index in range(count):
            agent, other = picked[index], others[index]
            if own.strategies[agent] == own.strategies[other]:
                continue
            mine, theirs = _reward(web, own, agent), _reward(web, own, other)
            if rule == FERMI:
                switches = _copies(mine, theirs, noise, throws[index])
            else:
                switches = throws[index] < proportional(mine, theirs, widest(bounds[0], bounds[1], agent, other))
            if switches:
                _switch(web, own, agent)


@exact
def steps(
    web: Web, own: Agents, rule: int, noise: float, bounds: Any, key: Any, time: int, occupancy: np.ndarray
) -> int:
    """A step for each row of `occupancy`, or until a strategy dies out. Returns the steps taken."""
    room = np.empty(_BLOCK, _word), np.empty(_BLOCK, _word), np.empty(_BLOCK), np.empty(_BLOCK)
    for step in range(len(occupancy)):
        if not (step and len(own.fixed)):  # whole numbers gather no rounding
            find_dividends(web, own.states, own.dividends)
        _step(web, own, room, rule, noise, bounds, key, time + step)
        cooperators = 0
        for state in range(own.occupancy.size):
            occupancy[step, state] = own.occupancy[state]
            cooperators += own.occupancy[state] * web.strategy[state]
        if cooperators == 0 or cooperators == own.states.size:
            return step + 1
    return len(occupancy)
