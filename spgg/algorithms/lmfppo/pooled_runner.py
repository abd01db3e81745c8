"""The pooled sampler: steps the environment's array interface for a whole stack."""

from typing import Any

import torch
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils import force_list

from spgg.algorithms.lmfppo.module import POLICY
from spgg.envs.rollouts import Histogram, Rollout, Trajectories


class PooledEnvRunner(EnvRunner):
    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        self._callbacks = [callback() for callback in force_list(config.callbacks_class)]
        self.env = config.env(config.env_config, torch.device(config.device))
        self.module: Any = None  # LMFPPO lends it the learner's own

    def sample(self, *, num_timesteps: int = 1, **kwargs: Any) -> list[Rollout]:
        # A histogram cannot follow agents from step to step, nor give each a reward of its own.
        by_agent = num_timesteps > 1 or self.env.stack.whole_lattice
        samples = [self._trajectories(num_timesteps) if by_agent else self._histogram()]
        arguments = {"env_runner": self, "metrics_logger": self.metrics, "samples": samples}
        make_callback("on_sample_end", self._callbacks, self.config.callbacks_on_sample_end, kwargs=arguments)
        return samples

    def _histogram(self) -> Rollout:
        env, before = self.env, self.env.observe()
        counts = env.advance(self.module[POLICY].chances(before))
        shares = env.lattices.occupancy.double() / env.lattices.agents
        return Histogram(torch.stack([before, env.observe()], 1), env.payoff_tables.clone(), counts, shares)

    def _trajectories(self, steps: int) -> Rollout:
        env, start = self.env, self.env.time
        observations, states, payoffs = [env.observe()], [env.lattices.states.clone()], []
        for _ in range(steps):
            env.advance(self.module[POLICY].chances(observations[-1]))
            observations.append(env.observe())
            states.append(env.lattices.states.clone())
            payoffs.append(env.payoffs())
        paid = torch.stack(payoffs, 1) if steps > 1 else payoffs[0][:, None]
        return Trajectories(torch.stack(observations, 1), paid.clone(), torch.stack(states, 1), paid, start)

    def get_spaces(self) -> dict[str, Any]:
        return {POLICY: (self.env.single_observation_space, self.env.single_action_space)}

    def assert_healthy(self) -> None:
        assert self.env is not None

    def set_state(self, state: dict[str, Any]) -> None:
        """RLlib sends weights and connector states here. This runner shares the former and has no connectors."""
