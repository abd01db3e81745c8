"""The object that trains a stack. Every algorithm offers the same calls."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from spgg.history import History
from spgg.settings import PPO_FAMILY
from spgg.stack import Stack


class Engine(Protocol):
    stack: Stack
    history: History

    @property
    def time(self) -> int: ...
    def train(self) -> dict[str, Any]: ...
    def policies(self) -> dict[str, np.ndarray]: ...
    def get_state(self) -> dict[str, np.ndarray]: ...
    def set_state(self, state: Mapping[str, np.ndarray]) -> None: ...
    def stop(self) -> None: ...


def can_use_gpu(stack: Stack) -> bool:
    return stack.common.algorithm in PPO_FAMILY and stack.common.sampler == "pooled" and not stack.whole_lattice


def build(stack: Stack, device: str = "cpu", steps_per_iteration: int = 50) -> Engine:
    """Imports only what the algorithm needs: the baselines start without PyTorch."""
    if stack.common.algorithm == "fermi":
        from spgg.baselines.fermi import Fermi

        return Fermi(stack)
    if stack.common.algorithm == "q-learning":
        from spgg.baselines.q_learning import QLearning

        return QLearning(stack)
    from spgg.lmfppo.config import LMFPPOConfig

    config = LMFPPOConfig().experiment(stack=stack, device=device, steps_per_iteration=steps_per_iteration)
    return config.build_algo()
