"""Reward terms as a user would write them."""

import numpy as np


def bonus(strategy, neighbours, b=0.5):
    return b * strategy * neighbours


def fine_the_rich(lattice, payoff, fine=1.0):
    return -fine * ((lattice == 0) & (payoff > np.median(payoff) + 1e-6))


def late_nan(lattice, step, r):
    return np.full(lattice.shape, np.nan if step > 3 and r == 4 else 0.0)


def crash(lattice, step, size):
    """Ends its worker, as the system would when memory runs out."""
    if step > 1 and size == 7:
        import os

        os._exit(9)
    return 0.0


def by_degree(strategy, neighbours, own_degree):
    return 0.0731 * strategy * neighbours / own_degree


def reputation(world, memory=0.5):
    standing = np.zeros(world.agents)
    while True:
        standing = memory * standing + world.strategy + world.random.random(world.agents) / 10
        world.record(standing=standing.mean(), seen=world.step)
        yield standing


def careless(lattice, payoff):
    """`fine_the_rich`, from a function that spoils its arguments and returns the same array each time."""
    buffer = careless.__dict__.setdefault(str(lattice.shape), np.empty(lattice.shape))
    buffer[:] = fine_the_rich(lattice, payoff)
    lattice[:], payoff[:] = 7, np.nan
    return buffer
