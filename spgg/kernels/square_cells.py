"""Pooled advantages of one step on the square lattice, where each agent has a reward of its own.

It rounds as `advantages.pool_trajectories` does, which serves any graph and any number of steps.
"""

import math
from typing import Any

import numpy as np

from spgg.kernels import advantages
from spgg.kernels.jit import exact, inlined, inner, kernel, multiply_add
from spgg.kernels.square_codes import STRETCH, is_even
from spgg.model.codes import GROUP, RINGS


@inlined
def _advantage(reward: float, gamma: float, next_value: float, value: float) -> float:
    return multiply_add(gamma, next_value, reward) - value


@exact
def _find(before: Any, codes: Any, table: Any, extra: Any, values: Any, gamma: float, slots: Any, out: Any) -> None:
    for agent in range(codes.size):
        slots[agent] = 2 * before[agent] + (codes[agent] >= np.uint8(GROUP * RINGS))
    for start in range(0, codes.size, STRETCH):
        if is_even(codes, start) and is_even(before, start):
            reward, value, next_value = table[codes[start]], values[0, before[start]], values[1, codes[start] // RINGS]
            for offset in range(STRETCH):
                cell = np.uint64(start + offset)
                out[cell] = _advantage(reward + extra[cell], gamma, next_value, value)
        else:
            for offset in range(min(STRETCH, codes.size - start)):
                cell = np.uint64(start + offset)
                next_value = values[1, codes[cell] // np.uint8(RINGS)]
                out[cell] = _advantage(table[codes[cell]] + extra[cell], gamma, next_value, values[0, before[cell]])


@inlined
def _above(value: float) -> float:
    return 0.0 if value < 0 else value


@inlined
def _below(value: float) -> float:
    return 0.0 if value > 0 else value


@inner
def add_often(total: float, value: float) -> float:
    """What STRETCH additions of a value of the total's sign give, with their roundings.

    Between two powers of 2, every addition but the first moves the total by the same amount.
    """
    first = total + value
    last = first + (STRETCH - 1) * (first + value - first)
    if math.frexp(total)[1] == math.frexp(last)[1] and total != 0:
        return last
    for _ in range(STRETCH if value else 0):
        total += value
    return total


@inlined
def _add(sums: np.ndarray, slot: int, count: int, positive: float, negative: float) -> None:
    sums[0, slot] += count
    sums[1, slot] += positive
    sums[2, slot] += negative


@exact
def _add_up(slots: np.ndarray, centred: np.ndarray, sums: np.ndarray) -> None:
    """Streak by streak, in the order of the agents."""
    slot, count, positive, negative, bits = slots[0], 0, 0.0, 0.0, centred.view(np.uint64)
    for start in range(0, slots.size, STRETCH):
        if slots[start] == slot and is_even(slots, start):
            count += STRETCH
            if is_even(bits, start):
                value = centred[start]
                positive, negative = add_often(positive, _above(value)), add_often(negative, _below(value))
                continue
            for offset in range(STRETCH):
                value = centred[np.uint64(start + offset)]
                positive, negative = positive + _above(value), negative + _below(value)
            continue
        for cell in range(np.uint64(start), np.uint64(min(start + STRETCH, slots.size))):
            if slots[cell] != slot:
                _add(sums, slot, count, positive, negative)
                slot, count, positive, negative = slots[cell], 0, 0.0, 0.0
            count, positive, negative = count + 1, positive + _above(centred[cell]), negative + _below(centred[cell])
    _add(sums, slot, count, positive, negative)


@exact
def pool(
    before: np.ndarray,
    codes: np.ndarray,
    rewards: np.ndarray,
    extra: np.ndarray,
    values: np.ndarray,
    gamma: float,
    sums: np.ndarray,
    moments: np.ndarray,
) -> None:
    """`rewards` is [runs, code], and `values` [runs, before and after, state]. The other inputs are [runs, agents]."""
    agents = codes.shape[1]
    slots, ones, own = np.empty(agents, np.uint8), np.ones(agents, np.int32), np.empty(agents)
    for run in range(len(codes)):
        _find(before[run], codes[run], rewards[run], extra[run], values[run], gamma, slots, own)
        total = advantages.centre(ones, own, moments[run])
        _add_up(slots, own, sums[run])
        advantages.standardise(sums[run], total, moments[run, 1])


@kernel
def keep(values: np.ndarray, out: np.ndarray, again: bool) -> float:
    """Copy a term's values, or add them if it is added `again`. Returns their mean."""
    total = 0.0
    for cell in range(values.size):
        out[cell] = out[cell] + values[cell] if again else values[cell]
        total += values[cell]
    return total / values.size
