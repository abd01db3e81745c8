"""Observations as a user would write them."""

import numpy as np


def paper(world):
    while True:
        global_cooperation = np.full(world.agents, world.strategy.mean())
        yield np.column_stack([world.strategy, world.neighbours, global_cooperation, world.neighbours / world.degree])


def with_place(world):
    while True:
        yield np.array([-1.0 * world.strategy, np.linspace(-1, 1, world.agents)]).T


def last_rounds(world, rounds=2):
    memory = np.zeros((world.agents, rounds), int)
    while True:
        memory[:, world.step % rounds] = world.neighbours
        yield memory


def faulty(world, fault=9):
    sound = np.ones((world.agents, 2))
    with_nan = sound.copy()
    with_nan[7, 1] = np.nan
    faults = [
        sound[:, 0],
        sound.T,
        with_nan,
        np.ones((world.agents, 3)),
        list(sound),
        np.nan_to_num(with_nan, nan=1e300),
    ]
    yield sound
    while True:
        yield faults[fault] if fault < len(faults) else sound
