"""Random numbers. Each depends on the run's seed, the step and the agent, and on nothing else.

Starts and first weights come from NumPy's PCG64. The steps use SplitMix64 (Steele, Lea and Flood, 2014),
whose n-th output is a function of n: there is no generator state to save, and a GPU draws the same numbers.
`kernels/splitmix.py` is the compiled twin of `draw`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

START, WEIGHTS, STEPS, GRAPH, RULE, TERM = range(6)
# The streams that one step splits off the run's key.
COARSE, FINE, GAPS = range(3)
PER_STEP = 3

GAMMA = 0x9E3779B97F4A7C15
MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def generator(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def keys(seeds: list[int]) -> np.ndarray:
    """One key per run, as int64 because tensors lack unsigned arithmetic."""
    words = [np.random.SeedSequence(seed, spawn_key=(STEPS,)).generate_state(1, np.uint64) for seed in seeds]
    return np.concatenate(words).view(np.int64)


def _signed(word: int) -> int:
    return (word + 2**63) % 2**64 - 2**63


def _shift(words: Any, bits: int) -> Any:
    return (words >> bits) & (2 ** (64 - bits) - 1)


def draw(key: Any, index: Any) -> Any:
    """Output `index` of the stream `key`, for int64 arrays or tensors."""
    offset = _signed((index + 1) * GAMMA) if isinstance(index, int) else (index + 1) * _signed(GAMMA)
    words = key + offset
    words = (words ^ _shift(words, 30)) * _signed(MULTIPLIERS[0])
    words = (words ^ _shift(words, 27)) * _signed(MULTIPLIERS[1])
    return words ^ _shift(words, 31)


def uniforms(run_keys: Any, step: int, agents: Any, to_float: Callable[[Any], Any] = np.float64) -> Any:
    """A uniform number per run and agent: a leading byte from one stream, 45 more bits from another.

    The compiled kernel needs the second draw only for the one agent in 256 whose byte ties.
    """
    coarse, fine = (draw(run_keys, PER_STEP * step + stream)[:, None] for stream in (COARSE, FINE))
    byte = (draw(coarse, agents >> 3) >> ((agents & 7) * 8)) & 255
    return to_float((byte << 45) | _shift(draw(fine, agents), 19)) * 2.0**-53
