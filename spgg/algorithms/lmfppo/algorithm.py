"""The RLlib `Algorithm`: sample a rollout, let the callbacks shape it, learn from it."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import ray
import torch
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.core.columns import Columns
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from ray.rllib.utils import force_list
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME
from torch import Tensor

from spgg import checkpoints
from spgg.callbacks import CustomReward, UnbalancedPunishment, env_of
from spgg.env import SpatialPublicGoodsEnv
from spgg.errors import SpggError
from spgg.history import History
from spgg.lmfppo.config import LMFPPOConfig
from spgg.lmfppo.module import POLICY
from spgg.rollouts import Rollout, Trajectories

_DIVERGED = "The policy turned to NaN. Lower the learning rate or the size of the rewards."
_CALLBACKS = {"spgg.UnbalancedPunishment": UnbalancedPunishment, "spgg.CustomReward": CustomReward}


def _to_host(columns: Mapping[str, list[Tensor]]) -> dict[str, np.ndarray]:
    return {name: torch.cat(parts, 1).cpu().numpy() for name, parts in columns.items()}


class LMFPPO(Algorithm):
    """Each `train()` takes `steps_per_iteration` lattice steps, and reports `done` after `steps`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        with ExitStack() as undo:
            # All of it runs in this process. RLlib would still start a Ray, to store the config for remote
            # runners, and look for its address on the network.
            if not ray.is_initialized():
                undo.enter_context(mock.patch.object(ray, "put"))
                undo.enter_context(mock.patch.object(ray.util, "get_node_ip_address", lambda: "127.0.0.1"))
            super().__init__(*args, **kwargs)

    @classmethod
    def get_default_config(cls) -> LMFPPOConfig:
        return LMFPPOConfig()

    def _setup_logdir(self) -> None:
        if self._storage:
            super()._setup_logdir()
        else:  # outside Tune, RLlib would leave an empty folder in ~/ray_results for every build
            self._logdir = tempfile.gettempdir()

    def setup(self, config: Any) -> None:
        super().setup(config)
        self.stack = self.config.stack
        self.learner = self.learner_group._learner
        self.env_runner.module = self.learner.module  # one network, so no weights need to be sent
        self.lattice = env_of(self.env_runner)
        self.lattice.continuing = True
        self.history = History(self.stack, self.stack.starts())
        self.lattice.failures = self.history.failures

    @property
    def time(self) -> int:
        return self.lattice.time

    def sample_and_learn(self, steps: int) -> tuple[Rollout, dict[str, Tensor]]:
        """One rollout and its update, all on the device."""
        # The lattice carries on through the reset, which only stops RLlib's runner from hoarding episodes.
        try:
            (sample,) = self.env_runner.sample(num_timesteps=steps, force_reset=True)
        except (RuntimeError, ValueError):  # RLlib's own runner cannot sample from NaN
            out = self.learner.module[POLICY].forward_inference({Columns.OBS: self.lattice.observe()})
            if not out[Columns.ACTION_DIST_INPUTS].isfinite().all():
                raise SpggError(_DIVERGED) from None
            raise
        rollout = sample if isinstance(sample, Rollout) else Trajectories.from_episode(sample, self.lattice)
        batch = MultiAgentBatch({POLICY: SampleBatch(rollout.columns())}, env_steps=steps)
        return rollout, self.learner_group.update(batch=batch)[0]

    def training_step(self) -> None:
        settings, first = self.stack.common, self.time
        terms: dict[str, list[Tensor]] = {}
        losses: dict[str, list[Tensor]] = {}
        while self.time - first < self.config.steps_per_iteration:
            left = settings.steps - self.time
            steps = min(settings.rollout, left) if left > 0 else settings.rollout
            rollout, parts = self.sample_and_learn(steps)
            for name, means in rollout.added.items():
                terms.setdefault(name, []).append(means)
            for name, part in parts.items():
                losses.setdefault(name, []).append(part[:, None].expand(-1, steps))
            if self.time == settings.steps:
                break
        self._record(terms, losses)
        key = (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME)
        self.metrics.log_value(key, self.time - first, reduce="lifetime_sum")

    def _record(self, terms: Mapping[str, list[Tensor]], losses: Mapping[str, list[Tensor]]) -> None:
        """The only copies to the host: once per iteration."""
        env, parts = self.lattice, _to_host(losses)
        parts["policy_loss"] = parts["policy_loss"].round(12)  # in a first epoch it is 0, but for rounding noise
        self.history.extend(torch.stack(env.cooperation_log, 1).cpu().numpy(), _to_host(terms), parts)
        for step, strategies in env.snapshot_log.items():
            self.history.keep(step, strategies.cpu().numpy())
        env.cooperation_log.clear()
        env.snapshot_log.clear()
        health = self.learner.weights.detach().sum(1) + self.learner.losses["value_loss"]
        for index in np.flatnonzero(~np.isfinite(health.cpu().numpy())).tolist():
            self.history.failures.setdefault(index, _DIVERGED)

    def step(self) -> dict[str, Any]:
        result = super().step() | self.history.latest()
        return result | {"lattice_steps": self.time, "done": self.time >= self.stack.common.steps}

    def evaluate(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Play `steps_per_iteration` steps from the start, under the present policy. Training is not disturbed."""
        env = SpatialPublicGoodsEnv({"stack": self.stack}, self.lattice.device)
        for _ in range(self.config.steps_per_iteration):
            env.advance(self.learner.module[POLICY].chances(env.observe()))
        means = {"cooperation": env.cooperation, "payoff": env.payoffs()}
        return {name: values.mean().item() for name, values in means.items()} | {"lattice_steps": env.time}

    def policies(self) -> dict[str, np.ndarray]:
        """Each run's weights, and its chance of cooperating in each state at its present global cooperation."""
        module = self.learner.module[POLICY]
        chances = module.chances(self.lattice.observe())
        return {"weights": module.weights.detach().cpu().numpy().copy(), "chances": chances.cpu().numpy()}

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, np.ndarray]:
        """All that the rest of the runs depends on. Random numbers follow from the seed and the step."""
        adam = self.learner.adam
        tensors = {"weights": adam.weights, "moments": adam.moments, "lattices": self.lattice.lattices.strategies()}
        state = {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}
        counters = np.array([self.time, adam.steps, self.iteration])
        return state | self.history.get_state() | {"counters": counters}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        adam = self.learner.adam
        time, adam.steps, self._iteration = state["counters"].tolist()
        adam.weights.copy_(torch.tensor(state["weights"]))
        adam.moments.copy_(torch.tensor(state["moments"]))
        self.lattice.place(state["lattices"], time)
        self.history.set_state(state)
        self.lattice.failures = self.history.failures

    def save_to_path(self, path: str | Path | None = None, **kwargs: Any) -> str:
        """RLlib's own format pickles Ray's classes, and would not outlive a Ray release."""
        names = {callback: name for name, callback in _CALLBACKS.items()}
        callbacks = [names.get(c, c.__qualname__) for c in force_list(self.config.callbacks_class)]
        details = {"callbacks": callbacks, "steps_per_iteration": self.config.steps_per_iteration}
        folder = checkpoints.local_path(path or tempfile.mkdtemp(), kwargs.get("filesystem"))
        checkpoints.save(folder, self.stack, self.get_state(), details)
        return str(folder)

    def restore_from_path(self, path: str | Path, *args: Any, **kwargs: Any) -> None:
        self.set_state(checkpoints.load_state(checkpoints.local_path(path, kwargs.get("filesystem")), self.stack))

    @classmethod
    def from_checkpoint(cls, path: Any, *args: Any, **kwargs: Any) -> "LMFPPO":
        folder = checkpoints.local_path(path, kwargs.get("filesystem"))
        stack, details = checkpoints.load_stack(folder)
        if own := [name for name in details["callbacks"] if name not in (*_CALLBACKS, "RLlibCallback")]:
            raise SpggError(f"{folder} was trained with your callback {own[0]}. {checkpoints.REBUILD}")
        config = LMFPPOConfig().experiment(stack=stack, steps_per_iteration=details["steps_per_iteration"])
        algorithm = cls(config=config.callbacks([_CALLBACKS[n] for n in details["callbacks"] if n in _CALLBACKS]))
        algorithm.restore_from_path(folder)
        return algorithm
