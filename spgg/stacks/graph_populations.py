"""`Populations` on any graph, on the CPU. A run's rows are the states that its agents are in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spgg.kernels import graph as compiled
from spgg.kernels import graph_step
from spgg.kernels.graph_step import UNLISTED, Classes, Crowd, Room
from spgg.model import observations, streams
from spgg.model.graphs import Graph
from spgg.stacks.fields import web_of
from spgg.stacks.record import padded
from spgg.stacks.stack import Stack


class Moves(NamedTuple):
    """Each entry stands for `weights` agents. A run has `lengths` of them. The next step overwrites the arrays."""

    rows: np.ndarray  # [runs, before and after, entries]
    payoffs: np.ndarray  # [runs, 1, entries]
    weights: np.ndarray
    lengths: np.ndarray


def _classes(graph: Graph, web: compiled.Web, reach: np.ndarray) -> Classes:
    degrees = graph.distinct_degrees
    of_state = np.searchsorted(degrees, graph.states.degree)
    full = (degrees + web.own_weight) * (degrees[-1] + 1)
    first = np.r_[0, np.cumsum(2 * degrees + 2)]
    return Classes(np.bincount(graph.degrees)[degrees], first, full[: 0 if web.stakes.size else None], of_state, reach)


class GraphPopulations:
    def __init__(self, stack: Stack) -> None:
        graphs, runs = stack.graphs, len(stack)
        self.agents, self.keys = (
            np.array([own.agents for own in graphs]),
            streams.keys([run.seed for run in stack.runs]),
        )
        self._webs = [web_of(graph, run.settings.make_game()) for graph, run in zip(graphs, stack.runs, strict=True)]
        hops = stack.common.make_game().has_groups
        reach = {g: g.degrees + 1 + hops * g.neighbour_sum(g.degrees.astype(np.int64)) for g in set(graphs)}
        self._classes = [_classes(graph, web, reach[graph]) for graph, web in zip(graphs, self._webs, strict=True)]
        seen = {
            graph: observations.table(graph.states, 0, stack.common.algorithm_info.features) for graph in set(graphs)
        }
        self._observations = [seen[graph] for graph in graphs]

        most, states = self.agents.max(), max(len(web.offset) for web in self._webs)
        self._rows, self._counts = np.zeros((runs, min(most, states)), np.int32), np.zeros((runs, 3), np.int64)
        self._crowds = [
            Crowd(
                np.empty(count, np.int32), np.empty(len(web.offset), np.int64), rows, np.empty(count + 1, np.int32), own
            )
            for count, web, rows, own in zip(self.agents, self._webs, self._rows, self._counts, strict=True)
        ]
        words, by_state = (most + 7) // 8, np.empty((2, states), np.int32)
        scratch = np.empty(words, np.uint64), np.empty(8 * words, np.uint8), np.empty((2, most + 1), np.int32), by_state
        self._room = Room(
            *scratch, np.empty(states), np.zeros(most, np.uint8), np.zeros(most, np.int32), np.zeros((2, most))
        )
        arrays = np.empty((runs, 2, most), np.int32), np.empty((runs, 1, most)), np.empty((runs, most), np.int32)
        self._moves, self._means = Moves(*arrays, np.empty(runs, np.int64)), np.empty((runs, 2))
        self.place(stack.starts())

    def place(self, strategies: Sequence[np.ndarray] | np.ndarray) -> None:
        for run, (web, crowd, own) in enumerate(zip(self._webs, self._crowds, strategies, strict=True)):
            compiled.find_states(web, own := own[: self.agents[run]], crowd.states, crowd.occupancy)
            graph_step.list_rows(crowd)
            self._counts[run, 1], self._means[run] = UNLISTED, (own.mean(), self._payoffs(run).mean())

    def strategies(self) -> np.ndarray:
        return padded([web.strategy[crowd.states] for web, crowd in zip(self._webs, self._crowds, strict=True)])

    def observe(self) -> Tensor:
        seen = np.full((*self.row_states().shape, self._observations[0].shape[1]), -1, np.float32)
        for own, table, rows, count in zip(seen, self._observations, self._rows, self._counts[:, 0], strict=True):
            table.take(rows[:count], axis=0, out=own[:count])
        seen[:, :, observations.GLOBAL_COLUMN] = self._means[:, :1]
        return torch.from_numpy(seen)

    def row_states(self) -> np.ndarray:
        return self._rows[:, : self._counts[:, 0].max()].copy()

    def rows(self) -> Tensor:
        rows = [(np.cumsum(crowd.occupancy > 0, dtype=np.int32) - 1).take(crowd.states) for crowd in self._crowds]
        return torch.from_numpy(padded(rows))

    def _payoffs(self, run: int) -> np.ndarray:
        web, out = self._webs[run], np.empty(self.agents[run])
        compiled.find_payoffs(web, self._crowds[run].states, np.empty(len(web.shares)), out)
        return out

    def payoffs(self) -> Tensor:
        return torch.from_numpy(padded([self._payoffs(run) for run in range(len(self.agents))]))

    def advance(self, probabilities: Tensor, step: int) -> Moves:
        moves = self._moves
        for run, own in enumerate(probabilities.contiguous().numpy()):
            population, out = (
                (self._webs[run], self._classes[run], self._crowds[run]),
                (moves.rows[run], moves.payoffs[run, 0], moves.weights[run]),
            )
            moves.lengths[run], *self._means[run] = graph_step.advance(
                *population, self._room, own, self.keys[run], step, out
            )
        return moves

    def tally(self) -> Tensor:
        return torch.from_numpy(self._means.copy())

    def means(self, tallies: Tensor) -> tuple[np.ndarray, np.ndarray]:
        return tallies.numpy()[..., 0], tallies.numpy()[..., 1]
