"""Reward terms: functions whose value is added to an agent's payoff.

A *local* term sees one agent's state. It is tabulated once, so it costs nothing per agent. A term that asks for
`lattice`, `payoff` or `step`, or that is a generator, is called on all agents at every step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from spgg.errors import TermError
from spgg.model import graphs, starts
from spgg.model.functions import Function, describe
from spgg.model.graphs import Graph, States
from spgg.model.settings import Settings

LOCAL_ARGUMENTS = ("strategy", "neighbours", "neighbors")
LATTICE_ARGUMENTS = ("lattice", "payoff", "step")
# The agent's degree, unless the user gives it a value: for the first release it was a parameter like any other.
DEGREE = "own_degree"


@dataclass
class Term(Function):
    NOUN = "reward term"

    @property
    def whole_lattice(self) -> bool:
        return self.is_generator or any(name in self.arguments for name in LATTICE_ARGUMENTS)

    def supplied(self) -> tuple[str, ...]:
        return super().supplied() if self.is_generator else (*LOCAL_ARGUMENTS, *LATTICE_ARGUMENTS)

    def _call(self, known: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                returned = self.function(**{name: known[name] for name in self.arguments})
        except (Exception, SystemExit) as error:
            hint = "" if shape else " It gets one agent's numbers; name an argument `lattice` to get arrays."
            hint = hint if isinstance(error, AttributeError | TypeError | IndexError) else ""
            raise self.error(f"raised {describe(error)}.{hint}") from error
        if problem := fault(returned, shape):
            where = ", ".join(f"{name}={known[name]}" for name in self.arguments if np.isscalar(known[name]))
            raise self.error(f"returned {problem[0]} ({where}). Return {problem[1]}.")
        return returned if shape and np.shape(returned) == shape else np.broadcast_to(returned, shape)

    def table(self, settings: Settings, states: States) -> np.ndarray:
        """A local term's value for each state."""
        values = self.values(settings)
        seen = np.stack([*states[:2], states.degree * (DEGREE in self.arguments)], axis=1)
        distinct, places = np.unique(seen, axis=0, return_inverse=True)
        calls = ({"strategy": s, "neighbours": n, "neighbors": n, DEGREE: k} | values for s, n, k in distinct.tolist())
        return np.array([self._call(known, ()) for known in calls], float)[places.ravel()]

    def per_agent(
        self, values: dict[str, Any], graph: Graph, states: np.ndarray, payoffs: Callable[[], np.ndarray], step: int
    ) -> np.ndarray:
        """The term's value for each agent. It may change the arrays that it gets, so `payoffs` must make a new one."""
        makers = dict.fromkeys(["strategy", "lattice"], lambda: graph.strategies_in(states, np.int32))
        makers |= dict.fromkeys(["neighbours", "neighbors"], lambda: graph.neighbours_in(states, np.int32))
        makers |= {"payoff": payoffs, DEGREE: lambda: graph.degrees.copy()}
        seen = {name: makers[name]().reshape(graph.shape) for name in self.arguments if name in makers}
        return self._call(seen | {"step": step} | values, graph.shape).ravel()

    def probe(self, settings: Settings) -> None:
        """Whether a local term is one."""
        graph = graphs.lattice("square", 8)
        table, strategies = self.table(settings, graph.states), starts.named("random", graph, 0)
        if not np.array_equal(table, self.table(settings, graph.states)):
            raise self.error("gives different values for the same agent. Make it deterministic.")
        try:
            together = self.per_agent(self.values(settings), graph, graph.states_of(strategies), strategies.copy, 1)
        except TermError:
            return  # written for numbers alone, say with `if strategy:`
        if not np.allclose(together, table[graph.states_of(strategies)]):
            raise self.error("depends on other agents. Take the argument `lattice` in place of `strategy`.")


def fault(returned: Any, *shapes: tuple[int, ...]) -> tuple[str, str] | None:
    """What is wrong with a term's value, and what is wanted."""
    value = np.asarray(returned) if isinstance(returned, Real | np.ndarray | np.generic) else None
    if value is None or value.dtype.kind not in "biuf":
        return type(returned).__name__, "real numbers"
    if value.shape not in (*shapes, ()):
        return f"shape {value.shape}", f"an array of shape {shapes[0]}" if shapes[0] else "one number"
    return None if math.isfinite(value.sum()) else ("NaN or infinity", "finite numbers")
