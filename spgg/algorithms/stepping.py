"""What the baselines share: the lattices, the rewards and the record. They offer the same calls as LMFPPO."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spgg.kernels import square_codes, square_fermi
from spgg.model import codes as nb
from spgg.model import streams
from spgg.model.terms import BUILT_IN
from spgg.stacks.record import History
from spgg.stacks.stack import Stack

_AGENT_STEPS_PER_ITERATION = 2 * 10**8


class Baseline:
    def __init__(self, stack: Stack) -> None:
        self.stack, self.size, self.time = stack, stack.common.size, 0
        self.agents = self.size**2
        self.strategies = stack.starts().reshape(len(stack), -1)
        self.history = History(stack, self.strategies)
        self.keys = streams.keys([run.seed for run in stack.runs])
        self.terms = {term.name: stack.tables(term) for term in BUILT_IN}
        if stack.term and not stack.whole_lattice:
            self.terms["custom"] = stack.tables(stack.term)
        self.payoffs = stack.payoff_tables()
        self.rewards = self.payoffs + np.sum(list(self.terms.values()), axis=0)[:, nb.CODE_STATE]
        # The run in hand.
        self.codes, self.states = np.empty((2, self.agents), np.uint8)
        self.extra = np.empty(0)  # each agent's whole-lattice term, if there is one
        self.room, self.words = square_codes.scratch(self.size), np.empty((self.agents + 1) // 2, np.uint64)

    def begin(self, run: int) -> None:
        """Take this run in hand."""
        self.encode(run)
        self.assess(run, self.time, np.empty(nb.STATES, np.int64))

    def step(self, run: int, time: int, occupancy: np.ndarray) -> None:
        """Move `strategies[run]` from `time` to `time + 1`, and call `assess` on the new lattice."""
        raise NotImplementedError

    def is_absorbed(self, occupancy: np.ndarray) -> bool:
        return False

    def encode(self, run: int) -> None:
        square_codes.encode(self.strategies[run], self.size, self.room, self.codes)

    def assess(self, run: int, time: int, occupancy: np.ndarray) -> None:
        square_fermi.census(self.codes, self.states, occupancy)
        if self.stack.whole_lattice:
            payoffs = self.payoffs[run].take(self.codes)
            self.extra = self.stack.lattice_term(run, self.states, payoffs, time, self.history.failures).astype(float)

    def train(self) -> dict[str, Any]:
        last = self.stack.common.steps
        count = min(max(_AGENT_STEPS_PER_ITERATION // (len(self.stack) * max(self.agents, 10**4)), 1), 1000)
        times = range(self.time, min(self.time + count, last) if self.time < last else self.time + count)
        occupancy = np.empty((len(self.stack), len(times), nb.STATES), np.int64)
        extras = np.zeros(occupancy.shape[:2])
        kept = {time + 1: np.empty_like(self.strategies) for time in times if self.stack.keeps(time + 1)}
        whole_lattice = self.stack.whole_lattice
        for run, counts in enumerate(occupancy):  # run by run, so that a lattice stays in the cache
            self.begin(run)
            for index, time in enumerate(times):
                if index and not whole_lattice and self.is_absorbed(counts[index - 1]):
                    counts[index:] = counts[index - 1]
                    for step in filter(time.__lt__, kept):
                        kept[step][run] = self.strategies[run]
                    break
                self.step(run, time, counts[index])
                if whole_lattice:
                    extras[run, index] = self.extra.mean()
                if time + 1 in kept:
                    kept[time + 1][run] = self.strategies[run]

        terms = {name: (occupancy * table[:, None]).sum(2) / self.agents for name, table in self.terms.items()}
        self.history.extend(occupancy[:, :, nb.GROUP :].sum(2) / self.agents, {"custom": extras} | terms)
        for step, strategies in kept.items():
            self.history.keep(step, strategies)
        self.time = times.stop
        return self.history.latest() | {"lattice_steps": self.time, "done": self.time >= last}

    def policies(self) -> dict[str, np.ndarray]:
        """The baselines have no shared policy to store."""
        return {}

    def get_state(self) -> dict[str, np.ndarray]:
        return self.history.get_state() | {"lattices": self.strategies.copy(), "counters": np.array([self.time])}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        self.strategies, (self.time,) = state["lattices"].copy(), state["counters"].tolist()
        self.history.set_state(state)

    def stop(self) -> None:
        """There is nothing to release."""
