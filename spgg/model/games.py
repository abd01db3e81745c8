"""The rules of the game: starts, payoffs and observations."""

import numpy as np

from spgg.model import catalogue, streams
from spgg.model import codes as nb


def start_lattice(name: str, size: int, seed: int, episode: int = 0) -> np.ndarray:
    """A named start. 1 cooperates, 0 defects. Later episodes continue the seed's stream."""
    rows, columns = np.ogrid[:size, :size]
    if name == "random":
        random = streams.generator(seed, streams.START)
        random.bit_generator.advance(episode * size * size)  # type: ignore[attr-defined]
        lattice = random.random((size, size)) < 0.5
    elif name == "checkerboard":
        lattice = rows % 2 != columns % 2
    else:
        lattice = rows >= {"half": size // 2, "all-defect": size, "all-cooperate": 0}[name]
    return np.broadcast_to(lattice, (size, size)).astype(np.uint8, order="C")


def payoff_table(r: float, own_group_weight: float) -> np.ndarray:
    """The payoff of each code, before any punishment or other term."""
    strategy = nb.STATE_STRATEGY[nb.CODE_STATE]
    own_group = strategy + nb.STATE_NEIGHBOURS[nb.CODE_STATE]
    extra = own_group_weight - 1
    return r * (nb.CODE_COOPERATORS + extra * own_group) / nb.GROUP - (nb.GROUP + extra) * strategy


def payoffs(strategies: np.ndarray, r: float, own_group_weight: float = 1.0) -> np.ndarray:
    return payoff_table(r, own_group_weight)[nb.codes(strategies.astype(np.uint8))]


def payoff_per_cooperator(r: np.ndarray, own_group_weight: np.ndarray) -> np.ndarray:
    """Times the share of cooperators, this is the lattice's mean payoff, whatever their arrangement."""
    return (nb.DEGREE + own_group_weight) * (r - 1)


def states(strategies: np.ndarray) -> np.ndarray:
    return nb.codes(strategies.astype(np.uint8)) // nb.RINGS


GLOBAL_COLUMN = 2


def features(algorithm: str) -> int:
    return catalogue.of(algorithm).features


def observation_table(cooperation: float, algorithm: str) -> np.ndarray:
    """The observation [s, n, g, μ] of each state."""
    columns = [
        nb.STATE_STRATEGY,
        nb.STATE_NEIGHBOURS,
        np.full(nb.STATES, cooperation),
        nb.STATE_NEIGHBOURS / nb.DEGREE,
    ]
    return np.stack(columns[: features(algorithm)], axis=1).astype(np.float32)


def observed_states(observations: np.ndarray) -> np.ndarray:
    """The inverse of `observation_table`, for observations in the last axis."""
    return (nb.GROUP * observations[..., 0] + observations[..., 1]).astype(np.uint8)
