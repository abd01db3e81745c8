"""What the RLlib and PettingZoo environments share: the spaces, and reading a dict of actions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from spgg import game
from spgg.errors import SpggError
from spgg.settings import Settings


def spaces(settings: Settings) -> tuple[gym.Space[Any], gym.Space[Any]]:
    highest = game.observation_table(1.0, settings.algorithm).max(axis=0)
    return gym.spaces.Box(np.zeros_like(highest), highest), gym.spaces.Discrete(2)


def lattice_of(actions: Mapping[Any, Any], agents: Sequence[Any]) -> np.ndarray:
    for agent in agents:
        if actions.get(agent) not in (0, 1):
            raise SpggError(f"Agent {agent} has the action {actions.get(agent)!r}. Give every agent 0 or 1.")
    return np.array([actions[agent] for agent in agents], np.uint8).reshape(math.isqrt(len(agents)), -1)
