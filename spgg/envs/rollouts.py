"""What a sampler hands to the callbacks and then to the learner. Every tensor has one row per run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from torch import Tensor

from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.kernels import advantages, square_cells, square_step
from spgg.model import codes, observations
from spgg.stacks import devices
from spgg.stacks.square_populations import CompiledSquarePopulations

COUNTS, ROWS, WEIGHTS, LENGTHS, CELLS = "counts", "rows", "weights", "lengths", "cells"


@dataclass
class Rollout:
    observations: Tensor  # [runs, steps + 1, rows, features]
    rewards: Tensor
    # Each reward term's mean over the agents, [runs, steps].
    added: dict[str, Tensor] = field(default_factory=dict, kw_only=True)

    def add_local(self, name: str, tables: Tensor) -> None:
        """Add `tables[run, state]` to the reward of each agent that arrives in that state."""
        raise NotImplementedError

    def add_whole_lattice(self, name: str, env: SpatialPublicGoodsEnv) -> None:
        """Add `env.extras`. A sampler pools no agents if there are any."""
        raise NotImplementedError

    def columns(self) -> dict[str, Any]:
        return {Columns.OBS: self.observations, Columns.REWARDS: self.rewards}


@dataclass
class _SquareStep(Rollout):
    """One step on the square lattice. `rewards` is [runs, next code]."""

    occupancy: Tensor  # [runs, next state]

    def add_local(self, name: str, tables: Tensor) -> None:
        if devices.compiled(tables.device):
            means = square_step.add_by_state(tables.numpy(), self.occupancy.numpy(), self.rewards.numpy())
            self.added[name] = torch.from_numpy(means)
        else:
            self.rewards.view(-1, codes.STATES, codes.RINGS).add_(tables[:, :, None])
            self.added[name] = (self.occupancy * tables).sum(1, True) / self.occupancy.sum(1, True)


@dataclass
class Histogram(_SquareStep):
    """With identical agents pooled."""

    counts: Tensor  # [runs, state, next code]

    def columns(self) -> dict[str, Any]:
        return super().columns() | {COUNTS: self.counts}


@dataclass
class Cells(_SquareStep):
    """Agent by agent, for a whole-lattice term on a CPU. The next step overwrites these [runs, agents]."""

    before: np.ndarray  # states
    codes: np.ndarray
    extra: np.ndarray  # what each gets besides the reward of its code
    filled: bool = False  # whether a callback has written it

    def add_whole_lattice(self, name: str, env: SpatialPublicGoodsEnv) -> None:
        agents, means = env.populations, np.empty((len(self.codes), 1))
        assert env.whole_lattice_term and isinstance(agents, CompiledSquarePopulations)
        for run, states in enumerate(agents.states.numpy()):
            values = env.whole_lattice_term.at(run, env.time, states, partial(agents.last_payoffs, run))
            means[run] = square_cells.keep(values, self.extra[run], self.filled)
        self.added[name], self.filled = torch.from_numpy(means), True

    def columns(self) -> dict[str, Any]:
        extra = self.extra if self.filled else np.zeros_like(self.extra)
        return super().columns() | {CELLS: (self.before, self.codes, extra)}


@dataclass
class Trajectories(Rollout):
    """Any number of steps on any graph, agent by agent. `rewards` is [runs, steps, agents]."""

    rows: Tensor  # [runs, steps + 1, agents]
    lengths: np.ndarray  # how many agents each run has
    row_states: np.ndarray | None  # [runs, steps + 1, rows], unless the rows are the states
    start: int  # the step of rows[:, 0]
    payoffs: Tensor | None = None  # the rewards before any term, if a term may ask for them
    weights: np.ndarray | None = None  # [runs, agents], if one entry may stand for many alike

    def _weights(self) -> np.ndarray:
        return np.empty((len(self.lengths), 0), np.int32) if self.weights is None else self.weights

    def add_local(self, name: str, tables: Tensor) -> None:
        runs, steps, _ = self.rewards.shape
        if not devices.compiled(tables.device) and self.row_states is None:
            values = tables.gather(1, self.rows[:, 1:].flatten(1).long()).view_as(self.rewards)
            self.rewards += values
            self.added[name] = values.mean(2)
            return
        by_row, means = tables.numpy()[:, None], np.empty((runs, steps))
        by_row = (
            by_row.repeat(steps, 1)
            if self.row_states is None
            else np.take_along_axis(by_row, self.row_states[:, 1:], 2)
        )
        advantages.add_by_row(self.rows.numpy(), self._weights(), self.lengths, by_row, self.rewards.numpy(), means)
        self.added[name] = torch.from_numpy(means)

    def add_whole_lattice(self, name: str, env: SpatialPublicGoodsEnv) -> None:
        assert env.whole_lattice_term and self.payoffs is not None
        rows, payoffs, rewards = self.rows.numpy(), self.payoffs.numpy(), self.rewards.numpy()
        means = np.empty(rewards.shape[:2])
        for run, step in np.ndindex(means.shape):
            agents = slice(self.lengths[run])
            states = rows[run, step + 1, agents]
            if self.row_states is not None:
                states = self.row_states[run, step + 1].take(states)
            values = env.whole_lattice_term.at(run, self.start + step + 1, states, payoffs[run, step, agents].copy)
            rewards[run, step, agents] += values
            means[run, step] = values.mean()
        self.added[name] = torch.from_numpy(means)

    def columns(self) -> dict[str, Any]:
        counts = {WEIGHTS: torch.from_numpy(self._weights()), LENGTHS: torch.from_numpy(self.lengths)}
        return super().columns() | {ROWS: self.rows} | counts

    @classmethod
    def from_episode(cls, episode: Any, env: SpatialPublicGoodsEnv) -> "Trajectories":
        """From a `MultiAgentEpisode` of RLlib's own runner. The rows are all the states."""
        settings, graph = env.stack.common, env.stack.graphs[0]
        own = [episode.agent_episodes[agent] for agent in env.possible_agents]
        strategies = np.stack([np.asarray(agent.get_observations())[:, 0] for agent in own], axis=1).astype(np.uint8)
        rewards = np.stack([np.asarray(agent.get_rewards(), float) for agent in own], axis=1)
        seen = np.stack(
            [observations.table(graph.states, now.mean(), settings.algorithm_info.features or 4) for now in strategies]
        )
        states = np.stack([graph.states_of(now) for now in strategies])
        payoffs = np.stack([settings.make_game().payoffs(graph, now) for now in strategies[1:]])
        tensors = [torch.from_numpy(array[None]) for array in (seen, rewards, states, payoffs)]
        start, added = own[0].get_infos(0)["step"], dict(episode.custom_data.get("added", {}))
        return cls(tensors[0], tensors[1], tensors[2], np.array([graph.agents]), None, start, tensors[3], added=added)

    def write_to(self, episode: Any) -> None:
        for agent, rewards in enumerate(self.rewards[0].numpy().T):
            own = episode.agent_episodes[agent]
            own.set_rewards(new_data=rewards if own.is_numpy else rewards.tolist())
        episode.custom_data["added"] = self.added


def over_steps(parts: Sequence[Any], fill: int) -> Any:
    """[runs, rows, …] for each step become [runs, steps, rows, …]. On a network the number of rows changes."""
    widths = {part.shape[1] for part in parts}
    if len(widths) == 1 and isinstance(parts[0], Tensor):
        return torch.stack(list(parts), 1)
    width = max(widths)
    first = np.asarray(parts[0])
    together = np.full((len(first), len(parts), width, *first.shape[2:]), fill, first.dtype)
    for step, part in enumerate(parts):
        together[:, step, : part.shape[1]] = part
    return torch.from_numpy(together) if isinstance(parts[0], Tensor) else together
