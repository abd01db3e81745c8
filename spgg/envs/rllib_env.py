"""The game as an RLlib environment. It pays the game's payoff; callbacks add punishment and other terms."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from ray.rllib.env.multi_agent_env import MultiAgentEnv
from torch import Tensor

from spgg.envs import per_agent
from spgg.errors import SpggError
from spgg.inputs.grid import stack_from
from spgg.stacks import devices
from spgg.stacks.record import History
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm


class SpatialPublicGoodsEnv(MultiAgentEnv):
    """Each agent observes [s, n, g, μ] and cooperates with action 1. No episode ends.

    `reset` and `step` are RLlib's per-agent interface, for one run. `populations` and `advance` play the same
    game on arrays, for a whole stack of runs.
    """

    def __init__(self, config: Mapping[str, Any] | None = None, device: torch.device | None = None) -> None:
        # MultiAgentEnv.__init__ would list millions of agents that the array interface never names.
        self._agent_ids: set[int] = set()
        self.stack = stack_from(config or {})
        self.device = device or torch.device("cpu")
        self.single_observation_space, self.single_action_space = per_agent.spaces(self.stack)
        self.populations = devices.populations(self.stack, self.device)
        self.time, self._episodes = 0, per_agent.Episodes(self.stack)
        self.whole_lattice_term = WholeLatticeTerm(self.stack) if self.stack.whole_lattice else None
        # Set by LMFPPO, whose runs are one long episode. `reset` then changes nothing, and steps are logged.
        self.history: History | None = None
        self.tallies: list[Tensor] = []

    @cached_property
    def possible_agents(self) -> list[int]:
        return list(range(self.stack.graphs[0].agents))

    @cached_property
    def agents(self) -> list[int]:
        return list(self.possible_agents)

    @cached_property
    def observation_spaces(self) -> dict[int, gym.Space[Any]]:
        return dict.fromkeys(self.possible_agents, self.single_observation_space)

    @cached_property
    def action_spaces(self) -> dict[int, gym.Space[Any]]:
        return dict.fromkeys(self.possible_agents, self.single_action_space)

    def record_in(self, history: History) -> None:
        self.history, self.whole_lattice_term = (
            history,
            WholeLatticeTerm(self.stack, history) if self.whole_lattice_term else None,
        )

    def place(self, strategies: np.ndarray, time: int) -> None:
        self.populations.place(strategies.reshape(len(self.stack), -1))
        self.time = time

    def advance(self, probabilities: Tensor) -> Any:
        """Step every run. Takes [runs, rows], and returns the agents' moves, pooled."""
        moves = self.populations.advance(probabilities, self.time)
        self.time += 1
        self._log()
        return moves

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[dict[int, Any], dict[int, Any]]:
        if len(self.stack) != 1:
            raise SpggError(f"The per-agent interface plays one run, not {len(self.stack)}. Give single values.")
        super().reset(seed=seed)
        if self.history is None:
            self.place(first := self._episodes.start(seed), 0)
            self.whole_lattice_term = self.whole_lattice_term and WholeLatticeTerm(
                self.stack, begun=(self._episodes.seed, first)
            )
        return self._per_agent(), self._infos()

    def step(self, action_dict: Mapping[int, Any]) -> tuple[dict[Any, Any], ...]:
        self.place(per_agent.strategies_of(action_dict, self.possible_agents), self.time + 1)
        self._log()
        rewards = dict(enumerate(self.populations.payoffs()[0].tolist()))
        return self._per_agent(), rewards, {"__all__": False}, {"__all__": False}, self._infos()

    def _per_agent(self) -> dict[int, np.ndarray]:
        return dict(enumerate(per_agent.observed(self.stack, self.populations.strategies()[0])))

    def _infos(self) -> dict[int, dict[str, int]]:
        return {agent: {"step": self.time} for agent in self.possible_agents}

    def _log(self) -> None:
        if self.history:
            self.tallies.append(self.populations.tally())
            if self.stack.keeps(self.time):
                self.history.keep(self.time, self.populations.strategies())
