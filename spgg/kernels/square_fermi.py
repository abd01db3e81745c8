"""One step of the Fermi rule and of Q-learning, on one flat lattice."""

import math
from typing import Any

import numpy as np

from spgg.kernels import splitmix, square_codes
from spgg.kernels.jit import kernel
from spgg.model.codes import CODES, DEGREE, GROUP, OFFSETS, REACH, RINGS, STENCIL
from spgg.model.streams import COARSE, FINE

_OFFSETS = np.array(OFFSETS)
_COOPERATES = GROUP * RINGS  # the lowest code of a cooperator
# 32 random bits give an agent its neighbour (the remainder) and a number below RANGE (the quotient).
RANGE = 2**32 // DEGREE


@kernel
def randomise(key: Any, step: int, words: np.ndarray) -> np.ndarray:
    """32 random bits per agent."""
    splitmix.fill(splitmix.step_key(key, step, COARSE), words)
    return words.view(np.uint32)


@kernel
def census(codes: np.ndarray, states: np.ndarray, occupancy: np.ndarray) -> None:
    for cell in range(codes.size):
        states[cell] = codes[cell] // np.uint8(RINGS)
    square_codes.count_states(states, occupancy)


@kernel
def _copying(own: float, other: float, noise: float) -> float:
    return 1 / (1 + math.exp((own - other) / noise))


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
def fermi_sequential(
    codes: np.ndarray, size: int, rewards: np.ndarray, extra: np.ndarray, noise: float, key: Any, step: int
) -> None:
    """As many updates of a random agent as there are agents. `extra` is empty, or a reward per agent."""
    picks, dice = splitmix.step_key(key, step, COARSE), splitmix.step_key(key, step, FINE)
    for update in range(codes.size):
        cell, way = divmod(int(splitmix.uniform(picks, update) * (codes.size * DEGREE)), DEGREE)
        other = _neighbour(cell, size, _OFFSETS[way, 0], _OFFSETS[way, 1])
        change = int(codes[other] >= _COOPERATES) - int(codes[cell] >= _COOPERATES)
        if not change:
            continue
        mine, theirs = rewards[codes[cell]], rewards[codes[other]]
        if extra.size:
            mine, theirs = mine + extra[cell], theirs + extra[other]
        if splitmix.uniform(dice, update) < _copying(mine, theirs, noise):
            for tap in range(len(STENCIL)):
                codes[_neighbour(cell, size, STENCIL[tap, 0], STENCIL[tap, 1])] += change * STENCIL[tap, 2]


@kernel
def q_choose(tables: np.ndarray, last: np.ndarray, epsilon: float, random: np.ndarray, out: np.ndarray) -> None:
    """`tables` is [last strategy, action, agent]. The lowest random bit explores and breaks ties."""
    bound = np.uint32(round(epsilon * 2**31))
    dd, dc, cd, cc = tables[0, 0], tables[0, 1], tables[1, 0], tables[1, 1]
    for cell in range(last.size):
        after_defecting, after_cooperating = dc[cell] - dd[cell], cc[cell] - cd[cell]
        gain = after_cooperating if last[cell] else after_defecting
        tosses = (np.uint32(random[cell] >> 1) < bound) | (gain == 0)
        coin, greedy = np.uint8(random[cell] & 1), np.uint8(gain > 0)
        out[cell] = coin if tosses else greedy


@kernel
def q_update(
    tables: np.ndarray, last: np.ndarray, actions: np.ndarray, rewards: np.ndarray, alpha: float, gamma: float
) -> None:
    rate, discount = np.float32(alpha), np.float32(gamma)
    dd, dc, cd, cc = tables[0, 0], tables[0, 1], tables[1, 0], tables[1, 1]
    for cell in range(last.size):
        a, b, c, d = dd[cell], dc[cell], cd[cell], cc[cell]
        was, now = last[cell] != 0, actions[cell] != 0
        after_defecting, after_cooperating = a if a > b else b, c if c > d else d
        target = rewards[cell] + discount * (after_cooperating if now else after_defecting)
        # Masks in place of branches: every entry is rewritten, and three of the four do not change.
        dd[cell] = a + rate * np.float32(~was & ~now) * (target - a)
        dc[cell] = b + rate * np.float32(~was & now) * (target - b)
        cd[cell] = c + rate * np.float32(was & ~now) * (target - c)
        cc[cell] = d + rate * np.float32(was & now) * (target - d)
