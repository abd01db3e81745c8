"""One step of the Fermi rule on a flat square lattice. `tests/reference.py` has the plain loops."""

from typing import Any

import numpy as np

from spgg.kernels import splitmix, square_codes
from spgg.kernels.jit import exact, inner, kernel
from spgg.model import imitation
from spgg.model.codes import CODES, DEGREE, GROUP, OFFSETS, REACH, RINGS, STENCIL
from spgg.model.streams import COARSE, FINE

_BLOCK, _LEADING, _TAPS = 256, 15, len(STENCIL)
_OFFSETS = np.array(OFFSETS)
_COOPERATES = GROUP * RINGS  # the lowest code of a cooperator
# 32 random bits give an agent its neighbour (the remainder) and a number below RANGE (the quotient).
RANGE = 2**32 // DEGREE
_copying = kernel(imitation.fermi)


@kernel
def fermi_table(rewards: np.ndarray, noise: float) -> np.ndarray:
    """The chance of cooperating next, times RANGE, for each pair of own and neighbour's code."""
    table = np.empty(CODES * CODES, np.uint32)
    for own in range(CODES):
        for other in range(CODES):
            mine, theirs = int(own >= _COOPERATES), int(other >= _COOPERATES)
            chance = mine + (theirs - mine) * _copying(rewards[own], rewards[other], noise)
            table[own * CODES + other] = round(chance * RANGE)
    return table


@kernel
def fermi_synchronous(
    codes: np.ndarray, size: int, table: np.ndarray, random: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    padded, width = room[0], size + 2 * REACH
    square_codes.pad(codes, size, padded)
    pairs = np.empty(size, np.uint16)
    for row in range(size):
        corner, first = (row + REACH) * width + REACH, row * size
        for column in range(size):
            cell = np.uint64(first + column)
            way, other = np.uint8(random[cell] % np.uint32(DEGREE)), np.uint8(0)
            for option in range(DEGREE):
                there = np.uint64(corner + column + _OFFSETS[option, 0] * width + _OFFSETS[option, 1])
                other = np.uint8(other | padded[there] * (way == np.uint8(option)))
            pairs[column] = codes[cell] * CODES + other
        for column in range(size):
            cell = np.uint64(first + column)
            out[cell] = random[cell] // np.uint32(DEGREE) < table[pairs[column]]


@kernel
def _neighbour(cell: int, size: int, down: int, right: int) -> int:
    row, column = divmod(np.uint32(cell), np.uint32(size))
    return square_codes.wrap(np.int64(row) + down, size) * size + square_codes.wrap(np.int64(column) + right, size)


@kernel
def fermi_synchronous_per_agent(
    codes: np.ndarray, size: int, rewards: np.ndarray, noise: float, random: np.ndarray, out: np.ndarray
) -> None:
    """For rewards that no table holds: one per agent."""
    for cell in range(codes.size):
        way = random[cell] % DEGREE
        other = _neighbour(cell, size, _OFFSETS[way, 0], _OFFSETS[way, 1])
        mine, theirs = int(codes[cell] >= _COOPERATES), int(codes[other] >= _COOPERATES)
        out[cell] = mine
        if mine != theirs:
            chance = mine + (theirs - mine) * _copying(rewards[cell], rewards[other], noise)
            out[cell] = random[cell] // DEGREE < round(chance * RANGE)


@kernel
def fermi_sequential_per_agent(
    codes: np.ndarray, size: int, rewards: np.ndarray, extra: np.ndarray, noise: float, key: Any, step: int
) -> None:
    """As many updates of a random agent as there are agents. `extra` is a reward per agent."""
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    for update in range(codes.size):
        cell, way = divmod(int(splitmix.uniform(picks, update) * (codes.size * DEGREE)), DEGREE)
        other = _neighbour(cell, size, _OFFSETS[way, 0], _OFFSETS[way, 1])
        change = int(codes[other] >= _COOPERATES) - int(codes[cell] >= _COOPERATES)
        if not change:
            continue
        mine, theirs = rewards[codes[cell]] + extra[cell], rewards[codes[other]] + extra[other]
        if splitmix.uniform(dice, update) < _copying(mine, theirs, noise):
            _switch(codes, size, cell, change)


@inner
def _switch(codes: np.ndarray, size: int, cell: int, change: int) -> None:
    row, column = divmod(np.uint32(cell), np.uint32(size))
    if min(row, column) >= REACH and max(row, column) < size - REACH:
        for tap in range(_TAPS):
            codes[np.uint64(cell + STENCIL[tap, 0] * size + STENCIL[tap, 1])] += change * STENCIL[tap, 2]
    else:
        for tap in range(_TAPS):
            codes[_neighbour(cell, size, STENCIL[tap, 0], STENCIL[tap, 1])] += change * STENCIL[tap, 2]


@kernel
def switching_table(rewards: np.ndarray, noise: float) -> np.ndarray:
    """The chance of switching, for each pair of own and neighbour's code."""
    table = np.zeros(CODES * CODES)
    for own in range(CODES):
        for other in range(CODES):
            if (own >= _COOPERATES) != (other >= _COOPERATES):
                table[own * CODES + other] = _copying(rewards[own], rewards[other], noise)
    return table


@inner
def _draw_updates(
    size: int, picks: Any, dice: Any, first: int, cells: np.ndarray, others: np.ndarray, throws: np.ndarray
) -> None:
    """Who meets whom does not depend on the strategies, so these loops vectorise: twice as well in 32 bits."""
    small, agents, ways = np.int32, np.int32(size * size), size * size * DEGREE * 2.0**-53
    for index in range(_BLOCK):
        cells[index] = small(np.int64(splitmix.draw(picks, first + index) >> np.uint64(11)) * ways)
    for index in range(_BLOCK):
        throws[index] = splitmix.draw(dice, first + index) >> np.uint64(64 - _LEADING)
    for index in range(_BLOCK):
        cell, way = small(cells[index] >> 2), small(cells[index] & 3)
        column = small(cell - small(small((cell + 0.5) * (1 / size)) * size))
        up, down = small(cell - size), small(cell + size)
        up, down = small(up + agents) if up < 0 else up, small(down - agents) if down >= agents else down
        left = small(cell + size - 1) if column == 0 else small(cell - 1)
        right = small(cell - size + 1) if column == size - 1 else small(cell + 1)
        cells[index], others[index] = cell, (up if way == 0 else down) if way < 2 else (left if way == 2 else right)


@exact
def leading_bits(table: np.ndarray) -> np.ndarray:
    """Of each chance, rounded up. They settle nearly every update, and fit the fastest cache."""
    return np.ceil(table * 2**_LEADING).astype(np.uint16)


@exact
def fermi_sequential(codes: np.ndarray, size: int, table: np.ndarray, leading: np.ndarray, key: Any, step: int) -> None:
    """The same for rewards that a table holds. An update branches only if its agent is about to switch."""
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    cells, others, throws = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint16)
    for first in range(0, codes.size, _BLOCK):
        _draw_updates(size, picks, dice, first, cells, others, throws)
        for index in range(min(_BLOCK, codes.size - first)):
            pair = np.uint64(codes[cells[index]] * CODES + codes[others[index]])
            if throws[index] >= leading[pair]:
                continue
            if throws[index] + 1 < leading[pair] or splitmix.uniform(dice, first + index) < table[pair]:
                _switch(codes, size, cells[index], 1 - 2 * np.int64(pair >= _COOPERATES * CODES))
