"""The lattice as an RLlib environment. It pays the game's payoff; callbacks add punishment and other terms."""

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
from spgg.model import games
from spgg.stacks import devices
from spgg.stacks.square_populations import CompiledLattices, Lattices


class SpatialPublicGoodsEnv(MultiAgentEnv):
    """Agent `row * size + column` observes [s, n, g, μ] and cooperates with action 1. No episode ends.

    `reset` and `step` are RLlib's per-agent interface, for one run. `observe` and `advance` play the same
    game on arrays, for a whole stack of runs.
    """

    def __init__(self, config: Mapping[str, Any] | None = None, device: torch.device | None = None) -> None:
        # MultiAgentEnv.__init__ would list millions of agents that the array interface never names.
        self._agent_ids: set[int] = set()
        self.stack = stack_from(config or {})
        self.device = device or torch.device("cpu")
        self.single_observation_space, self.single_action_space = per_agent.spaces(self.stack.common)
        self.payoff_tables = torch.as_tensor(self.stack.payoff_tables(), device=self.device)
        table = games.observation_table(0.0, self.stack.common.algorithm)
        self._observations = torch.as_tensor(table, device=self.device).repeat(len(self.stack), 1, 1)
        kind = CompiledLattices if devices.compiled(self.device) else Lattices
        self.lattices = kind(self.stack.starts(), [run.seed for run in self.stack.runs], self.device)
        self.time, self._episodes = 0, per_agent.Episodes(self.stack)
        self.cooperation = self.lattices.cooperation()
        self.failures: dict[int, str] = {}
        # Set by LMFPPO, whose runs are one long episode. `reset` then keeps the lattice, and steps are logged.
        self.continuing = False
        self.cooperation_log: list[Tensor] = []
        self.snapshot_log: dict[int, Tensor] = {}

    @cached_property
    def possible_agents(self) -> list[int]:
        return list(range(self.lattices.agents))

    @cached_property
    def agents(self) -> list[int]:
        return list(self.possible_agents)

    @cached_property
    def observation_spaces(self) -> dict[int, gym.Space[Any]]:
        return dict.fromkeys(self.possible_agents, self.single_observation_space)

    @cached_property
    def action_spaces(self) -> dict[int, gym.Space[Any]]:
        return dict.fromkeys(self.possible_agents, self.single_action_space)

    def place(self, strategies: np.ndarray, time: int) -> None:
        self.lattices.place(torch.as_tensor(strategies, device=self.device))
        self.time, self.cooperation = time, self.lattices.cooperation()

    def observe(self) -> Tensor:
        """The observation of each state: [runs, states, features]."""
        table = self._observations.clone()
        table[:, :, games.GLOBAL_COLUMN] = self.cooperation[:, None]
        return table

    def advance(self, chances: Tensor) -> Tensor:
        """Step every run. Takes [runs, states], and returns counts [runs, state, next code]."""
        counts = self.lattices.advance(chances, self.time)
        self.time, self.cooperation = self.time + 1, self.lattices.cooperation()
        self._log()
        return counts

    def payoffs(self) -> Tensor:
        """[runs, agents], on the present lattices."""
        return self.lattices.look_up(self.payoff_tables)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[dict[int, Any], dict[int, Any]]:
        if len(self.stack) != 1:
            raise SpggError(f"The per-agent interface plays one run, not {len(self.stack)}. Give single values.")
        super().reset(seed=seed)
        if not self.continuing:
            self.place(self._episodes.start(seed), 0)
        return self._per_agent(), self._infos()

    def step(self, action_dict: Mapping[int, Any]) -> tuple[dict[Any, Any], ...]:
        self.place(per_agent.lattice_of(action_dict, self.possible_agents)[None], self.time + 1)
        self._log()
        rewards = dict(enumerate(self.payoffs()[0].tolist()))
        return self._per_agent(), rewards, {"__all__": False}, {"__all__": False}, self._infos()

    def _per_agent(self) -> dict[int, np.ndarray]:
        return dict(enumerate(self.observe()[0].numpy()[self.lattices.states[0].numpy()]))

    def _infos(self) -> dict[int, dict[str, int]]:
        return {agent: {"step": self.time} for agent in self.possible_agents}

    def _log(self) -> None:
        if self.continuing:
            self.cooperation_log.append(self.cooperation)
            if self.stack.keeps(self.time):
                self.snapshot_log[self.time] = self.lattices.strategies()
