"""Agents that copy a neighbour. `spgg/model/imitation.py` has the rules."""

import numpy as np

from spgg.algorithms.stepping import Stepper
from spgg.kernels import graph_imitation, splitmix, square_imitation
from spgg.model import codes, imitation
from spgg.model.catalogue import Imitation
from spgg.stacks.fields import Field, GraphField, SquareField


class Imitators(Stepper):
    def take_up(self, run: int) -> Field:
        settings = self.stack.runs[run].settings
        self.noise, self.sequential = settings.noise, settings.update_order == "sequential"
        self.rule = int(settings.method.imitates or 0)
        if self.stack.is_square and self.rule == Imitation.FERMI:
            square = SquareField(self.stack, run, self._strategies[run])
            tabulate = square_imitation.switching_table if self.sequential else square_imitation.fermi_table
            self.table = tabulate(square.reward_table, self.noise)
            self.leading = square_imitation.leading_bits(self.table) if self.sequential else None
            self.words = np.empty((square.graph.agents + 1) // 2, np.uint64)
            return square
        field = GraphField(self.stack, run, self._strategies[run])
        self.pairs = np.empty((2, graph_imitation.BLOCK), np.uint32)
        proportional = self.rule == Imitation.PROPORTIONAL
        self.bounds = imitation.gap_bounds(field.game, field.graph) if proportional else (np.empty(0),) * 2
        return field

    def is_absorbed(self, cooperation: float) -> bool:
        """Copying cannot bring back a strategy that has died out."""
        return cooperation in (0, 1)

    def step(self, run: int, time: int, field: Field) -> None:
        if isinstance(field, SquareField):
            self._fermi_on_the_square(self.keys[run], time, field)
        elif isinstance(field, GraphField):
            common = field.web, self.rule, self.noise, self.bounds, self.keys[run], time
            if self.sequential:
                agents = field.strategies, field.states, field.occupancy, field.dividends(), self.pairs
                graph_imitation.sequential(*common, (field.added, field.extra), *agents)
            else:
                graph_imitation.synchronous(*common, field.rewards(), field.strategies)
        self.assess(run, time + 1, field, followed=self.sequential)

    def _fermi_on_the_square(self, key: int, time: int, field: SquareField) -> None:
        lattice, strategies = (field.codes, field.size), field.strategies
        if self.sequential:
            if field.extra.size:
                square_imitation.fermi_sequential_per_agent(
                    *lattice, field.reward_table, field.extra, self.noise, key, time
                )
            else:
                square_imitation.fermi_sequential(*lattice, self.table, self.leading, key, time)
            np.greater_equal(field.codes, codes.GROUP * codes.RINGS, out=strategies.view(bool))
            return
        random = splitmix.randomise(key, time, self.words)
        if field.extra.size:
            square_imitation.fermi_synchronous_per_agent(*lattice, field.rewards(), self.noise, random, strategies)
        else:
            square_imitation.fermi_synchronous(*lattice, self.table, random, field.room, strategies)
