"""The RLlib config of LMFPPO. It holds spgg's settings, and refuses the options of RLlib that LMFPPO cannot serve."""

from typing import Any, Self, Unpack, overload

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.utils.from_config import NotProvided

import spgg
from spgg.algorithms.lmfppo.general_learner import GeneralLearner
from spgg.algorithms.lmfppo.general_module import GeneralModule
from spgg.algorithms.lmfppo.learner import LMFPPOLearner
from spgg.algorithms.lmfppo.module import POLICY, LMFPPOModule
from spgg.algorithms.lmfppo.per_agent import DrawActions
from spgg.algorithms.lmfppo.pooled_runner import PooledEnvRunner
from spgg.envs.callbacks import CustomReward, UnbalancedPunishment
from spgg.envs.rllib_env import SpatialPublicGoodsEnv
from spgg.errors import SpggError
from spgg.inputs.grid import stack_from
from spgg.model.catalogue import LEARNERS
from spgg.model.keywords import RunKeywords
from spgg.model.settings import DEFAULTS
from spgg.stacks.stack import Stack

# The setting of spgg that each of RLlib's names stands for.
_SETTING_OF_RLLIB_NAME = {
    "lr": "learning_rate",
    "gamma": "gamma",
    "lambda_": "gae_lambda",
    "clip_param": "clip",
    "entropy_coeff": "entropy",
    "vf_loss_coeff": "value_weight",
    "grad_clip": "max_grad_norm",
    "num_epochs": "epochs",
}


class _ExperimentKeywords(RunKeywords, total=False):
    """The settings of one run, or of a stack with several seeds."""

    seeds: int
    first_seed: int


def _shared_policy(agent_id: int, *episode_and_worker: Any, **rllib_options: Any) -> str:
    """Tell RLlib which policy an agent follows. It is the same for all."""
    return POLICY


class LMFPPOConfig(AlgorithmConfig):
    """The RLlib config that builds an `LMFPPO`.

    For example, `LMFPPOConfig().experiment(r=4.3, size=50, seed=1).build_algo()`. The config also works as the
    `param_space` of a Tune `Tuner`. Its callbacks are `UnbalancedPunishment` and `CustomReward`. If you replace
    them, the reward terms that they add are no longer paid.

    Args:
        algo_class: The class that `build_algo` builds. The default is `LMFPPO`.
    """

    def __init__(self, algo_class: type | None = None) -> None:
        # `spgg.LMFPPO` is loaded on first use. An import at the top would be circular.
        super().__init__(algo_class=algo_class or spgg.LMFPPO)
        for rllib_name, setting in _SETTING_OF_RLLIB_NAME.items():
            setattr(self, rllib_name, DEFAULTS[setting])
        self.device = "cpu"
        self.steps_per_iteration = 50
        # RLlib's check of an environment takes a time that is quadratic in the number of agents.
        self.environment(SpatialPublicGoodsEnv, disable_env_checking=True)
        self.multi_agent(policies={POLICY}, policy_mapping_fn=_shared_policy)
        self.env_runners(num_env_runners=0, module_to_env_connector=DrawActions)
        self.callbacks([UnbalancedPunishment, CustomReward])
        self.log_sys_usage = False
        self.add_default_connectors_to_learner_pipeline = False  # the learner runs none, and they are slow to build

    @overload
    def experiment(
        self,
        *,
        device: str | None = ...,
        steps_per_iteration: int | None = ...,
        **settings: Unpack[_ExperimentKeywords],
    ) -> Self: ...
    @overload
    def experiment(self, **settings: Any) -> Self: ...
    def experiment(self, *, device: str | None = None, steps_per_iteration: int | None = None, **settings: Any) -> Self:
        """Set any of spgg's settings. Those that are not given keep their values.

        Args:
            device: `"cpu"` (the default), `"cuda"`, or one of several GPUs, such as `"cuda:1"`. If the GPU cannot
                be trusted, the algorithm warns and uses the CPU.
            steps_per_iteration: How many lattice steps each call of `train` takes. The default is 50.
            **settings: The settings by name, such as `r=4.3, size=50, seed=1`. A list of values for `r`,
                `punishment` or `entropy`, or `seeds=N`, makes a stack of independent runs that train together.
                The parameters of your reward term go here too. All are checked when the algorithm is built.

        Returns:
            This config, so that calls can be chained.
        """
        self.device = device or self.device
        self.steps_per_iteration = steps_per_iteration or self.steps_per_iteration
        self.env_config: dict[str, Any] = self.env_config | settings
        return self

    def training(
        self,
        *,
        lr: float = NotProvided,
        gamma: float = NotProvided,
        lambda_: float = NotProvided,
        clip_param: float = NotProvided,
        entropy_coeff: float = NotProvided,
        vf_loss_coeff: float = NotProvided,
        grad_clip: float = NotProvided,
        num_epochs: int = NotProvided,
        **rllib_options: Any,
    ) -> Self:
        """Set the learner's settings under RLlib's names. `training(lr=…)` equals `experiment(learning_rate=…)`.

        Args:
            lr: Adam's learning rate, which is the setting `learning_rate`.
            gamma: The discount factor.
            lambda_: The λ of generalised advantage estimation, which is `gae_lambda`.
            clip_param: How far PPO lets the probability ratio move from 1, which is `clip`.
            entropy_coeff: The weight of the entropy bonus, which is `entropy`.
            vf_loss_coeff: The weight of the value loss, which is `value_weight`.
            grad_clip: The largest norm of a gradient, which is `max_grad_norm`.
            num_epochs: The optimiser's steps on each rollout, which is `epochs`.
            **rllib_options: They are passed on to `AlgorithmConfig.training`.

        Returns:
            This config, so that calls can be chained.
        """
        given = {
            "lr": lr,
            "gamma": gamma,
            "lambda_": lambda_,
            "clip_param": clip_param,
            "entropy_coeff": entropy_coeff,
            "vf_loss_coeff": vf_loss_coeff,
            "grad_clip": grad_clip,
            "num_epochs": num_epochs,
        }
        for rllib_name, value in given.items():
            if value is not NotProvided:
                setattr(self, rllib_name, value)
        return super().training(**rllib_options)

    @property
    def stack(self) -> Stack:
        """The runs that this config describes. A value from `training` wins, unless it is the default."""
        settings = dict(self.env_config)
        for rllib_name, setting in _SETTING_OF_RLLIB_NAME.items():
            value = getattr(self, rllib_name)
            if value != DEFAULTS[setting]:
                settings[setting] = value
        return stack_from(settings)

    def validate(self) -> None:
        """Check the config, and choose the sampler. RLlib calls this when it builds the algorithm.

        Raises:
            SpggError: If a setting is invalid, or the config asks for remote runners, remote learners or
                evaluation runners, or for a GPU where none can serve.
        """
        if self.seed is not None:  # from RLlib's `debugging(seed=…)`
            self.env_config = {"seed": self.seed} | self.env_config
        stack = self.stack
        is_pooled = stack.common.sampler == "pooled"
        if not stack.common.algorithm_info.uses_rllib:
            raise SpggError(f"LMFPPO cannot train {stack.common.algorithm}. Choose from: {', '.join(LEARNERS)}.")
        if self.num_env_runners or self.num_learners or self.num_gpus_per_learner:
            raise SpggError(
                "LMFPPO samples and learns in one process. Leave num_env_runners, num_learners and "
                "num_gpus_per_learner at 0, and choose a GPU with experiment(device='cuda')."
            )
        if self.evaluation_interval or self.evaluation_num_env_runners:
            raise SpggError("LMFPPO has no evaluation runners. Leave evaluation() unset, and call evaluate() yourself.")
        if self.device != "cpu" and (stack.whole_lattice or not is_pooled or not stack.is_square):
            raise SpggError(
                "A GPU serves the square lattice, with a built-in game of two strategies, the built-in observation, "
                "the pooled sampler and local terms. Use device='cpu'."
            )
        self.env_runner_cls = PooledEnvRunner if is_pooled else None  # None is RLlib's own runner
        super().validate()

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        """Tell RLlib which network to build."""
        return RLModuleSpec(module_class=GeneralModule if self.stack.uses_general_engine else LMFPPOModule)

    def get_default_learner_class(self) -> type:
        """Tell RLlib which learner to build."""
        return GeneralLearner if self.stack.uses_general_engine else LMFPPOLearner

    @property
    def _model_config_auto_includes(self) -> dict[str, Any]:
        """What RLlib hands to the network as its `model_config`."""
        return super()._model_config_auto_includes | {"stack": self.stack}
