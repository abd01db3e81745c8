"""The Fermi rule on a square lattice, for one random agent after another. `tests/reference.py` has the plain loop."""

from typing import Any

import numpy as np

from spgg.kernels import splitmix, square_codes
from spgg.kernels.jit import exact, inlined, inner, kernel
from spgg.kernels.square_imitation import COOPERATES, copying, neighbour
from spgg.model.codes import CODES, DEGREE, OFFSETS, REACH, STATES, STENCIL
from spgg.model.streams import COARSE, FINE

_BLOCK, _LEADING, _TAPS = 256, 15, len(STENCIL)
_OFFSETS = np.array(OFFSETS)


@kernel
def fermi_per_agent(
    codes: np.ndarray, size: int, rewards: np.ndarray, extra: np.ndarray, noise: float, key: Any, step: int
) -> None:
    """As many updates of a random agent as there are agents. `extra` is a reward per agent."""
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    for update in range(codes.size):
        cell, way = divmod(int(splitmix.uniform(picks, update) * (codes.size * DEGREE)), DEGREE)
        other = neighbour(cell, size, _OFFSETS[way, 0], _OFFSETS[way, 1])
        change = int(codes[other] >= COOPERATES) - int(codes[cell] >= COOPERATES)
        if not change:
            continue
        mine, theirs = rewards[codes[cell]] + extra[cell], rewards[codes[other]] + extra[other]
        if splitmix.uniform(dice, update) < copying(mine, theirs, noise):
            _switch(codes, size, cell, change)


@inlined
def _switch(codes: np.ndarray, size: int, cell: int, change: int) -> None:
    row, column = divmod(np.uint32(cell), np.uint32(size))
    if min(row, column) >= REACH and max(row, column) < size - REACH:
        for tap in range(_TAPS):
            codes[np.uint64(cell + STENCIL[tap, 0] * size + STENCIL[tap, 1])] += change * STENCIL[tap, 2]
    else:
        for tap in range(_TAPS):
            codes[neighbour(cell, size, STENCIL[tap, 0], STENCIL[tap, 1])] += change * STENCIL[tap, 2]


@kernel
def _chances(rewards: np.ndarray, noise: float) -> np.ndarray:
    """The chance of switching, for each pair of own and neighbour's code."""
    table = np.zeros(CODES * CODES)
    for own in range(CODES):
        for other in range(CODES):
            if (own >= COOPERATES) != (other >= COOPERATES):
                table[own * CODES + other] = copying(rewards[own], rewards[other], noise)
    return table


def _row_test(size: int) -> tuple[int, int, int]:
    """What finds the multiples of `size` with no division (Granlund and Montgomery, 1994)."""
    odd = size // (power := size & -size)
    return pow(odd, -1, 2**32), (2**32 - 1) // odd, power - 1


@inner
def _draw_updates(
    size: int, test: Any, picks: Any, dice: Any, first: int, cells: Any, others: Any, throws: Any
) -> None:
    """Who meets whom does not depend on the strategies, so these loops vectorise: twice as well in 32 bits."""
    word, ways = np.uint32, size * size * DEGREE * 2.0**-53
    pick, die = splitmix.position(picks, first), splitmix.position(dice, first)
    for index in range(_BLOCK):
        cells[index] = np.int32(np.int64(splitmix.mix(pick) >> np.uint64(11)) * ways)
        throws[index] = splitmix.mix(die) >> np.uint64(64 - _LEADING)
        pick, die = pick + splitmix.STRIDE, die + splitmix.STRIDE
    agents, (inverse, most, low_bits) = word(size * size), test
    for index in range(_BLOCK):
        cell, sideways, forwards = word(cells[index] >> 2), cells[index] & 2, word(cells[index] & 1)
        border = word(cell + forwards)
        wraps = (word(border * inverse) <= word(most)) & (word(border & low_bits) == 0)
        stride = (word(1 - size) if wraps else word(1)) if sideways else word(size)
        other = word(cell + stride) if forwards else word(cell - stride)
        other = min(other, word(other + agents))  # unsigned, so only the one within the lattice is small
        cells[index], others[index] = cell, min(other, word(other - agents))


def tables(size: int, rewards: np.ndarray, noise: float) -> tuple[Any, ...]:
    """For `fermi`. Each chance's leading bits, rounded up, settle nearly every update and fit the fastest cache."""
    probabilities = _chances(rewards, noise)
    return _row_test(size), probabilities, np.ceil(probabilities * 2**_LEADING).astype(np.uint16)


@exact
def fermi(
    codes: np.ndarray,
    size: int,
    states: np.ndarray,
    test: Any,
    probabilities: np.ndarray,
    leading: np.ndarray,
    key: Any,
    time: int,
    occupancy: np.ndarray,
) -> int:
    """For rewards that a table holds: a step for each row of `occupancy`, or until a strategy dies out.

    Returns the steps taken. An update branches only if its agent is about to switch.
    """
    cells, others, throws = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint16)
    for step in range(len(occupancy)):
        picks, dice = splitmix.step_key(key, time + step, COARSE), splitmix.step_key(key, time + step, FINE)
        for first in range(0, codes.size, _BLOCK):
            _draw_updates(size, test, picks, dice, first, cells, others, throws)
            for index in range(min(_BLOCK, codes.size - first)):
                pair = np.uint64(codes[cells[index]] * CODES + codes[others[index]])
                if throws[index] >= leading[pair]:
                    continue
                if throws[index] + 1 < leading[pair] or splitmix.uniform(dice, first + index) < probabilities[pair]:
                    _switch(codes, size, cells[index], 1 - 2 * np.int64(pair >= COOPERATES * CODES))
        square_codes.census(codes, states, occupancy[step])
        if max(occupancy[step, 0], occupancy[step, STATES - 1]) == codes.size:
            return step + 1
    return len(occupancy)
