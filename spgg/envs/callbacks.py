"""RLlib callbacks that add reward terms to what was sampled, under either sampler and any algorithm."""

from collections.abc import Sequence
from typing import Any

import torch
from ray.rllib.callbacks.callbacks import RLlibCallback

from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.envs.rollouts import Rollout, Trajectories
from spgg.stacks.record import padded


def env_of(runner: Any) -> SpatialPublicGoodsEnv:
    """RLlib's own runner wraps the environment in a vector of them."""
    return runner.env if isinstance(runner.env, SpatialPublicGoodsEnv) else runner.env.envs[0].unwrapped


class _RewardCallback(RLlibCallback):
    TERMS: tuple[str, ...]  # by their names in `Stack.tables`

    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[str, torch.Tensor | None] | None = None

    def on_sample_end(self, *, env_runner: Any, samples: Sequence[Any], **kwargs: Any) -> None:
        env = env_of(env_runner)
        if self._tables is None:
            self._tables = {}
            tables = [env.stack.tables(run) for run in range(len(env.stack))]
            for name in self.TERMS:
                if name not in tables[0]:
                    self._tables |= {name: None} if env.whole_lattice_term else {}
                elif (values := padded([own[name] for own in tables])).any():
                    self._tables[name] = torch.as_tensor(values, device=env.device)
        for sample in samples if self._tables else ():
            rollout = sample if isinstance(sample, Rollout) else Trajectories.from_episode(sample, env)
            for name, table in self._tables.items():
                if table is not None:
                    rollout.add_local(name, table)
                else:
                    rollout.add_whole_lattice(name, env)
            if rollout is not sample and isinstance(rollout, Trajectories):
                rollout.write_to(sample)


class UnbalancedPunishment(_RewardCallback):
    """Fines each defector p per cooperating neighbour, and charges cooperators `punishment_cost`, if any."""

    TERMS = ("punishment", "punishment_cost")


class CustomReward(_RewardCallback):
    """Adds the term that the `reward` setting names."""

    TERMS = ("custom",)
