"""The lattice as a PettingZoo `ParallelEnv`. It needs neither Ray nor PyTorch."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from spgg.envs import per_agent
from spgg.errors import SpggError
from spgg.inputs.grid import stack_from
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise SpggError("parallel_env needs PettingZoo. Install it with `pip install pettingzoo`.") from None


class LatticeEnv(ParallelEnv[str, np.ndarray, int]):
    """PettingZoo has no callbacks, so rewards here include every term. Episodes are cut after `steps`."""

    metadata: ClassVar[dict[str, Any]] = {"name": "spgg_v0", "render_modes": ["ansi"]}

    def __init__(self, stack: Stack, render_mode: str | None) -> None:
        self._stack, self._settings, self.render_mode = stack, stack.common, render_mode
        self.possible_agents = [f"agent_{index}" for index in range(stack.graphs[0].agents)]
        self.agents: list[str] = []
        self._spaces: dict[str, tuple[gym.Space[Any], gym.Space[Any]]] = {}
        self._graph, self._whole_lattice_term = (
            stack.graphs[0],
            WholeLatticeTerm(stack) if stack.whole_lattice else None,
        )
        self._strategies, self._time, self._episodes = stack.start(0), 0, per_agent.Episodes(stack)
        self.state_space = gym.spaces.Box(0, 1, self._graph.shape, np.uint8)

    def _spaces_of(self, agent: str) -> tuple[gym.Space[Any], gym.Space[Any]]:
        if agent not in self._spaces:  # each agent has its own, since they are seeded one by one
            self._spaces[agent] = per_agent.spaces(self._stack)
        return self._spaces[agent]

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self._spaces_of(agent)[1]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        self._strategies, self._time = self._episodes.start(seed), 0
        self._whole_lattice_term = self._whole_lattice_term and WholeLatticeTerm(
            self._stack, begun=(self._episodes.seed, self._strategies)
        )
        self.agents = list(self.possible_agents)
        return self._observe(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, int]) -> Any:
        self._strategies, self._time = per_agent.strategies_of(actions, self.possible_agents), self._time + 1
        states, payoffs = (
            self._graph.states_of(self._strategies),
            self._settings.make_game().payoffs(self._graph, self._strategies),
        )
        rewards = payoffs + self._stack.added(0)[states]
        if self._whole_lattice_term:
            rewards += self._whole_lattice_term.at(0, self._time, states, payoffs.copy)
        everyone, over = self.possible_agents, self._time >= self._settings.steps
        if over:
            self.agents = []
        paid = dict(zip(everyone, rewards.tolist(), strict=True))
        infos: dict[str, Any] = {agent: {} for agent in everyone}
        return self._observe(), paid, dict.fromkeys(everyone, False), dict.fromkeys(everyone, over), infos

    def _observe(self) -> dict[str, np.ndarray]:
        return dict(zip(self.possible_agents, per_agent.observed(self._stack, self._strategies), strict=True))

    def state(self) -> np.ndarray:
        return self._strategies.reshape(self._graph.shape).copy()

    def render(self) -> str:
        return "\n".join("".join("DC"[strategy] for strategy in row) for row in np.atleast_2d(self.state()))


def parallel_env(render_mode: str | None = None, **settings: Any) -> LatticeEnv:
    """The lattice for these settings, such as `parallel_env(size=10, r=4.3, punishment=0.5)`."""
    stack = stack_from(settings)
    if len(stack) != 1:
        raise SpggError(f"parallel_env plays one run, not {len(stack)}. Give single values.")
    return LatticeEnv(stack, render_mode)
