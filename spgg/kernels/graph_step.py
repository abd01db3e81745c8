"""One step on any graph under a shared policy: draw every action, and list the agents' moves.

Agents far from any that break ranks move alike, so each degree's are listed as one. The plain versions are
`streams.uniforms`, `Graph.states_of` and `Game.payoffs`.
"""

from typing import Any, NamedTuple

import numpy as np

from spgg.kernels import graph, splitmix
from spgg.kernels.graph import Web
from spgg.kernels.jit import exact, inner
from spgg.model.streams import COARSE, FINE

UNLISTED = -1


class Classes(NamedTuple):
    """The agents of each degree."""

    members: np.ndarray
    first: np.ndarray  # their lowest state, and one more entry for the end
    full: np.ndarray  # their receipts if all cooperate; empty where those differ among them
    of_state: np.ndarray
    reach: np.ndarray  # by agent: the work of following its effect on others


class Crowd(NamedTuple):
    """One run's agents."""

    states: np.ndarray
    occupancy: np.ndarray
    rows: np.ndarray  # the occupied states, in order
    odd: np.ndarray  # the agents that are not deep in the majority
    counts: np.ndarray  # how many rows, how many odd agents or UNLISTED, and which majority that list is for


class Room(NamedTuple):
    """Space to work in. The last three are all zero between calls."""

    words: np.ndarray
    marks: np.ndarray
    lists: np.ndarray
    by_state: np.ndarray
    probabilities: np.ndarray
    seen: np.ndarray
    shifts: np.ndarray
    sums: np.ndarray


@exact
def list_rows(crowd: Crowd) -> None:
    occupancy, rows, found = crowd.occupancy, crowd.rows, 0
    for state in range(occupancy.size):
        if occupancy[state]:
            rows[found] = state
            found += 1
    crowd.counts[0] = found


@inner
def _usual(classes: Classes, majority: int, group: int) -> int:
    return classes.first[group + majority] - majority


@exact
def _draw(classes: Classes, crowd: Crowd, room: Room, majority: int, key: Any, step: int) -> np.ndarray:
    """The agents that act against the majority. Most are ruled out by their leading random byte alone."""
    states, probabilities, agents = crowd.states, room.probabilities, crowd.states.size
    words, marks, found = room.words[: (agents + 7) // 8], room.marks, 0
    splitmix.fill(splitmix.step_key(key, step, COARSE), words)
    random, fine, out = words.view(np.uint8), splitmix.step_key(key, step, FINE), room.lists[0]
    listed = crowd.counts[1] != UNLISTED and crowd.counts[2] == majority
    safest = 255 * majority  # the byte beyond which no agent deep in the majority can break ranks
    for group in range(classes.members.size):
        state = _usual(classes, majority, group)
        if crowd.occupancy[state]:
            leading = min(int(probabilities[state] * 256), 255)
            safest = min(safest, leading) if majority else max(safest, leading)
    low, high = np.uint8(0), np.uint8(255)
    if listed and majority:
        low = np.uint8(safest)
    elif listed:
        high = np.uint8(safest)
    for agent in range(agents):
        marks[agent] = (random[agent] >= low) & (random[agent] <= high)
    marks[agents : 8 * words.size] = 0
    for agent in crowd.odd[: crowd.counts[1] if listed else 0]:
        marks[agent] = 1
    eights = marks.view(np.uint64)
    for word in range(words.size):
        if eights[word]:
            for agent in range(8 * word, 8 * word + 8):
                if marks[agent]:
                    scaled = probabilities[np.uint32(states[agent])] * 256
                    cooperates = random[agent] < scaled
                    if random[agent] == int(scaled):
                        rest = np.int64(splitmix.draw(fine, agent) >> np.uint64(19))
                        cooperates = (np.int64(random[agent]) << 45 | rest) * 2.0**-45 < scaled
                    out[found] = agent
                    found += cooperates != majority
    return out[:found]


@exact
def _move_all(web: Web, crowd: Crowd, room: Room, majority: int, exceptions: np.ndarray, moves: Any) -> int:
    (ends, payoffs, weights), states, agents = moves, crowd.states, crowd.states.size
    actions, before, after = room.marks[:agents], ends[0], ends[1]
    actions[:] = majority
    for agent in exceptions:
        actions[np.uint32(agent)] = 1 - majority
    for agent in range(agents):
        before[agent] = states[agent]
    graph.find_states(web, actions, states, crowd.occupancy)
    graph.find_payoffs(web, states, room.sums[0], payoffs)
    room.sums[0, : web.shares.size] = 0
    for agent in range(agents):
        after[agent], weights[agent] = states[agent], 1
    crowd.counts[1] = UNLISTED
    return agents


@exact
def _list_odd(web: Web, crowd: Crowd, majority: int) -> None:
    states, starts, first, odd, found = crowd.states, web.starts, web.first, crowd.odd, 0
    for agent in range(states.size):
        odd[found] = agent
        found += states[agent] != first[agent] + majority * (2 * (starts[agent + 1] - starts[agent]) + 1)
    crowd.counts[1], crowd.counts[2] = found, majority


@exact
def _move_some(
    web: Web, classes: Classes, crowd: Crowd, room: Room, majority: int, exceptions: np.ndarray, moves: Any
) -> int:
    (pairs, payoffs, weights), states, occupancy = moves, crowd.states, crowd.occupancy
    starts, ends, shares, stakes, offset, factor = web.starts, web.ends, web.shares, web.stakes, web.offset, web.factor
    near, seen, shifts, pots, receipts, found = room.lists[1], room.seen, room.shifts, room.sums[0], room.sums[1], 0
    for agent in exceptions:
        stake = stakes[agent] if stakes.size else 1.0
        shifts[agent] += starts[agent + 1] - starts[agent]
        for edge in range(starts[agent] - 1, starts[agent + 1]):
            host = np.uint32(agent if edge < starts[agent] else ends[np.uint32(edge)])
            near[found] = host
            found += not seen[host]
            seen[host] = 1
            shifts[host] += 1
            pots[host] += stake
    odd = found
    for index in range(odd if shares.size else 0):
        host = np.uint32(near[index])
        dividend = shares[host] * pots[host]
        receipts[host] += web.own_weight * dividend
        for edge in range(starts[host], starts[host + 1]):
            member = np.uint32(ends[np.uint32(edge)])
            near[found] = member
            found += not seen[member]
            seen[member] = 1
            receipts[member] += dividend
    for agent in crowd.odd[: crowd.counts[1]]:
        near[found] = agent
        found += not seen[agent]

    untouched, of_state, firsts, full = classes.members.copy(), classes.of_state, classes.first, classes.full
    for index in range(found):
        agent = np.uint32(near[index])
        before = np.uint32(states[agent])
        group = of_state[before]
        after = firsts[group + 1] - 1 - shifts[agent] if majority else firsts[group] + shifts[agent]
        received = full[group] - receipts[agent] if majority else receipts[agent]
        pairs[0, index], pairs[1, index] = before, after
        payoffs[index], weights[index] = offset[after] + factor[after] * received, 1
        occupancy[before] -= 1
        occupancy[after] += 1
        untouched[group] -= 1
        states[agent], seen[agent], shifts[agent], pots[agent], receipts[agent] = after, 0, 0, 0, 0
    for group in range(untouched.size):
        if untouched[group]:
            pairs[0, found] = pairs[1, found] = state = _usual(classes, majority, group)
            payoffs[found], weights[found] = offset[state] + factor[state] * majority * full[group], untouched[group]
            found += 1
    # In order, as after a restore: the order of the moves decides how their sums round.
    crowd.odd[:odd] = np.sort(near[:odd])
    crowd.counts[1] = odd
    return found


@exact
def advance(
    web: Web, classes: Classes, crowd: Crowd, room: Room, probabilities: np.ndarray, key: Any, step: int, moves: Any
) -> Any:
    """`chances` is by row. `moves` gets rows [before, after], payoffs and weights.

    Returns their number, and the agents' mean strategy and payoff.
    """
    agents, rows, row_before, row_after = crowd.states.size, crowd.rows, room.by_state[0], room.by_state[1]
    cooperators = 0
    for row in range(crowd.counts[0]):
        # A diverged policy is reported from its weights. Here its agents just defect.
        room.probabilities[rows[row]], row_before[rows[row]] = (
            0.0 if np.isnan(probabilities[row]) else probabilities[row],
            row,
        )
        cooperators += web.strategy[rows[row]] * crowd.occupancy[rows[row]]
    majority = int(2 * cooperators > agents)
    work = agents
    for group in range(classes.members.size):
        work -= crowd.occupancy[_usual(classes, majority, group)]
    sparse = classes.full.size > 0 and 8 * work < agents
    if sparse and (crowd.counts[1] == UNLISTED or crowd.counts[2] != majority):
        _list_odd(web, crowd, majority)
    exceptions = _draw(classes, crowd, room, majority, key, step)
    for agent in exceptions[: exceptions.size * sparse]:
        work += classes.reach[agent]
    if sparse and 4 * work < agents + web.ends.size:
        count = _move_some(web, classes, crowd, room, majority, exceptions, moves)
    else:
        count = _move_all(web, crowd, room, majority, exceptions, moves)

    list_rows(crowd)
    for row in range(crowd.counts[0]):
        row_after[rows[row]] = row
    before, after, payoffs, weights, total = moves[0][0], moves[0][1], moves[1], moves[2], 0.0
    for index in range(count):
        before[index], after[index] = row_before[np.uint32(before[index])], row_after[np.uint32(after[index])]
        total += weights[index] * payoffs[index]
    return count, abs(majority * agents - exceptions.size) / agents, total / agents
