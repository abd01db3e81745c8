"""What all algorithms without a shared policy have in common: the agents, the rewards and the record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spgg.errors import TermError
from spgg.model import streams
from spgg.stacks import cost
from spgg.stacks.fields import Field, GraphField, SquareField
from spgg.stacks.record import History, padded
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm

_AGENT_STEPS_PER_ITERATION = 2 * 10**8
_COUNTS_PER_LEAP = 2**16


class Stepper:
    """Offers the same calls as LMFPPO. A subclass supplies `step` or `leap`."""

    def __init__(self, stack: Stack, steps_per_iteration: int | None = None) -> None:
        self.stack, self.time, self.history = stack, 0, History(stack)
        self._strategies, self.keys = stack.starts(), streams.keys([run.seed for run in stack.runs])
        self.whole_lattice_term = WholeLatticeTerm(stack, self.history) if stack.whole_lattice else None
        usual = _AGENT_STEPS_PER_ITERATION // (len(stack) * max(cost.extent(stack)[0], 10**4))
        self._stride = steps_per_iteration or min(max(usual, 1), 1000)

    def take_up(self, run: int) -> Field:
        """Runs are stepped one at a time, so that their agents stay in the cache."""
        return (SquareField if self.stack.is_square else GraphField)(self.stack, run, self._strategies[run])

    def step(self, run: int, time: int, field: Field) -> None:
        """Move the field's strategies from `time` to `time + 1`, and call `assess` on the new ones."""
        raise NotImplementedError

    def leap(self, run: int, times: range, field: Field) -> np.ndarray:
        """Take the first of these steps, or more of them at once. Returns the field's occupancy after each."""
        self.step(run, times.start, field)
        return field.occupancy[None]

    def is_absorbed(self, cooperation: float) -> bool:
        """Whether nothing can change any more."""
        return False

    def assess(self, run: int, time: int, field: Field, followed: bool = False) -> None:
        field.refresh(followed)
        if self.whole_lattice_term:
            field.extra = self.whole_lattice_term.at(run, time, field.states, lambda: field.payoffs().copy())

    def play(self, run: int, times: range, kept: Mapping[int, list[np.ndarray]]) -> dict[str, np.ndarray]:
        """Take these steps of one run. Returns the means of its strategies, payoffs and terms after each."""
        field = self.take_up(run)
        self.assess(run, times.start, field)
        payoffs, agents = field.game.mean_table(field.graph), field.graph.agents
        # The second and third are filled in below, where no table holds them.
        nothing = np.zeros(len(field.added))
        tables = {"cooperation": field.graph.states.strategy, "payoff": nothing if payoffs is None else payoffs}
        tables = tables | {"custom": nothing} | self.stack.tables(run)
        by_state, sums = np.array(list(tables.values()), float).T, np.empty((len(times), len(tables)))
        done, most = 0, 1 if self.whole_lattice_term or payoffs is None else _COUNTS_PER_LEAP // len(by_state) + 1
        for end in sorted({*kept, times.stop}):
            while times.start + done < end:
                if done and not self.whole_lattice_term and self.is_absorbed(sums[done - 1, 0] / agents):
                    sums[done:], done = sums[done - 1], len(times)
                    break
                occupancy = self.leap(run, range(times.start + done, end)[:most], field)
                np.dot(occupancy, by_state, sums[done : done + len(occupancy)])
                if payoffs is None:
                    sums[done, 1] = field.payoffs().sum()
                if self.whole_lattice_term:
                    sums[done, 2] = field.extra.sum()
                done += len(occupancy)
            if end in kept:
                kept[end][run] = field.strategies.copy()
        return dict(zip(tables, sums.T / agents, strict=True))

    def train(self) -> dict[str, Any]:
        last, failures = self.stack.common.steps, self.history.failures
        times = range(self.time, min(self.time + self._stride, last) if self.time < last else self.time + self._stride)
        kept = {time + 1: list(self._strategies) for time in times if self.stack.keeps(time + 1)}
        means: dict[str, np.ndarray] = {}
        for run in range(len(self.stack)):
            try:
                for name, values in ({} if run in failures else self.play(run, times, kept)).items():
                    if name not in means:
                        means[name] = np.zeros((len(self.stack), len(times)))
                    means[name][run] = values
            except TermError as error:
                failures[run] = str(error)
                if len(failures) == len(self.stack):
                    raise
        self.history.extend(means.pop("cooperation"), means.pop("payoff"), means)
        for step, strategies in kept.items():
            self.history.keep(step, strategies)
        self.time = times.stop
        return self.history.latest() | {"lattice_steps": self.time, "done": self.time >= last}

    def strategies(self) -> np.ndarray:
        return padded(self._strategies)

    def policies(self) -> dict[str, Any]:
        """There is no shared policy to store."""
        return {}

    def get_state(self) -> dict[str, np.ndarray]:
        return self.history.get_state() | {"lattices": self.strategies(), "counters": np.array([self.time])}

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        for own, saved in zip(self._strategies, state["lattices"], strict=True):
            own[:] = saved[: len(own)]
        (self.time,) = state["counters"].tolist()
        self.history.set_state(state)

    def stop(self) -> None:
        """There is nothing to release."""
