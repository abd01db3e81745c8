"""The object that trains a stack. Every algorithm offers the same calls."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from spgg.model.catalogue import Engine
from spgg.stacks.record import History
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm


class Trainer(Protocol):
    stack: Stack
    history: History

    @property
    def time(self) -> int: ...
    def train(self) -> dict[str, Any]: ...
    @property
    def whole_lattice_term(self) -> WholeLatticeTerm | None: ...
    def strategies(self) -> np.ndarray: ...
    def policies(self) -> dict[str, Any]: ...
    def get_state(self) -> dict[str, np.ndarray]: ...
    def set_state(self, state: Mapping[str, np.ndarray]) -> None: ...
    def stop(self) -> None: ...


def can_use_gpu(stack: Stack) -> bool:
    pooled = stack.common.algorithm_info.has_gpu_kernels and stack.common.sampler == "pooled"
    return pooled and stack.is_square and not stack.whole_lattice


def build(stack: Stack, device: str = "cpu", steps_per_iteration: int | None = None) -> Trainer:
    """Imports only what the algorithm needs: all but the learners start without PyTorch."""
    match stack.common.algorithm_info.engine:
        case Engine.IMITATION:
            from spgg.algorithms.imitation import SequentialImitators, SynchronousImitators

            sequential = stack.common.update_order == "sequential"
            return (SequentialImitators if sequential else SynchronousImitators)(stack, steps_per_iteration)
        case Engine.Q_LEARNING:
            from spgg.algorithms.q_learning import QLearning

            return QLearning(stack, steps_per_iteration)
        case Engine.USERS_RULE:
            from spgg.algorithms.users_rule import UsersRule

            return UsersRule(stack, steps_per_iteration)
        case Engine.LMFPPO:
            from spgg.algorithms.lmfppo.algorithm import LMFPPOConfig

            config = LMFPPOConfig().experiment(stack=stack, device=device, steps_per_iteration=steps_per_iteration)
            return config.build_algo()
