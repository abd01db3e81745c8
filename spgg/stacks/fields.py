"""One run's agents, for the algorithms that take a run at a time. Each class is a `Scene` for `World`."""

from functools import lru_cache

import numpy as np

from spgg.kernels import graph as compiled
from spgg.kernels import square_codes
from spgg.model import codes
from spgg.model.games import Game, PublicGoods
from spgg.model.graphs import Graph, States
from spgg.stacks.stack import Stack

_NOTHING = np.empty(0)


def web_of(graph: Graph, game: Game) -> compiled.Web:
    states, largest = graph.states, graph.distinct_degrees[-1]
    offset = game.payoff(states, 0, largest).astype(float)
    factor, shares, stakes, weight = np.zeros_like(offset), _NOTHING, _NOTHING, 1.0
    if isinstance(game, PublicGoods):
        factor = game.payoff(States(0 * states.strategy, *states[1:]), 1, largest)
        shares, weight = _shares(graph), game.own_group_weight
        stakes = game.stakes(graph) if game.per_agent and not graph.is_regular else _NOTHING
    return compiled.Web(
        *graph.lists, graph.first_states, states.strategy.astype(np.uint8), offset, factor, shares, stakes, weight
    )


@lru_cache(maxsize=1)
def _shares(graph: Graph) -> np.ndarray:
    return PublicGoods(0).shares(graph)


class Field:
    """Change `strategies`, then call `refresh`. Payoffs are computed only if they are asked for."""

    states: np.ndarray

    def __init__(self, stack: Stack, run: int, strategies: np.ndarray) -> None:
        self.graph, self.game, self.strategies = stack.graphs[run], stack.runs[run].settings.make_game(), strategies
        self.added, self.extra = stack.added(run), _NOTHING  # the terms by state, and by agent if there is such a one
        self.occupancy = np.empty(len(self.added), np.int64)

    def refresh(self, followed: bool = False) -> None:
        """`followed`: a kernel has changed the states or codes as it went."""
        raise NotImplementedError

    def payoffs(self) -> np.ndarray:
        raise NotImplementedError

    def local_rewards(self, kind: type = float) -> np.ndarray:
        """With the terms that depend on the state alone."""
        raise NotImplementedError

    def rewards(self) -> np.ndarray:
        return self.local_rewards() + self.extra if self.extra.size else self.local_rewards()


class GraphField(Field):
    def __init__(self, stack: Stack, run: int, strategies: np.ndarray) -> None:
        super().__init__(stack, run, strategies)
        self.web, self.states = web_of(self.graph, self.game), np.empty(len(strategies), np.int32)
        self.dividends, self._has_terms = np.empty(len(self.web.shares)), self.added.any()

    def refresh(self, followed: bool = False) -> None:
        if not followed:
            compiled.find_states(self.web, self.strategies, self.states, self.occupancy)
        self._payoffs = _NOTHING

    def payoffs(self) -> np.ndarray:
        if not self._payoffs.size:
            self._payoffs = np.empty(len(self.states))
            compiled.find_payoffs(self.web, self.states, self.dividends, self._payoffs)
        return self._payoffs

    def local_rewards(self, kind: type = float) -> np.ndarray:
        rewards = self.payoffs() + self.added.take(self.states) if self._has_terms else self.payoffs()
        return rewards.astype(kind, copy=False)


class SquareField(Field):
    def __init__(self, stack: Stack, run: int, strategies: np.ndarray) -> None:
        super().__init__(stack, run, strategies)
        self.size, self.room = stack.common.size, square_codes.scratch(stack.common.size)
        self.codes, self.states = np.empty((2, len(strategies)), np.uint8)
        self.payoff_table = codes.payoff_table(self.game)
        self.reward_table = self.payoff_table + self.added[codes.CODE_STATE]

    def refresh(self, followed: bool = False) -> None:
        if followed:
            np.greater_equal(self.codes, codes.GROUP * codes.RINGS, out=self.strategies.view(bool))
        else:
            square_codes.encode(self.strategies, self.size, self.room, self.codes)
        square_codes.census(self.codes, self.states, self.occupancy)

    def _by_code(self, table: np.ndarray) -> np.ndarray:
        square_codes.look_up(table, self.codes, out := np.empty(len(self.codes), table.dtype))
        return out

    def payoffs(self) -> np.ndarray:
        return self._by_code(self.payoff_table)

    def local_rewards(self, kind: type = float) -> np.ndarray:
        return self._by_code(self.reward_table.astype(kind))
