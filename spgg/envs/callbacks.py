"""RLlib callbacks that add reward terms to what was sampled, under either sampler and any algorithm."""

from collections.abc import Sequence
from typing import Any

import torch
from ray.rllib.callbacks.callbacks import RLlibCallback

from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.envs.rollouts import Rollout, Trajectories
from spgg.model.terms import BUILT_IN, Term
from spgg.stacks.stack import Stack


def env_of(runner: Any) -> SpatialPublicGoodsEnv:
    """RLlib's own runner wraps the environment in a vector of them."""
    return runner.env if isinstance(runner.env, SpatialPublicGoodsEnv) else runner.env.envs[0].unwrapped


class _RewardCallback(RLlibCallback):
    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[str, torch.Tensor | None] | None = None

    def terms(self, stack: Stack) -> dict[str, Term]:
        raise NotImplementedError

    def on_sample_end(self, *, env_runner: Any, samples: Sequence[Any], **kwargs: Any) -> None:
        env = env_of(env_runner)
        if self._tables is None:
            self._tables = {}
            for name, term in self.terms(env.stack).items():
                if term.whole_lattice:
                    self._tables[name] = None
                elif (tables := env.stack.tables(term)).any():
                    self._tables[name] = torch.as_tensor(tables, device=env.device)
        for sample in samples if self._tables else ():
            rollout = sample if isinstance(sample, Rollout) else Trajectories.from_episode(sample, env)
            for name, table in self._tables.items():
                if table is not None:
                    rollout.add_local(name, table)
                elif isinstance(rollout, Trajectories):
                    rollout.add_whole_lattice(name, env)
            if rollout is not sample and isinstance(rollout, Trajectories):
                rollout.write_to(sample)


class UnbalancedPunishment(_RewardCallback):
    """Fines each defector p per cooperating neighbour, and charges cooperators `punishment_cost`, if any."""

    def terms(self, stack: Stack) -> dict[str, Term]:
        return {term.name: term for term in BUILT_IN}


class CustomReward(_RewardCallback):
    """Adds the term that the `reward` setting names."""

    def terms(self, stack: Stack) -> dict[str, Term]:
        return {"custom": stack.term} if stack.term else {}
