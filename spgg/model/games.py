"""What agents are paid. A new game is a class here, or new values for one, and a row of `GAMES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spgg.model.graphs import Graph, States


class Game:
    """A payoff depends on the agent's state, and in a game of groups on its *receipts* from them."""

    has_groups = False

    def payoff(self, states: States, receipts: Any, largest: int) -> np.ndarray:
        """`largest` is the graph's largest degree."""
        raise NotImplementedError

    def receipts(self, graph: Graph, strategies: np.ndarray) -> Any:
        return 0

    def payoffs(self, graph: Graph, strategies: np.ndarray) -> np.ndarray:
        """For each agent. The plain version of every kernel's payoffs."""
        states = graph.states.at(graph.states_of(strategies))
        return self.payoff(states, self.receipts(graph, states.strategy), graph.distinct_degrees[-1])

    def mean_table(self, graph: Graph) -> np.ndarray | None:
        """A value for each state, whose mean over the agents is their mean payoff. None where there is none."""
        return self.payoff(graph.states, 0, graph.distinct_degrees[-1])

    def extremes(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """Each agent's lowest and highest possible payoff."""
        raise NotImplementedError


@dataclass(frozen=True)
class PublicGoods(Game):
    """Each agent hosts a group of itself and its neighbours, which multiplies its pot by r and shares it out.

    The paper's equations 1 and 2. An agent's own group counts `own_group_weight` times. Stakes and shares are
    relative to those of the largest group, so that on a regular graph receipts are whole numbers, and exact.
    """

    r: float
    own_group_weight: float = 1.0
    per_agent: bool = False  # a cooperator gives 1 in all, not 1 to each group
    average: bool = False
    has_groups = True

    def _games(self, degree: Any) -> Any:
        return degree + 1 + (self.own_group_weight - 1)

    def stakes(self, graph: Graph) -> np.ndarray:
        """What each cooperator puts into each of its groups."""
        if not self.per_agent:
            return np.ones(graph.agents)
        return self._games(graph.distinct_degrees[-1]) / self._games(graph.degrees)

    def shares(self, graph: Graph) -> np.ndarray:
        """What each member gets of each host's pot."""
        return (graph.distinct_degrees[-1] + 1) / (graph.degrees + 1)

    def receipts(self, graph: Graph, strategies: np.ndarray) -> np.ndarray:
        given = self.stakes(graph) * strategies
        dividends = self.shares(graph) * (given + graph.neighbour_sum(given))
        return self.own_group_weight * dividends + graph.neighbour_sum(dividends)

    def payoff(self, states: States, receipts: Any, largest: int) -> np.ndarray:
        benefit, games = self.r * receipts / (largest + 1), self._games(states.degree)
        total = (
            benefit / self._games(largest) - states.strategy if self.per_agent else benefit - games * states.strategy
        )
        return total / games if self.average else total

    def mean_table(self, graph: Graph) -> np.ndarray | None:
        if not graph.is_regular and (self.average or self.own_group_weight != 1):
            return None
        # Wherever cooperators are, each adds to the total what its own stakes grow to.
        states, largest = graph.states, graph.distinct_degrees[-1]
        games = self._games(largest if self.per_agent else states.degree)
        return self.payoff(states, states.strategy * games * (largest + 1), largest)

    def extremes(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        ones, shares = np.ones(graph.agents, np.int32), self.shares(graph)
        returns = self.stakes(graph) * (self.own_group_weight * shares + graph.neighbour_sum(shares))
        alone = self.payoff(States(ones, 0 * ones, graph.degrees), returns, graph.distinct_degrees[-1])
        return np.minimum(alone, 0), self.payoffs(graph, ones) - np.minimum(alone, 0)


@dataclass(frozen=True)
class Pairwise(Game):
    """A game with each neighbour. Two cooperators get R = 1, two defectors P = 0, and unlike players S and T."""

    temptation: float
    sucker: float
    self_play: int = 0
    average: bool = False

    def payoff(self, states: States, receipts: Any, largest: int) -> np.ndarray:
        strategy, cooperating, degree = states
        cooperator = cooperating + (degree - cooperating) * self.sucker + self.self_play
        total = np.where(strategy == 1, cooperator, cooperating * self.temptation)
        return total / (degree + self.self_play) if self.average else total

    def extremes(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        degree = graph.degrees
        corners = [self.payoff(States(np.array(s), n * degree, degree), 0, 0) for s in (0, 1) for n in (0, 1)]
        return np.min(corners, axis=0), np.max(corners, axis=0)


@dataclass(frozen=True)
class Kind:
    reads: tuple[str, ...]  # the first is its main setting, which analysis and searches go along
    span: str  # the range of that setting to search by default
    build: Callable[[Any], Game]  # from the settings

    @property
    def main(self) -> str:
        return self.reads[0]


def _pairwise(settings: Any, temptation: float, sucker: float) -> Game:
    return Pairwise(temptation, sucker, settings.self_play, settings.payoffs == "average")


GAMES = {
    "public-goods": Kind(
        ("r", "own_group_weight", "contribution"),
        "2:6",
        lambda s: PublicGoods(s.r, s.own_group_weight, s.contribution == "per-agent", s.payoffs == "average"),
    ),
    "pairwise": Kind(("temptation", "sucker", "self_play"), "0:3", lambda s: _pairwise(s, s.temptation, s.sucker)),
    "donation": Kind(("cost_ratio", "self_play"), "0:1", lambda s: _pairwise(s, 1 + s.cost_ratio, -s.cost_ratio)),
    "snowdrift": Kind(("cost_ratio", "self_play"), "0:1", lambda s: _pairwise(s, 1 + s.cost_ratio, 1 - s.cost_ratio)),
}
