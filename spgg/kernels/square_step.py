"""One lattice step under a shared policy: draw every action, and count (state, next code) pairs.

A mixed lattice takes the dense path. Most steps have nearly every agent acting alike, and the sparse path
then draws only the exceptions. The two have the same distribution, and the choice between them depends on
the lattice and the policy alone.
"""

import math
from typing import Any

import numpy as np

from spgg.kernels import splitmix, square_codes
from spgg.kernels.jit import exact, kernel
from spgg.model.codes import CODES, GROUP, RINGS, STATES, STENCIL
from spgg.model.observations import GLOBAL_COLUMN
from spgg.model.streams import COARSE, FINE, GAPS

# Below this many agents the dense path is cheap, and draws exactly as the other samplers do.
SPARSE_FROM = 1024
# The paths cost the same at about these shares of agents: listed now, and expected to break ranks.
LISTED_SHARE = 1 / 16
EXCEPTION_SHARE = 1 / 128
UNLISTED = -1
_TIE = 2


@kernel
def _draw_all(
    states: np.ndarray, probabilities: np.ndarray, key: Any, step: int, words: np.ndarray, actions: np.ndarray
) -> None:
    """actions = streams.uniforms < chances[states]. `actions` is padded to whole words."""
    leading = np.empty(STATES, np.uint8)
    for state in range(STATES):
        leading[state] = min(int(probabilities[state] * 256), 255)
    splitmix.fill(splitmix.step_key(key, step, COARSE), words)
    random = words.view(np.uint8)
    for cell in range(states.size):
        bound = np.uint8(0)
        for state in range(STATES):  # a chain of selections vectorises; a table look-up does not
            bound = np.uint8(bound | leading[state] * (states[cell] == np.uint8(state)))
        actions[cell] = (random[cell] < bound) + _TIE * (random[cell] == bound)

    fine = splitmix.step_key(key, step, FINE)
    eights = actions.view(np.uint64)
    for word in range(eights.size):
        if eights[word] & np.uint64(0x0202020202020202):
            for cell in range(8 * word, 8 * word + 8):
                if actions[cell] == _TIE:
                    rest = np.int64(splitmix.draw(fine, cell) >> np.uint64(19))
                    actions[cell] = (np.int64(random[cell]) << 45 | rest) * 2.0**-53 < probabilities[states[cell]]


@kernel
def _count_all(states: np.ndarray, codes: np.ndarray, counts: np.ndarray) -> None:
    # Equal pairs come in streaks, and each increment waits for the last. Four tallies wait less.
    tallies = np.zeros(4 * counts.size, np.int32)
    pairs = np.empty(4096, np.uint16)
    for start in range(0, states.size, pairs.size):
        before, after = states[start : start + pairs.size], codes[start : start + pairs.size]
        for cell in range(before.size):
            pairs[cell] = 4 * (before[cell] * CODES + after[cell]) + (cell & 3)
            before[cell] = after[cell] // np.uint8(RINGS)
        for cell in range(before.size):
            tallies[pairs[cell]] += 1
    for pair in range(counts.size):
        counts[pair] = tallies[4 * pair] + tallies[4 * pair + 1] + tallies[4 * pair + 2] + tallies[4 * pair + 3]


@kernel
def _draw_exceptions(
    states: np.ndarray, listed: np.ndarray, breaking: np.ndarray, usual: int, key: Any, step: int, out: np.ndarray
) -> int:
    """List the agents that act against the majority. `breaking` is each state's chance of doing so."""
    found = 0
    fine = splitmix.step_key(key, step, FINE)
    for cell in listed:
        if splitmix.uniform(fine, cell) < breaking[states[cell]]:
            out[found] = cell
            found += 1
    if breaking[usual] > 0:
        # All other agents have one chance, so the gaps between their exceptions are geometric.
        gaps, rate = splitmix.step_key(key, step, GAPS), math.log1p(-breaking[usual])
        position = -1.0
        for index in range(states.size):
            position += 1 + np.floor(math.log1p(-splitmix.uniform(gaps, index)) / rate)
            if position >= states.size:
                break
            if states[int(position)] == usual:
                out[found] = int(position)
                found += 1
    return found


@kernel
def _count_around(
    states: np.ndarray,
    size: int,
    exceptions: np.ndarray,
    majority: int,
    listed: np.ndarray,
    length: int,
    shifts: np.ndarray,
    reached: np.ndarray,
    codes: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Update the agents near old and new exceptions, and list those now in an unusual state.

    `shifts` is all zero before and after. `codes`, unless empty, gets every agent's.
    Returns the list's new length, or UNLISTED if it overflowed.
    """
    usual, usual_code = majority * (STATES - 1), majority * (CODES - 1)
    found = 0
    for cell in exceptions:
        row, column = divmod(np.uint32(cell), np.uint32(size))
        for tap in range(len(STENCIL)):
            down = square_codes.wrap(np.int64(row) + STENCIL[tap, 0], size)
            there = np.uint64(down * size + square_codes.wrap(np.int64(column) + STENCIL[tap, 1], size))
            reached[np.uint64(found)] = there
            found += shifts[there] == 0
            shifts[there] += STENCIL[tap, 2]

    counts[:] = 0
    codes[:] = usual_code
    untouched = states.size - found
    for cell in listed[:length]:
        if shifts[cell] == 0:
            counts[states[cell] * CODES + usual_code] += 1
            states[cell] = usual
            untouched -= 1
    counts[usual * CODES + usual_code] += untouched

    length, last = 0, listed.size - 1
    for index in range(found):
        there = np.uint64(reached[index])
        code = np.uint8(abs(usual_code - np.int64(shifts[there])))
        counts[np.uint64(states[there] * CODES + code)] += 1
        state = code // np.uint8(RINGS)
        states[there], shifts[there] = state, 0
        if codes.size:
            codes[there] = code
        listed[np.uint64(min(length, last))] = there
        length += state != usual
    return length if length <= last else UNLISTED


@kernel
def advance(
    states: np.ndarray,
    size: int,
    probabilities: np.ndarray,
    keys: np.ndarray,
    step: int,
    occupancy: np.ndarray,
    listed: np.ndarray,
    lengths: np.ndarray,
    shifts: np.ndarray,
    cells: np.ndarray,
    kept: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Step every run of a stack. `listed` and `lengths` cache where each run's unusual states are.

    `kept` gets the new codes, unless it has no columns.
    """
    agents = size * size
    room, words = square_codes.scratch(size), np.empty((agents + 7) // 8, np.uint64)
    actions, spare = np.zeros(8 * words.size, np.uint8), np.empty(agents, np.uint8)
    chance, breaking = np.empty(STATES), np.empty(STATES)
    for run in range(len(states)):
        own, count = states[run], counts[run]
        majority = int(occupancy[run, STATES - 1] > occupancy[run, 0])
        usual, expected = majority * (STATES - 1), 0.0
        for state in range(STATES):
            # A diverged policy is reported from its weights. Here its agents just defect.
            chance[state] = 0.0 if math.isnan(probabilities[run, state]) else probabilities[run, state]
            breaking[state] = abs(majority - chance[state])
            expected += occupancy[run, state] * breaking[state]

        unusual = agents - occupancy[run, usual]
        if agents >= SPARSE_FROM and unusual <= LISTED_SHARE * agents and expected <= EXCEPTION_SHARE * agents:
            if lengths[run] != unusual:
                found = 0
                for cell in range(agents):
                    listed[run, found] = cell
                    found += own[cell] != usual
            found = _draw_exceptions(own, listed[run, :unusual], breaking, usual, keys[run], step, cells[0])
            lengths[run] = _count_around(
                own, size, cells[0, :found], majority, listed[run], unusual, shifts, cells[1], kept[run], count
            )
        else:
            _draw_all(own, chance, keys[run], step, words, actions)
            codes = kept[run] if kept.size else spare
            square_codes.encode(actions, size, room, codes)
            _count_all(own, codes, count)
            lengths[run] = UNLISTED
        _occupancy(count, occupancy[run])


@kernel
def _occupancy(counts: np.ndarray, occupancy: np.ndarray) -> None:
    """Replace the agents per state before the step by those after it."""
    before = occupancy.copy()
    occupancy[:] = 0
    for state in range(STATES):
        if before[state]:
            for after in range(STATES):
                for ring in range(RINGS):
                    occupancy[after] += counts[state * CODES + after * RINGS + ring]


@exact
def observe(table: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """`table` [states, features] for each run, with its global cooperation."""
    seen = np.empty((len(occupancy), *table.shape), np.float32)
    for run in range(len(occupancy)):
        share = occupancy[run, GROUP:].sum() / occupancy[run].sum()
        for state, feature in np.ndindex(table.shape):
            seen[run, state, feature] = share if feature == GLOBAL_COLUMN else table[state, feature]
    return seen


@exact
def add_by_state(tables: np.ndarray, occupancy: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """Add a term [runs, states] to rewards [runs, codes]. Returns its mean over each run's agents, as a column."""
    means = np.zeros((len(tables), 1))
    for run in range(len(tables)):
        for state in range(STATES):
            means[run, 0] += occupancy[run, state] * tables[run, state]
            for code in range(state * RINGS, (state + 1) * RINGS):
                rewards[run, code] += tables[run, state]
        means[run, 0] /= occupancy[run].sum()
    return means
