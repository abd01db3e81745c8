"""The game as an RLlib environment. It pays the game's payoff, and `callbacks.py` adds the reward terms."""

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

Observations = dict[int, np.ndarray]
Infos = dict[int, dict[str, int]]


class SpatialPublicGoodsEnv(MultiAgentEnv):
    """The game as an RLlib `MultiAgentEnv`.

    The agents are numbered from 0, row by row on a lattice. Each observes [s, n, g, μ]: its strategy, its number of
    cooperating neighbours, the global share of cooperators, and the share among its neighbours. Action 1 cooperates
    and action 0 defects. No episode ends. The reward is the game's payoff alone: the callbacks
    `UnbalancedPunishment` and `CustomReward` add the other terms.

    `reset` and `step` are RLlib's interface, which plays one run agent by agent. LMFPPO's pooled sampler plays the
    same game for a whole stack of runs on arrays, through `populations` and `advance`.

    Args:
        config: The settings by name, such as `{"size": 10, "r": 4.3}`. RLlib passes its `env_config` here.
        device: Where the arrays are kept. The default is the CPU.

    Raises:
        SpggError: If a setting is invalid.
    """

    def __init__(self, config: Mapping[str, Any] | None = None, device: torch.device | None = None) -> None:
        # `MultiAgentEnv.__init__` is not called. It would list millions of agents that the pooled sampler never names.
        self._agent_ids: set[int] = set()
        self.stack = stack_from(config or {})
        self.device = device or torch.device("cpu")
        self.single_observation_space, self.single_action_space = per_agent.spaces(self.stack)
        with devices.one_thread():
            self.populations = devices.populations(self.stack, self.device)
        self.whole_lattice_term = WholeLatticeTerm(self.stack) if self.stack.whole_lattice else None
        self.time = 0
        self._episodes = per_agent.Episodes(self.stack)
        self._history: History | None = None  # see `record_in`
        self._tallies: list[Tensor] = []

    # RLlib's interface, agent by agent. Its lists of agents are made only if something asks for them.

    @cached_property
    def possible_agents(self) -> list[int]:
        """The ids of all agents."""
        return list(range(self.stack.graphs[0].agents))

    @cached_property
    def agents(self) -> list[int]:
        """The ids of the agents that are still playing, which is all of them."""
        return list(self.possible_agents)

    @cached_property
    def observation_spaces(self) -> dict[int, gym.Space[Any]]:
        """The observation space of each agent."""
        return dict.fromkeys(self.possible_agents, self.single_observation_space)

    @cached_property
    def action_spaces(self) -> dict[int, gym.Space[Any]]:
        """The action space of each agent."""
        return dict.fromkeys(self.possible_agents, self.single_action_space)

    @devices.one_thread()
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        """Begin a new episode.

        Args:
            seed: It begins a new sequence of starts. Without it, the episode takes the next start of the last seed.
            options: Part of RLlib's signature. It is not used.

        Returns:
            The observations and the infos, each by agent. An info holds the number of the `step`.

        Raises:
            SpggError: If the settings describe several runs.
        """
        if len(self.stack) != 1:
            raise SpggError(f"The per-agent interface plays one run, not {len(self.stack)}. Give single values.")
        super().reset(seed=seed)
        if self._history is None:
            strategies = self._episodes.start(seed)
            self.place(strategies, time=0)
            if self.whole_lattice_term:  # a term with memory begins afresh
                self.whole_lattice_term = WholeLatticeTerm(self.stack, begun=(self._episodes.seed, strategies))
        return self._observations(), self._infos()

    @devices.one_thread()
    def step(
        self, action_dict: Mapping[int, int]
    ) -> tuple[Observations, dict[int, float], dict[str, bool], dict[str, bool], Infos]:
        """Let all agents act at once.

        Args:
            action_dict: Every agent's action, 0 or 1.

        Returns:
            The observations, payoffs, terminations, truncations and infos. The terminations and the truncations
            are always `{"__all__": False}`, and the others are by agent.

        Raises:
            SpggError: If an action is missing, or is not 0 or 1.
        """
        strategies = per_agent.strategies_of(action_dict, self.possible_agents)
        self.place(strategies, self.time + 1)
        self._record_step()
        payoffs = dict(enumerate(self.populations.payoffs()[0].tolist()))
        return self._observations(), payoffs, {"__all__": False}, {"__all__": False}, self._infos()

    def _observations(self) -> Observations:
        return dict(enumerate(per_agent.observe(self.stack, self.populations.strategies()[0])))

    def _infos(self) -> Infos:
        return {agent: {"step": self.time} for agent in self.possible_agents}

    # The interface on arrays, for a whole stack.

    def place(self, strategies: np.ndarray, time: int) -> None:
        """Set the strategies of all runs, and the number of steps that have passed."""
        self.populations.place(strategies.reshape(len(self.stack), -1))
        self.time = time

    def advance(self, probabilities: Tensor) -> Any:
        """Step every run, given each row's probability of cooperating [runs, rows]. Return the pooled moves."""
        moves = self.populations.advance(probabilities, self.time)
        self.time += 1
        self._record_step()
        return moves

    def record_in(self, history: History) -> None:
        """Record every step from now on. A recorded run is one long episode, so `reset` no longer restarts it."""
        self._history = history
        if self.whole_lattice_term:
            self.whole_lattice_term = WholeLatticeTerm(self.stack, history)

    def take_recorded_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean cooperation and the mean payoff of the steps since the last call, each as [runs, steps]."""
        tallies = torch.stack(self._tallies, dim=1)
        self._tallies.clear()
        return self.populations.means(tallies)

    def _record_step(self) -> None:
        """Keep this step's tally on the device, and take a snapshot if one is due."""
        if self._history is not None:
            self._tallies.append(self.populations.tally())
            if self.stack.keeps(self.time):
                self._history.keep(self.time, self.populations.strategies())
