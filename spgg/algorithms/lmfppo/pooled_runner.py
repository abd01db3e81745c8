"""The pooled sampler: steps the environment's array interface for a whole stack."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils import force_list

from spgg.algorithms.lmfppo.module import POLICY
from spgg.envs.rollouts import Cells, Histogram, Rollout, Trajectories, over_steps
from spgg.stacks.square_populations import CompiledSquarePopulations


class PooledEnvRunner(EnvRunner):
    def __init__(self, *, config: Any, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        self._callbacks = [callback() for callback in force_list(config.callbacks_class)]
        self.env = config.env(config.env_config, torch.device(config.device))
        self.module: Any = None  # LMFPPO lends it the learner's own

    def sample(self, *, num_timesteps: int = 1, **kwargs: Any) -> list[Rollout]:
        # Pooled agents cannot be followed from step to step, nor each be given a reward of its own.
        if num_timesteps == 1 and not self.env.stack.whole_lattice:
            samples = [self._pooled()]
        elif num_timesteps == 1 and isinstance(self.env.populations, CompiledSquarePopulations):
            samples = [self._by_cell()]
        else:
            samples = [self._by_agent(num_timesteps)]
        arguments = {"env_runner": self, "metrics_logger": self.metrics, "samples": samples}
        make_callback("on_sample_end", self._callbacks, self.config.callbacks_on_sample_end, kwargs=arguments)
        return samples

    def _pooled(self) -> Rollout:
        env, agents = self.env, self.env.populations
        before, states = agents.observe(), agents.row_states()
        moves = env.advance(self.module[POLICY].probabilities(before))
        seen = over_steps([before, agents.observe()], -1)
        if states is None:
            return Histogram(seen, agents.rewards(), agents.occupancy, moves)
        states, rewards = over_steps([states, agents.row_states()], 0), torch.from_numpy(moves.payoffs)
        return Trajectories(
            seen, rewards, torch.from_numpy(moves.rows), moves.lengths, states, env.time - 1, None, moves.weights
        )

    @cached_property
    def _extra(self) -> np.ndarray:
        return np.empty(self.env.populations.states.shape)

    def _by_cell(self) -> Rollout:
        agents = self.env.populations
        before = agents.rows().numpy()
        step = self._pooled()
        return Cells(step.observations, step.rewards, agents.occupancy, before, agents.codes, self._extra)

    def _by_agent(self, steps: int) -> Rollout:
        env, agents, start = self.env, self.env.populations, self.env.time
        seen, rows, states, payoffs = [agents.observe()], [agents.rows()], [agents.row_states()], []
        for _ in range(steps):
            env.advance(self.module[POLICY].probabilities(seen[-1]))
            seen.append(agents.observe())
            rows.append(agents.rows())
            states.append(agents.row_states())
            payoffs.append(agents.payoffs())
        paid = torch.stack(payoffs, 1) if steps > 1 else payoffs[0][:, None]
        row_states = None if states[0] is None else over_steps(states, 0)
        return Trajectories(
            over_steps(seen, -1), paid.clone(), torch.stack(rows, 1), agents.agents, row_states, start, paid
        )

    def get_spaces(self) -> dict[str, Any]:
        return {POLICY: (self.env.single_observation_space, self.env.single_action_space)}

    def assert_healthy(self) -> None:
        assert self.env is not None

    def set_state(self, state: dict[str, Any]) -> None:
        """RLlib sends weights and connector states here. This runner shares the former and has no connectors."""
