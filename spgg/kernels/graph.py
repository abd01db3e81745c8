"""States and payoffs on any graph. The plain versions are `Graph.states_of` and `Game.payoffs`."""

from typing import NamedTuple

import numpy as np

from spgg.kernels.jit import exact, inner


class Web(NamedTuple):
    """A graph and a game as arrays. A payoff is `offset` + `factor`·receipts, both by state."""

    starts: np.ndarray
    ends: np.ndarray
    first: np.ndarray  # each agent's lowest state
    strategy: np.ndarray  # by state
    offset: np.ndarray
    factor: np.ndarray
    shares: np.ndarray  # by agent; empty in a game without groups
    stakes: np.ndarray  # by agent; empty where all are 1
    own_weight: float


@inner
def _sum_around(starts: np.ndarray, ends: np.ndarray, values: np.ndarray, agent: int, total: float) -> float:
    edge, last = np.uint32(starts[np.uint64(agent)]), np.uint32(starts[np.uint64(agent + 1)])
    while edge < last:
        total += values[np.uint32(ends[edge])]
        edge += np.uint32(1)
    return total


@exact
def find_states(web: Web, strategies: np.ndarray, states: np.ndarray, occupancy: np.ndarray) -> None:
    starts, ends, first = web.starts, web.ends, web.first
    # One running count over all lists: a loop for each would mostly wait on its own end.
    counts, count = np.empty(ends.size + 1, np.uint32), 0
    counts[0] = 0
    occupancy[:] = 0
    for edge in range(ends.size):
        count += strategies[np.uint32(ends[edge])]
        counts[edge + 1] = count
    for agent in range(states.size):
        start, end = np.uint32(starts[agent]), np.uint32(starts[agent + 1])
        states[agent] = first[agent] + strategies[agent] * (end - start + 1) + (counts[end] - counts[start])
        occupancy[np.uint32(states[agent])] += 1


@exact
def find_dividends(web: Web, states: np.ndarray, dividends: np.ndarray) -> None:
    """What each host's group hands to every member."""
    starts, ends, first, strategy, shares = web.starts, web.ends, web.first, web.strategy, web.shares
    if not web.stakes.size:
        for host in range(shares.size):
            state, degree = np.uint32(states[host]), starts[host + 1] - starts[host]
            dividends[host] = shares[host] * (state - first[host] - strategy[state] * degree)
        return
    given = web.stakes * strategy[states]
    for host in range(shares.size):
        dividends[host] = shares[host] * _sum_around(starts, ends, given, host, given[host])


@inner
def receipts(starts: np.ndarray, ends: np.ndarray, dividends: np.ndarray, own_weight: float, agent: int) -> float:
    return _sum_around(starts, ends, dividends, agent, own_weight * dividends[np.uint64(agent)])


@exact
def find_payoffs(web: Web, states: np.ndarray, dividends: np.ndarray, out: np.ndarray) -> None:
    starts, ends, offset, factor, own_weight = web.starts, web.ends, web.offset, web.factor, web.own_weight
    if not web.shares.size:
        for agent in range(states.size):
            out[agent] = offset[np.uint32(states[agent])]
        return
    find_dividends(web, states, dividends)
    for agent in range(states.size):
        state = np.uint32(states[agent])
        out[agent] = offset[state] + factor[state] * receipts(starts, ends, dividends, own_weight, agent)


@exact
def take_actions(actions: np.ndarray, strategies: np.ndarray) -> bool:
    """Copy what a rule yielded. False if any of it is neither 0 nor 1."""
    wrong = False
    for agent in range(strategies.size):
        strategies[agent] = actions[agent] == 1
        wrong |= (actions[agent] != 0) & (actions[agent] != 1)
    return not wrong
