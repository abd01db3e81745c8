"""The RLlib `Algorithm` and its config: sample a rollout, let the callbacks shape it, learn from it."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self
from unittest import mock

import numpy as np
import ray
import torch
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.utils import force_list
from ray.rllib.utils.metrics import ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME
from ray.tune import PlacementGroupFactory
from torch import Tensor

from spgg.algorithms.lmfppo import gpu_check
from spgg.algorithms.lmfppo.learner import LMFPPOLearner
from spgg.algorithms.lmfppo.module import POLICY, LMFPPOModule
from spgg.algorithms.lmfppo.per_agent import DrawActions
from spgg.algorithms.lmfppo.pooled_runner import PooledEnvRunner
from spgg.envs.callbacks import CustomReward, UnbalancedPunishment, env_of
from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.envs.rollouts import Rollout, Trajectories, over_steps
from spgg.errors import SpggError
from spgg.inputs.grid import stack_from
from spgg.model import observations
from spgg.model.catalogue import LEARNERS
from spgg.model.graphs import States
from spgg.model.settings import DEFAULTS
from spgg.stacks.record import LOSS_SERIES, History
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm
from spgg.store import checkpoints

_MOST_DEGREES = 8
_DIVERGED = "The policy turned to NaN. Lower the learning rate or the size of the rewards."
_CALLBACKS = {"spgg.UnbalancedPunishment": UnbalancedPunishment, "spgg.CustomReward": CustomReward}


# RLlib's names for our settings. `training(lr=…)` and `experiment(learning_rate=…)` do the same.
_ALIASES = {
    "lr": "learning_rate",
    "gamma": "gamma",
    "lambda_": "gae_lambda",
    "clip_param": "clip",
    "entropy_coeff": "entropy",
    "vf_loss_coeff": "value_weight",
    "grad_clip": "max_grad_norm",
    "num_epochs": "epochs",
}


def _shared_policy(*args: Any, **kwargs: Any) -> str:
    return POLICY


class LMFPPOConfig(AlgorithmConfig):
    """`LMFPPOConfig().experiment(r=4.3, size=50, seed=1).build_algo()`"""

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class or LMFPPO)
        for alias, name in _ALIASES.items():
            setattr(self, alias, DEFAULTS[name])
        self.device = "cpu"
        self.steps_per_iteration = 50
        self.environment(SpatialPublicGoodsEnv, disable_env_checking=True)  # the check is quadratic in agents
        self.multi_agent(policies={POLICY}, policy_mapping_fn=_shared_policy)
        self.env_runners(num_env_runners=0, module_to_env_connector=DrawActions)
        self.callbacks([UnbalancedPunishment, CustomReward])
        self.log_sys_usage = False

    def experiment(self, *, device: str | None = None, steps_per_iteration: int | None = None, **settings: Any) -> Self:
        """Set any of spgg's settings. Lists of r, punishment or entropy, and `seeds=N`, make a stack."""
        self.device = device or self.device
        self.steps_per_iteration = steps_per_iteration or self.steps_per_iteration
        self.env_config: dict[str, Any] = self.env_config | settings
        return self

    def training(self, **kwargs: Any) -> Self:
        for alias in _ALIASES.keys() & kwargs.keys():
            setattr(self, alias, kwargs.pop(alias))
        return super().training(**kwargs)

    @property
    def stack(self) -> Stack:
        given = {name: getattr(self, alias) for alias, name in _ALIASES.items()}
        changed = {name: value for name, value in given.items() if value != DEFAULTS[name]}
        return stack_from(self.env_config | changed)

    def validate(self) -> None:
        if self.seed is not None:
            self.env_config = {"seed": self.seed} | self.env_config
        stack = self.stack
        if not stack.common.algorithm_info.uses_rllib:
            raise SpggError(f"LMFPPO cannot train {stack.common.algorithm}. Choose from: {', '.join(LEARNERS)}.")
        if self.num_env_runners or self.num_learners or self.num_gpus_per_learner:
            raise SpggError(
                "LMFPPO samples and learns in one process. Leave num_env_runners, num_learners and "
                "num_gpus_per_learner at 0, and choose a GPU with experiment(device='cuda')."
            )
        if self.evaluation_interval or self.evaluation_num_env_runners:
            raise SpggError("LMFPPO has no evaluation runners. Leave evaluation() unset, and call evaluate() yourself.")
        if self.device != "cpu" and (stack.whole_lattice or stack.common.sampler != "pooled" or not stack.is_square):
            raise SpggError(
                "A GPU serves the square lattice, with the pooled sampler and local terms. Use device='cpu'."
            )
        self.env_runner_cls = PooledEnvRunner if stack.common.sampler == "pooled" else None
        super().validate()

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(module_class=LMFPPOModule)

    def get_default_learner_class(self) -> type:
        return LMFPPOLearner

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        return super()._model_config_auto_includes | {"stack": self.stack}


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

    @classmethod
    def default_resource_request(cls, config: Any) -> PlacementGroupFactory:
        return PlacementGroupFactory([{"CPU": 1, "GPU": float(str(config.get("device", "cpu")).startswith("cuda"))}])

    def _setup_logdir(self) -> None:
        if self._storage:
            super()._setup_logdir()
        else:  # outside Tune, RLlib would leave an empty folder in ~/ray_results for every build
            self._logdir = tempfile.gettempdir()

    def setup(self, config: Any) -> None:
        if str(self.config.device).startswith("cuda") and (problem := gpu_check.problem(LMFPPOConfig)):
            warnings.warn(f"{problem} This run uses the CPU.", stacklevel=2)
            object.__setattr__(self.config, "device", "cpu")  # RLlib has frozen the config
        super().setup(self.config)
        self.stack = self.config.stack
        self.learner = self.learner_group._learner
        self.env_runner.module = self.learner.module  # one network, so no weights need to be sent
        self.lattice, self.history = env_of(self.env_runner), History(self.stack)
        self.lattice.record_in(self.history)

    @property
    def time(self) -> int:
        return self.lattice.time

    @property
    def whole_lattice_term(self) -> WholeLatticeTerm | None:
        return self.lattice.whole_lattice_term

    def strategies(self) -> np.ndarray:
        return self.lattice.populations.strategies()

    def sample_and_learn(self, steps: int) -> tuple[Rollout, Tensor]:
        """One rollout and its update, all on the device."""
        # The lattice carries on through the reset, which only stops RLlib's runner from hoarding episodes.
        try:
            (sample,) = self.env_runner.sample(num_timesteps=steps, force_reset=True)
        except (RuntimeError, ValueError):  # RLlib's own runner cannot sample from NaN
            out = self.learner.module[POLICY].forward_inference({Columns.OBS: self.lattice.populations.observe()})
            if not out[Columns.ACTION_DIST_INPUTS].isfinite().all():
                raise SpggError(_DIVERGED) from None
            raise
        rollout = sample if isinstance(sample, Rollout) else Trajectories.from_episode(sample, self.lattice)
        return rollout, self.learner.update(batch=rollout.columns())

    def training_step(self) -> None:
        settings, first = self.stack.common, self.time
        terms: dict[str, list[Tensor]] = {}
        losses: list[Tensor] = []
        while self.time - first < self.config.steps_per_iteration:
            left = settings.steps - self.time
            steps = min(settings.rollout, left) if left > 0 else settings.rollout
            rollout, parts = self.sample_and_learn(steps)
            for name, means in rollout.added.items():
                terms.setdefault(name, []).append(means)
            losses += [parts] * steps
            if self.time == settings.steps:
                break
        self._record(terms, losses)
        key = (ENV_RUNNER_RESULTS, NUM_ENV_STEPS_SAMPLED_LIFETIME)
        self.metrics.log_value(key, self.time - first, reduce="lifetime_sum")

    def _record(self, terms: Mapping[str, list[Tensor]], losses: list[Tensor]) -> None:
        """The only copies to the host: once per iteration."""
        env, parts = self.lattice, dict(zip(LOSS_SERIES, torch.stack(losses, 2).cpu().numpy(), strict=True))
        parts["policy_loss"] = parts["policy_loss"].round(12)  # in a first epoch it is 0, but for rounding noise
        self.history.extend(*env.populations.means(torch.stack(env.tallies, 1)), _to_host(terms), parts)
        env.tallies.clear()
        health = self.learner.weights.detach().sum(1) + losses[-1][1]
        for index in np.flatnonzero(~np.isfinite(health.cpu().numpy())).tolist():
            self.history.failures.setdefault(index, _DIVERGED)

    def step(self) -> dict[str, Any]:
        result = super().step() | self.history.latest()
        return result | {"lattice_steps": self.time, "done": self.time >= self.stack.common.steps}

    def evaluate(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Play `steps_per_iteration` steps from the start, under the present policy. Training is not disturbed."""
        env = SpatialPublicGoodsEnv({"stack": self.stack}, self.lattice.device)
        for _ in range(self.config.steps_per_iteration):
            env.advance(self.learner.module[POLICY].probabilities(env.populations.observe()))
        cooperation, payoff = env.populations.means(env.populations.tally()[:, None])
        return {"cooperation": float(cooperation.mean()), "payoff": float(payoff.mean()), "lattice_steps": env.time}

    def policies(self) -> dict[str, Any]:
        """Each run's weights, and its chance of cooperating in each state at its present global cooperation.

        Of a network's states, only those of its lowest `degrees` are kept.
        """
        module, features = self.learner.module[POLICY], self.stack.common.algorithm_info.features
        degrees = [graph.distinct_degrees[:_MOST_DEGREES] for graph in self.stack.graphs]
        shares = self.history.cooperation()[:, -1]
        seen = [observations.table(States.of(own), share, features) for own, share in zip(degrees, shares, strict=True)]
        rows = over_steps([own[None] for own in seen], -1)[0]
        probabilities = module.probabilities(torch.as_tensor(rows, device=module.weights.device)).cpu().numpy()
        kept = [own[: len(table)] for own, table in zip(probabilities, seen, strict=True)]
        return {"weights": module.weights.detach().cpu().numpy().copy(), "chances": kept, "degrees": degrees}

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, np.ndarray]:
        """All that the rest of the runs depends on. Random numbers follow from the seed and the step."""
        adam = self.learner.adam
        tensors = {"weights": adam.weights, "moments": adam.moments}
        state = {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}
        counters = np.array([self.time, adam.steps, self.iteration])
        return state | self.history.get_state() | {"counters": counters, "lattices": self.strategies()}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        if self.stack.term and self.stack.term.is_generator:
            raise self.stack.term.error(
                "keeps its memory in a generator, which no checkpoint holds. Train from the start."
            )
        adam = self.learner.adam
        time, adam.steps, self._iteration = state["counters"].tolist()
        adam.weights.copy_(torch.tensor(state["weights"]))
        adam.moments.copy_(torch.tensor(state["moments"]))
        self.lattice.place(state["lattices"], time)
        self.history.set_state(state)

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
