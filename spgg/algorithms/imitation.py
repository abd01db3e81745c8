"""Agents that copy a neighbour. `spgg/model/imitation.py` has the rules."""

import numpy as np

from spgg.algorithms.stepping import Stepper
from spgg.kernels import graph_imitation, graph_sequential, splitmix, square_imitation, square_sequential
from spgg.model import imitation
from spgg.model.catalogue import Imitation
from spgg.stacks.fields import Field, GraphField, SquareField


class _Imitators(Stepper):
    def take_up(self, run: int) -> Field:
        settings = self.stack.runs[run].settings
        self.noise, self.rule = settings.noise, int(settings.algorithm_info.imitates or 0)
        if self.stack.is_square and self.rule == Imitation.FERMI:
            self.tabulate(square := SquareField(self.stack, run, self._strategies[run]))
            return square
        field = GraphField(self.stack, run, self._strategies[run])
        proportional = self.rule == Imitation.PROPORTIONAL
        self.bounds = imitation.gap_bounds(field.game, field.graph) if proportional else (np.empty(0),) * 2
        return field

    def tabulate(self, field: SquareField) -> None:
        """Prepare the Fermi rule's chances on the square lattice."""
        raise NotImplementedError

    def is_absorbed(self, cooperation: float) -> bool:
        """Copying cannot bring back a strategy that has died out."""
        return cooperation in (0, 1)


class SynchronousImitators(_Imitators):
    def tabulate(self, field: SquareField) -> None:
        self.table = square_imitation.fermi_table(field.reward_table, self.noise)
        self.words = np.empty((field.graph.agents + 1) // 2, np.uint64)

    def step(self, run: int, time: int, field: Field) -> None:
        key, strategies = self.keys[run], field.strategies
        if isinstance(field, GraphField):
            how = self.rule, self.noise, self.bounds
            graph_imitation.synchronous(field.web, *how, key, time, field.rewards(), strategies)
        elif isinstance(field, SquareField):
            lattice, random = (field.codes, field.size), splitmix.randomise(key, time, self.words)
            if field.extra.size:
                square_imitation.fermi_per_agent(*lattice, field.rewards(), self.noise, random, strategies)
            else:
                square_imitation.fermi(*lattice, self.table, random, field.room, strategies)
        self.assess(run, time + 1, field)


class SequentialImitators(_Imitators):
    def tabulate(self, field: SquareField) -> None:
        self.tables = square_sequential.tables(field.size, field.reward_table, self.noise)

    def leap(self, run: int, times: range, field: Field) -> np.ndarray:
        when, taken = (self.keys[run], times.start), 1
        occupancy = np.empty((len(times), len(field.occupancy)), np.int64)
        if isinstance(field, GraphField):
            arrays = field.strategies, field.states, field.occupancy, field.dividends, field.added, field.extra
            agents = graph_sequential.Agents(*arrays, graph_sequential.fixed_degree(field.graph))
            taken = graph_sequential.steps(field.web, agents, self.rule, self.noise, self.bounds, *when, occupancy)
        elif isinstance(field, SquareField):
            lattice = field.codes, field.size
            if field.extra.size:
                square_sequential.fermi_per_agent(*lattice, field.reward_table, field.extra, self.noise, *when)
            else:
                taken = square_sequential.fermi(*lattice, field.states, *self.tables, *when, occupancy)
        self.assess(run, times.start + taken, field, followed=True)
        occupancy[taken - 1] = field.occupancy
        return occupancy[:taken]
