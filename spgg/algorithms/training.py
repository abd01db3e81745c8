"""The object that trains a stack. Every algorithm offers the same calls."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from spgg.model import catalogue
from spgg.stacks.record import History
from spgg.stacks.stack import Stack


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
    return stack.common.method.has_policy and stack.common.sampler == "pooled" and not stack.whole_lattice


def build(stack: Stack, device: str = "cpu", steps_per_iteration: int = 50) -> Engine:
    """Imports only what the algorithm needs: the baselines start without PyTorch."""
    if stack.common.method.engine is catalogue.Engine.IMITATION:
        from spgg.algorithms.imitation import Fermi

        return Fermi(stack)
    if stack.common.method.engine is catalogue.Engine.Q_LEARNING:
        from spgg.algorithms.q_learning import QLearning

        return QLearning(stack)
    from spgg.algorithms.lmfppo.algorithm import LMFPPOConfig

    config = LMFPPOConfig().experiment(stack=stack, device=device, steps_per_iteration=steps_per_iteration)
    return config.build_algo()
