"""What a user's rule, or a term with memory, sees of its run."""

import math
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np

from spgg.model.graphs import Graph

MOST_SERIES = 32
_OURS = "run step cooperation payoff punishment reward policy_loss value_loss policy_entropy".split()


class Scene(Protocol):
    """One run at one step. `states` are places in `Graph.states`."""

    @property
    def states(self) -> np.ndarray: ...
    def payoffs(self) -> np.ndarray: ...
    def rewards(self) -> np.ndarray: ...


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


class World:
    """Arrays have one entry per agent, and are read-only. Each is made when it is first read in a step."""

    def __init__(self, graph: Graph, random: np.random.Generator) -> None:
        self.agents, self.step, self.random = graph.agents, 0, random
        self._graph = graph
        self._seen: dict[str, np.ndarray] = {}
        self._recorded: dict[str, float] = {}

    def _show(self, step: int, scene: Scene) -> None:
        self.step, self._scene, self._seen = step, scene, {}

    def _once(self, name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
        if name not in self._seen:
            self._seen[name] = _frozen(make())
        return self._seen[name]

    @property
    def strategy(self) -> np.ndarray:
        return self._once("strategy", lambda: self._graph.strategies_in(self._scene.states, np.int64))

    @property
    def neighbours(self) -> np.ndarray:
        """How many of them cooperate."""
        return self._once("neighbours", lambda: self._graph.neighbours_in(self._scene.states, np.int64))

    @property
    def payoff(self) -> np.ndarray:
        return self._once("payoff", self._scene.payoffs)

    @property
    def reward(self) -> np.ndarray:
        return self._once("reward", self._scene.rewards)

    @cached_property
    def degree(self) -> np.ndarray:
        return _frozen(self._graph.degrees.astype(np.int64))

    @cached_property
    def adjacency(self) -> Any:
        matrix = self._graph.adjacency().sorted_indices()
        for part in (matrix.data, matrix.indices, matrix.indptr):
            _frozen(part)
        return matrix

    @cached_property
    def _real_adjacency(self) -> Any:
        return self._graph.adjacency(float)

    def neighbour_sum(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        return (self._real_adjacency if values.dtype.kind == "f" else self.adjacency) @ values

    def random_neighbour(self) -> np.ndarray:
        starts, ends = self._graph.lists
        return ends[starts[:-1] + (self.random.random(self.agents) * self.degree).astype(np.int32)].astype(np.int64)

    def record(self, **numbers: Any) -> None:
        """Give these time series their value at the present step."""
        for name, value in numbers.items():
            if name in _OURS:
                raise ValueError(f"spgg records {name!r} itself. Choose another name")
            if not isinstance(value, Real | np.bool_) and getattr(value, "ndim", None) != 0:
                raise ValueError(f"{name} must be one number, such as a mean over the agents")
            if math.isinf(value):
                raise ValueError(f"{name} is infinite. Record a finite number, or NaN for none")
            self._recorded[name] = float(value)
