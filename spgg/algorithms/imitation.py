"""The Fermi rule: copy a random neighbour with probability 1/(1 + exp((own − other)/K))."""

import numpy as np

from spgg.algorithms.stepping import Baseline
from spgg.kernels import square_fermi
from spgg.model import codes as nb


class Fermi(Baseline):
    def begin(self, run: int) -> None:
        super().begin(run)
        self.noise = self.stack.runs[run].settings.noise
        self.sequential = self.stack.common.update_order == "sequential"
        self.table = square_fermi.fermi_table(self.rewards[run], self.noise)

    def is_absorbed(self, occupancy: np.ndarray) -> bool:
        """Copying cannot bring back a strategy that has died out."""
        return occupancy[0] == self.agents or occupancy[-1] == self.agents

    def step(self, run: int, time: int, occupancy: np.ndarray) -> None:
        codes, rewards, strategies = self.codes, self.rewards[run], self.strategies[run]
        if self.sequential:
            square_fermi.fermi_sequential(codes, self.size, rewards, self.extra, self.noise, self.keys[run], time)
            np.floor_divide(codes, nb.GROUP * nb.RINGS, out=strategies)
        else:
            random = square_fermi.randomise(self.keys[run], time, self.words)
            if self.extra.size:
                paid = rewards.take(codes) + self.extra
                square_fermi.fermi_synchronous_per_agent(codes, self.size, paid, self.noise, random, strategies)
            else:
                square_fermi.fermi_synchronous(codes, self.size, self.table, random, self.room, strategies)
            self.encode(run)
        self.assess(run, time + 1, occupancy)
