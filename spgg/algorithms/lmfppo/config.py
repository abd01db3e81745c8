"""LMFPPO's RLlib configuration."""

from typing import Any, Self

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec

from spgg.callbacks import CustomReward, UnbalancedPunishment
from spgg.env import SpatialPublicGoodsEnv
from spgg.errors import SpggError
from spgg.lmfppo.learner import LMFPPOLearner
from spgg.lmfppo.module import POLICY, LMFPPOModule
from spgg.lmfppo.per_agent import DrawActions
from spgg.lmfppo.pooled_runner import PooledEnvRunner
from spgg.settings import DEFAULTS, PPO_FAMILY
from spgg.stack import Stack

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
        from spgg.lmfppo.algorithm import LMFPPO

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
        return Stack.from_config(self.env_config | changed)

    def validate(self) -> None:
        if self.seed is not None:
            self.env_config = {"seed": self.seed} | self.env_config
        stack = self.stack
        if stack.common.algorithm not in PPO_FAMILY:
            raise SpggError(f"LMFPPO cannot train {stack.common.algorithm}. Choose from: {', '.join(PPO_FAMILY)}.")
        if self.num_env_runners or self.num_learners or self.num_gpus_per_learner:
            raise SpggError(
                "LMFPPO samples and learns in one process. Leave num_env_runners, num_learners and "
                "num_gpus_per_learner at 0, and choose a GPU with experiment(device='cuda')."
            )
        if self.evaluation_interval or self.evaluation_num_env_runners:
            raise SpggError("LMFPPO has no evaluation runners. Leave evaluation() unset, and call evaluate() yourself.")
        if self.device != "cpu" and (stack.whole_lattice or stack.common.sampler == "per-agent"):
            raise SpggError("Whole-lattice terms and the per-agent sampler run on the CPU. Use device='cpu'.")
        self.env_runner_cls = PooledEnvRunner if stack.common.sampler == "pooled" else None
        super().validate()

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(module_class=LMFPPOModule)

    def get_default_learner_class(self) -> type:
        return LMFPPOLearner

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        return super()._model_config_auto_includes | {"stack": self.stack}
