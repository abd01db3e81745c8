"""What a sampler hands to the callbacks and then to the learner. Every tensor has one row per run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from torch import Tensor

from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.model import codes as nb
from spgg.model import games

COUNTS = "counts"
STATES = "states"


@dataclass
class Rollout:
    observations: Tensor  # [runs, steps + 1, states, features]
    rewards: Tensor
    # Each reward term's mean over the agents, [runs, steps].
    added: dict[str, Tensor] = field(default_factory=dict, kw_only=True)

    def add_local(self, name: str, tables: Tensor) -> None:
        """Add `tables[run, state]` to the reward of each agent that arrives in that state."""
        raise NotImplementedError

    def columns(self) -> dict[str, Tensor]:
        return {
            Columns.OBS: self.observations[:, :-1],
            Columns.NEXT_OBS: self.observations[:, -1:],
            Columns.REWARDS: self.rewards,
        }


@dataclass
class Histogram(Rollout):
    """One step, with identical agents pooled. `rewards` is [runs, next code]."""

    counts: Tensor  # [runs, state, next code]
    shares: Tensor  # [runs, next state]

    def add_local(self, name: str, tables: Tensor) -> None:
        self.rewards.view(-1, nb.STATES, nb.RINGS).add_(tables[:, :, None])
        self.added[name] = (self.shares * tables).sum(1, keepdim=True)

    def columns(self) -> dict[str, Tensor]:
        return super().columns() | {COUNTS: self.counts}


@dataclass
class Trajectories(Rollout):
    """Any number of steps, agent by agent. `rewards` is [runs, steps, agents]."""

    states: Tensor  # [runs, steps + 1, agents]
    payoffs: Tensor  # the rewards before any term
    start: int  # the lattice step of states[:, 0]

    def add_local(self, name: str, tables: Tensor) -> None:
        values = tables.gather(1, self.states[:, 1:].flatten(1).long()).view_as(self.rewards)
        self.rewards += values
        self.added[name] = values.mean(2)

    def add_whole_lattice(self, name: str, env: SpatialPublicGoodsEnv) -> None:
        states, payoffs, rewards = self.states.numpy(), self.payoffs.numpy(), self.rewards.numpy()
        means = np.empty(rewards.shape[:2])
        for run, step in np.ndindex(means.shape):
            time = self.start + step + 1
            values = env.stack.lattice_term(run, states[run, step + 1], payoffs[run, step], time, env.failures)
            rewards[run, step] += values
            means[run, step] = values.mean()
        self.added[name] = torch.from_numpy(means)

    def columns(self) -> dict[str, Tensor]:
        return super().columns() | {STATES: self.states}

    @classmethod
    def from_episode(cls, episode: Any, env: SpatialPublicGoodsEnv) -> "Trajectories":
        """From a `MultiAgentEpisode` of RLlib's own runner."""
        settings = env.stack.common
        own = [episode.agent_episodes[agent] for agent in env.possible_agents]
        seen = np.stack([np.asarray(agent.get_observations()) for agent in own], axis=1)
        rewards = np.stack([np.asarray(agent.get_rewards(), float) for agent in own], axis=1)
        states = games.observed_states(seen)
        tables = np.stack([games.observation_table(g, settings.algorithm) for g in seen[:, 0, games.GLOBAL_COLUMN]])
        lattices = (states[1:] // nb.GROUP).reshape(-1, settings.size, settings.size)
        payoffs = games.payoffs(lattices, settings.r, settings.own_group_weight).reshape(rewards.shape)
        tensors = [torch.from_numpy(array[None]) for array in (tables, rewards, states, payoffs)]
        start, added = own[0].get_infos(0)["step"], dict(episode.custom_data.get("added", {}))
        return cls(tensors[0], tensors[1], tensors[2], tensors[3], start, added=added)

    def write_to(self, episode: Any) -> None:
        for agent, rewards in enumerate(self.rewards[0].numpy().T):
            own = episode.agent_episodes[agent]
            own.set_rewards(new_data=rewards if own.is_numpy else rewards.tolist())
        episode.custom_data["added"] = self.added
