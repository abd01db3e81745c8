"""The user's reward term where no table can hold it: it is called on all agents of a run, once for each step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spgg.errors import TermError
from spgg.model import streams, terms
from spgg.stacks.record import History
from spgg.stacks.running_functions import RunningFunction
from spgg.stacks.stack import Stack


class PaidAgents(NamedTuple):
    """A `Scene` for `World`. `added` has the terms' values by state, and `extra` by agent."""

    states: np.ndarray
    payoffs: Callable[[], np.ndarray]  # a new array each time
    added: np.ndarray
    extra: np.ndarray | float = 0.0

    def rewards(self) -> np.ndarray:
        return self.payoffs() + self.added.take(self.states) + self.extra


class WholeLatticeTerm:
    def __init__(
        self, stack: Stack, history: History | None = None, begun: tuple[int, np.ndarray] | None = None
    ) -> None:
        """With a `history`, a run whose term fails is noted there and pays 0.

        `begun` has the seed and the start of an environment's episode, in place of the run's own.
        """
        assert stack.term
        self.stack, self.term, self.history, self._begun = stack, stack.term, history, begun
        self._values = [self.term.values(run.settings) for run in stack.runs]
        self._latest: dict[int, tuple[int, np.ndarray]] = {}
        self._scripts = [
            RunningFunction(self.term, run._replace(seed=begun[0]) if begun else run, graph, streams.TERM)
            for run, graph in zip(stack.runs, stack.graphs, strict=True)
            if self.term.is_generator
        ]

    def at(self, run: int, step: int, states: np.ndarray, payoffs: Callable[[], np.ndarray]) -> np.ndarray:
        if self._scripts and self._latest.get(run, (None,))[0] == step:
            return self._latest[run][1]
        graph, failures = self.stack.graphs[run], self.history.failures if self.history else {}
        try:
            if run in failures:
                return np.zeros(graph.agents)
            if not self._scripts:
                return self.term.per_agent(self._values[run], graph, states, payoffs, step).astype(float, copy=False)
            if step and run not in self._latest:  # a term sees the start, even where no reward is paid for it
                first = self._begun[1] if self._begun else self.stack.start(run)
                game = self.stack.runs[run].settings.make_game()
                self._resume(run, 0, graph.states_of(first), lambda: game.payoffs(graph, first))
            return self._resume(run, step, states, payoffs)
        except TermError as error:
            failures[run] = str(error)
            if self.history is None or len(failures) == len(self.stack):
                raise
            return np.zeros(graph.agents)

    def _resume(self, run: int, step: int, states: np.ndarray, payoffs: Callable[[], np.ndarray]) -> np.ndarray:
        script, graph = self._scripts[run], self.stack.graphs[run]
        with script.in_hand():
            value, recorded = script.resume(step, PaidAgents(states, payoffs, self.stack.added(run)))
        if problem := terms.fault(value, (graph.agents,), graph.shape):
            raise script.refusal(f"yielded {problem[0]}", f"Yield {problem[1]}")
        if self.history:
            self.history.note(run, step, recorded)
        self._latest[run] = step, np.broadcast_to(np.ravel(value), graph.agents).astype(float)
        return self._latest[run][1]
