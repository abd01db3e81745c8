"""SplitMix64, as in `spgg.streams`."""

from typing import Any

import numpy as np

from spgg.kernels.jit import kernel
from spgg.model.streams import COARSE, GAMMA, MULTIPLIERS, PER_STEP

_GAMMA, _FIRST, _SECOND = (np.uint64(word) for word in (GAMMA, *MULTIPLIERS))


@kernel
def draw(key: Any, index: int) -> Any:
    word = np.uint64(key) + np.uint64(index + 1) * _GAMMA
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@kernel
def step_key(run_key: Any, step: int, stream: int) -> Any:
    return draw(np.uint64(run_key), PER_STEP * step + stream)


@kernel
def uniform(key: Any, index: int) -> float:
    """In [0, 1)."""
    return np.int64(draw(key, index) >> np.uint64(11)) * 2.0**-53


@kernel
def fill(key: Any, words: np.ndarray) -> None:
    for index in range(words.size):
        words[index] = draw(key, index)


@kernel
def randomise(key: Any, step: int, words: np.ndarray) -> np.ndarray:
    """32 random bits per agent."""
    fill(step_key(key, step, COARSE), words)
    return words.view(np.uint32)
