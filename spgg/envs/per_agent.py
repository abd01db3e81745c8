"""What the RLlib and PettingZoo environments share: the spaces, reading a dict of actions, and episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from spgg.errors import SpggError
from spgg.model import observations
from spgg.stacks.stack import Stack


def spaces(stack: Stack) -> tuple[gym.Space[Any], gym.Space[Any]]:
    highest = observations.table(stack.graphs[0].states, 1.0, stack.common.algorithm_info.features or 4).max(axis=0)
    return gym.spaces.Box(np.zeros_like(highest), highest), gym.spaces.Discrete(2)


def observed(stack: Stack, strategies: np.ndarray) -> np.ndarray:
    """[agents, features], for a stack of one run."""
    graph = stack.graphs[0]
    return observations.table(
        graph.states.at(graph.states_of(strategies)), strategies.mean(), stack.common.algorithm_info.features or 4
    )


def strategies_of(actions: Mapping[Any, Any], agents: Sequence[Any]) -> np.ndarray:
    for agent in agents:
        if actions.get(agent) not in (0, 1):
            raise SpggError(f"Agent {agent} has the action {actions.get(agent)!r}. Give every agent 0 or 1.")
    return np.array([actions[agent] for agent in agents], np.uint8).ravel()


class Episodes:
    """Gymnasium's convention: a seed begins a sequence of starts, and a reset without one takes the next."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self.seed, self._count = stack, stack.runs[0].seed, 0

    def start(self, seed: int | None) -> np.ndarray:
        if seed is not None:
            self.seed, self._count = seed, 0
        self._count += 1
        return self._stack.start(0, self.seed, self._count - 1)
