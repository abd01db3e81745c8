"""A step of the Fermi rule for all agents of a flat square lattice at once. `tests/reference.py` has the loops."""

import numpy as np

from spgg.kernels import square_codes
from spgg.kernels.jit import kernel
from spgg.model import imitation
from spgg.model.codes import CODES, DEGREE, GROUP, OFFSETS, REACH, RINGS

_OFFSETS = np.array(OFFSETS)
COOPERATES = GROUP * RINGS  # the lowest code of a cooperator
# 32 random bits give an agent its neighbour (the remainder) and a number below RANGE (the quotient).
RANGE = 2**32 // DEGREE
copying = kernel(imitation.fermi)


@kernel
def fermi_table(rewards: np.ndarray, noise: float) -> np.ndarray:
    """The chance of cooperating next, times RANGE, for each pair of own and neighbour's code."""
    table = np.empty(CODES * CODES, np.uint32)
    for own in range(CODES):
        for other in range(CODES):
            mine, theirs = int(own >= COOPERATES), int(other >= COOPERATES)
            chance = mine + (theirs - mine) * copying(rewards[own], rewards[other], noise)
            table[own * CODES + other] = round(chance * RANGE)
    return table


@kernel
def fermi(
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
def neighbour(cell: int, size: int, down: int, right: int) -> int:
    row, column = divmod(np.uint32(cell), np.uint32(size))
    return square_codes.wrap(np.int64(row) + down, size) * size + square_codes.wrap(np.int64(column) + right, size)


@kernel
def fermi_per_agent(
    codes: np.ndarray, size: int, rewards: np.ndarray, noise: float, random: np.ndarray, out: np.ndarray
) -> None:
    """For rewards that no table holds: one per agent."""
    for cell in range(codes.size):
        way = random[cell] % DEGREE
        other = neighbour(cell, size, _OFFSETS[way, 0], _OFFSETS[way, 1])
        mine, theirs = int(codes[cell] >= COOPERATES), int(codes[other] >= COOPERATES)
        out[cell] = mine
        if mine != theirs:
            chance = mine + (theirs - mine) * copying(rewards[cell], rewards[other], noise)
            out[cell] = random[cell] // DEGREE < round(chance * RANGE)
