"""Q-learning: each agent has a 2×2 table over its own last strategy and its action."""

from collections.abc import Mapping

import numpy as np

from spgg.algorithms.stepping import Stepper
from spgg.kernels import q_learning, splitmix
from spgg.stacks.fields import Field
from spgg.stacks.record import padded
from spgg.stacks.stack import Stack


class QLearning(Stepper):
    def __init__(self, stack: Stack, steps_per_iteration: int | None = None) -> None:
        super().__init__(stack, steps_per_iteration)
        self.tables = [np.zeros((2, 2, graph.agents), np.float32) for graph in stack.graphs]
        self.words = np.empty((max(graph.agents for graph in stack.graphs) + 1) // 2, np.uint64)

    def step(self, run: int, time: int, field: Field) -> None:
        settings, tables, last = self.stack.runs[run].settings, self.tables[run], field.strategies.copy()
        random = splitmix.randomise(self.keys[run], time, self.words)
        q_learning.choose(tables, last, settings.q_epsilon, random, field.strategies)
        self.assess(run, time + 1, field)
        paid = field.local_rewards(np.float32)
        if field.extra.size:
            paid += field.extra
        q_learning.update(tables, last, field.strategies, paid, settings.q_alpha, settings.q_gamma)

    def get_state(self) -> dict[str, np.ndarray]:
        return super().get_state() | {"tables": padded([own.ravel() for own in self.tables])}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        super().set_state(state)
        for own, saved in zip(self.tables, state["tables"], strict=True):
            own[:] = saved[: own.size].reshape(own.shape)
