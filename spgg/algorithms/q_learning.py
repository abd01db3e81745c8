"""Q-learning: each agent has a 2×2 table over its own last strategy and its action."""

from collections.abc import Mapping

import numpy as np

from spgg.algorithms.stepping import Baseline
from spgg.kernels import square_codes, square_fermi
from spgg.stacks.stack import Stack


class QLearning(Baseline):
    def __init__(self, stack: Stack) -> None:
        super().__init__(stack)
        self.tables = np.zeros((len(stack), 2, 2, self.agents), np.float32)
        self.rewards = self.rewards.astype(np.float32)
        self.last, self.paid = np.empty(self.agents, np.uint8), np.empty(self.agents, np.float32)

    def step(self, run: int, time: int, occupancy: np.ndarray) -> None:
        settings, tables, actions = self.stack.runs[run].settings, self.tables[run], self.strategies[run]
        self.last[:] = actions
        random = square_fermi.randomise(self.keys[run], time, self.words)
        square_fermi.q_choose(tables, self.last, settings.q_epsilon, random, actions)
        self.encode(run)
        self.assess(run, time + 1, occupancy)
        square_codes.look_up(self.rewards[run], self.codes, self.paid)
        if self.extra.size:
            self.paid += self.extra
        square_fermi.q_update(tables, self.last, actions, self.paid, settings.q_alpha, settings.q_gamma)

    def get_state(self) -> dict[str, np.ndarray]:
        return super().get_state() | {"tables": self.tables.copy()}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        super().set_state(state)
        self.tables = state["tables"].copy()
