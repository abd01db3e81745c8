"""What the RLlib and PettingZoo environments share: spaces, observations, actions by agent, and episodes' starts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from spgg.errors import SpggError
from spgg.model import observations
from spgg.stacks.stack import Stack


class Spaces(NamedTuple):
    """What one agent can observe and do."""

    observation: gym.Space[Any]
    action: gym.Space[Any]


def feature_count(stack: Stack) -> int:
    """Return how many numbers an agent observes. Under an algorithm that has no network, it observes all of them."""
    return stack.common.algorithm_info.features or observations.FEATURES


def spaces(stack: Stack) -> Spaces:
    """Make new spaces for an agent of the stack's first run."""
    every_state = stack.graphs[0].states
    highest = observations.table(every_state, cooperation=1.0, features=feature_count(stack)).max(axis=0)
    return Spaces(observation=gym.spaces.Box(np.zeros_like(highest), highest), action=gym.spaces.Discrete(2))


def observe(stack: Stack, strategies: np.ndarray) -> np.ndarray:
    """Return every agent's observation as [agents, features], for a stack of one run."""
    graph = stack.graphs[0]
    agent_states = graph.states.at(graph.states_of(strategies))
    return observations.table(agent_states, strategies.mean(), feature_count(stack))


def strategies_of(actions: Mapping[Any, Any], agents: Sequence[Any]) -> np.ndarray:
    """Turn actions by agent into an array in the order of `agents`. Refuse a missing or unknown action."""
    for agent in agents:
        if actions.get(agent) not in (0, 1):
            raise SpggError(f"Agent {agent} has the action {actions.get(agent)!r}. Give every agent 0 or 1.")
    return np.array([actions[agent] for agent in agents], np.uint8).ravel()


class Episodes:
    """The starts of an environment's episodes.

    They follow Gymnasium's convention: a seed begins a sequence of starts, and a reset without one takes the next.
    """

    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self.seed = stack.runs[0].seed
        self._next_episode = 0

    def start(self, seed: int | None) -> np.ndarray:
        """Return the first strategies of a new episode."""
        if seed is not None:
            self.seed = seed
            self._next_episode = 0
        strategies = self._stack.start(0, self.seed, self._next_episode)
        self._next_episode += 1
        return strategies
