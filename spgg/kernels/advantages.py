"""Advantages, standardised and summed per step, row and action. Twins of the tensor code in `lmfppo/pooling.py`."""

import math

import numpy as np

from spgg.kernels.jit import exact, kernel
from spgg.model.codes import CODES, GROUP, RINGS, STATES

EPSILON = 1e-8


@kernel
def centre(agents: np.ndarray, advantages: np.ndarray, moments: np.ndarray) -> float:
    """Subtract the mean, and note it with the deviation and the variance. Returns the number of agents."""
    # Measuring from one of the advantages makes equal advantages cancel exactly.
    origin = advantages[0]
    total = shift = square = 0.0
    for index in range(advantages.size):
        total += agents[index]
        shift += agents[index] * (advantages[index] - origin)
    shift /= total
    for index in range(advantages.size):
        advantages[index] = advantages[index] - origin
    for index in range(advantages.size):
        advantages[index] -= shift
        square += agents[index] * advantages[index] ** 2
    moments[0], moments[1], moments[2] = origin + shift, math.sqrt(square / (total - 1)), square / total
    return total


@kernel
def standardise(sums: np.ndarray, total: float, deviation: float) -> None:
    for slot in range(sums.shape[1]):
        sums[0, slot] /= total
        sums[1, slot] /= total * (deviation + EPSILON)
        sums[2, slot] /= total * (deviation + EPSILON)


@kernel
def _pool(slots: np.ndarray, agents: np.ndarray, advantages: np.ndarray, sums: np.ndarray, moments: np.ndarray) -> None:
    total = centre(agents, advantages, moments)
    # Neighbouring entries mostly share a slot, so a streak is summed in registers.
    count = positive = negative = 0.0
    for index in range(slots.size):
        weighted = agents[index] * advantages[index]
        count += agents[index]
        positive += max(weighted, 0.0)
        negative += min(weighted, 0.0)
        slot = slots[index]
        if index + 1 == slots.size or slots[index + 1] != slot:
            sums[0, slot] += count
            sums[1, slot] += positive
            sums[2, slot] += negative
            count = positive = negative = 0.0
    standardise(sums, total, moments[1])


@kernel
def pool_histograms(
    counts: np.ndarray, rewards: np.ndarray, values: np.ndarray, gamma: float, sums: np.ndarray, moments: np.ndarray
) -> None:
    slots = np.empty(STATES * CODES, np.uint32)
    agents, advantages = np.empty(STATES * CODES, np.int32), np.empty(STATES * CODES)
    for run in range(len(counts)):
        found = 0
        for state in range(STATES):
            row, occupied = counts[run, state], 0
            for code in range(CODES):
                occupied |= row[code]
            if not occupied:
                continue
            for after in range(STATES):
                change = gamma * values[run, 1, after] - values[run, 0, state]
                for code in range(after * RINGS, (after + 1) * RINGS):
                    if row[code]:
                        slots[found], agents[found] = 2 * state + after // GROUP, row[code]
                        advantages[found] = rewards[run, code] + change
                        found += 1
        _pool(slots[:found], agents[:found], advantages[:found], sums[run], moments[run])


@kernel
def pool_trajectories(
    rows: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    strategies: np.ndarray,
    values: np.ndarray,
    gamma: float,
    gae_lambda: float,
    sums: np.ndarray,
    moments: np.ndarray,
) -> None:
    """`strategies` and `values` are [runs, steps + 1, row]. `weights` has no columns if each entry is one agent."""
    runs, steps, _ = rewards.shape
    most, width = steps * lengths.max(), values.shape[2]
    all_slots, all_advantages = np.empty(most, np.uint32), np.empty(most)
    ones = np.ones(0 if weights.shape[1] else most, np.int32)
    for run in range(runs):
        agents = lengths[run]
        slots, advantages = all_slots[: steps * agents], all_advantages[: steps * agents]
        for step in range(steps - 1, -1, -1):
            before, after, reward, action = (
                rows[run, step],
                rows[run, step + 1],
                rewards[run, step],
                strategies[run, step + 1],
            )
            value, next_value, slot, own = (
                values[run, step],
                values[run, step + 1],
                slots[step * agents :],
                advantages[step * agents :],
            )
            for agent in range(agents):
                slot[agent] = 2 * (step * width + before[agent]) + action[np.uint32(after[agent])]
            for agent in range(agents):
                own[agent] = reward[agent] + (
                    gamma * next_value[np.uint32(after[agent])] - value[np.uint32(before[agent])]
                )
            if step + 1 < steps:
                later = own[agents:]
                for agent in range(agents):
                    own[agent] += gamma * gae_lambda * later[agent]
        _pool(slots, weights[run] if weights.shape[1] else ones, advantages, sums[run], moments[run])


@exact
def add_by_row(
    rows: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    tables: np.ndarray,
    rewards: np.ndarray,
    means: np.ndarray,
) -> None:
    """Add `tables[run, step, row]` to the reward of each agent that arrives in that row."""
    values = np.empty(lengths.max())
    for run, step in np.ndindex(means.shape):
        table, after, reward = tables[run, step], rows[run, step + 1], rewards[run, step]
        for agent in range(lengths[run]):
            values[agent] = table[np.uint32(after[agent])]
        for agent in range(lengths[run]):
            reward[agent] += values[agent]
        if weights.shape[1]:
            means[run, step] = _weighted_mean(values[: lengths[run]], weights[run])
        else:
            means[run, step] = _mean(values[: lengths[run]])


@kernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for index in range(values.size):
        total += values[index]
    return total / values.size


@kernel
def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    total, count = 0.0, 0
    for index in range(values.size):
        total, count = total + weights[index] * values[index], count + weights[index]
    return total / count
