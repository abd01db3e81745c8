"""What the RLlib and PettingZoo environments share: the spaces, and reading a dict of actions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from spgg.errors import SpggError
from spgg.model import games
from spgg.model.settings import Settings
from spgg.stacks.stack import Stack


def spaces(settings: Settings) -> tuple[gym.Space[Any], gym.Space[Any]]:
    highest = games.observation_table(1.0, settings.algorithm).max(axis=0)
    return gym.spaces.Box(np.zeros_like(highest), highest), gym.spaces.Discrete(2)


def lattice_of(actions: Mapping[Any, Any], agents: Sequence[Any]) -> np.ndarray:
    for agent in agents:
        if actions.get(agent) not in (0, 1):
            raise SpggError(f"Agent {agent} has the action {actions.get(agent)!r}. Give every agent 0 or 1.")
    return np.array([actions[agent] for agent in agents], np.uint8).reshape(math.isqrt(len(agents)), -1)


class Episodes:
    """Gymnasium's convention: a seed begins a sequence of starts, and a reset without one takes the next."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self._seed, self._count = stack, stack.runs[0].seed, 0

    def start(self, seed: int | None) -> np.ndarray:
        if seed is not None:
            self._seed, self._count = seed, 0
        self._count += 1
        return self._stack.starts(self._seed, self._count - 1)
