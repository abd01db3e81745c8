"""The Fermi rule: copy a random neighbour with probability 1/(1 + exp((own − other)/K))."""

import numpy as np

from spgg import neighbourhood as nb
from spgg.baselines.base import Baseline
from spgg.kernels import baselines


class Fermi(Baseline):
    def begin(self, run: int) -> None:
        super().begin(run)
        self.noise = self.stack.runs[run].settings.noise
        self.sequential = self.stack.common.update_order == "sequential"
        self.table = baselines.fermi_table(self.rewards[run], self.noise)

    def is_absorbed(self, occupancy: np.ndarray) -> bool:
        """Copying cannot bring back a strategy that has died out."""
        return occupancy[0] == self.agents or occupancy[-1] == self.agents

    def step(self, run: int, time: int, occupancy: np.ndarray) -> None:
        codes, rewards, strategies = self.codes, self.rewards[run], self.strategies[run]
        if self.sequential:
            baselines.fermi_sequential(codes, self.size, rewards, self.extra, self.noise, self.keys[run], time)
            np.floor_divide(codes, nb.GROUP * nb.RINGS, out=strategies)
        else:
            random = baselines.randomise(self.keys[run], time, self.words)
            if self.extra.size:
                paid = rewards.take(codes) + self.extra
                baselines.fermi_synchronous_per_agent(codes, self.size, paid, self.noise, random, strategies)
            else:
                baselines.fermi_synchronous(codes, self.size, self.table, random, self.room, strategies)
            self.encode(run)
        self.assess(run, time + 1, occupancy)
