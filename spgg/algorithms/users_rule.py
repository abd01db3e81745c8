"""A rule of the user's: a generator that yields every agent's next action."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spgg.algorithms.stepping import Stepper
from spgg.kernels.graph import take_actions
from spgg.model import streams
from spgg.stacks.fields import Field
from spgg.stacks.running_functions import RunningFunction
from spgg.stacks.stack import Stack

_QUICK = tuple(map(np.dtype, (bool, np.int64)))


class UsersRule(Stepper):
    def __init__(self, stack: Stack, steps_per_iteration: int | None = None) -> None:
        super().__init__(stack, steps_per_iteration)
        rule = stack.inputs[stack.common.algorithm]
        self.scripts = [RunningFunction(rule, *own, streams.RULE) for own in zip(stack.runs, stack.graphs, strict=True)]

    def play(self, run: int, times: range, kept: Mapping[int, list[np.ndarray]]) -> dict[str, np.ndarray]:
        with self.scripts[run].in_hand():
            return super().play(run, times, kept)

    def step(self, run: int, time: int, field: Field) -> None:
        script, graph = self.scripts[run], field.graph
        actions = _array(yielded := self._resume(run, time, field))
        if actions.dtype.kind not in "biuf":
            what = f"an array of {actions.dtype}" if isinstance(yielded, np.ndarray) else type(yielded).__name__
            raise script.refusal(f"yielded {what}", "Yield an array with a 0 or 1 for each agent")
        if actions.shape not in ((graph.agents,), graph.shape):
            raise script.refusal(f"yielded shape {actions.shape}", f"Yield one action per agent: ({graph.agents},)")
        flat = (actions if actions.dtype in _QUICK else actions.astype(float)).ravel()
        if not take_actions(flat, field.strategies):
            wrong = actions[(actions != 0) & (actions != 1)][0]
            raise script.refusal(f"yielded {wrong}", "Yield 1 to cooperate and 0 to defect")
        self.assess(run, time + 1, field)
        if time + 1 == self.stack.common.steps:  # so that it can record the outcome. It need not yield again
            self._resume(run, time + 1, field, may_end=True)

    def _resume(self, run: int, time: int, field: Field, may_end: bool = False) -> Any:
        actions, recorded = self.scripts[run].resume(time, field, may_end)
        self.history.note(run, time, recorded)
        return actions


def _array(actions: Any) -> np.ndarray:
    try:
        return np.asarray(actions)
    except ValueError:  # a ragged list
        return np.empty(0, object)
