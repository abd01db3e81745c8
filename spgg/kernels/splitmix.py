"""SplitMix64, as in `spgg.streams`."""

from typing import Any

import numpy as np

from spgg.kernels.jit import kernel
from spgg.model.streams import COARSE, GAMMA, MULTIPLIERS, PER_STEP

STRIDE, _FIRST, _SECOND = (np.uint64(word) for word in (GAMMA, *MULTIPLIERS))


@kernel
def position(key: Any, index: int) -> Any:
    """In the stream. A loop that adds STRIDE to it saves a third of `draw`'s multiplications."""
    return np.uint64(key) + np.uint64(index + 1) * STRIDE


@kernel
def mix(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@kernel
def draw(key: Any, index: int) -> Any:
    return mix(position(key, index))


@kernel
def step_key(run_key: Any, step: int, stream: int) -> Any:
    return draw(np.uint64(run_key), PER_STEP * step + stream)


@kernel
def fraction(word: Any) -> float:
    """In [0, 1)."""
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@kernel
def uniform(key: Any, index: int) -> float:
    return fraction(draw(key, index))


@kernel
def fill(key: Any, words: np.ndarray) -> None:
    at = position(key, 0)
    for index in range(words.size):
        words[index], at = mix(at), at + STRIDE


@kernel
def randomise(key: Any, step: int, words: np.ndarray) -> np.ndarray:
    """32 random bits per agent."""
    fill(step_key(key, step, COARSE), words)
    return words.view(np.uint32)
