"""A user's generator, a rule or a term, as it goes through one run."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from spgg.errors import TermError
from spgg.model import streams
from spgg.model.functions import Function, describe
from spgg.model.graphs import Graph
from spgg.model.settings import Run
from spgg.model.world import MOST_SERIES, Scene, World


def _global_generators() -> dict[str, tuple[Any, Any, Any]]:
    """How to seed, get and set each. PyTorch's counts once the user's code has imported it."""
    found: dict[str, Any] = {
        "python": (random.seed, random.getstate, random.setstate),
        "numpy": (np.random.seed, np.random.get_state, np.random.set_state),
    }
    if own := getattr(sys.modules.get("torch"), "default_generator", None):
        found["torch"] = own.manual_seed, own.get_state, own.set_state
    return found


class RunningFunction:
    def __init__(self, function: Function, run: Run, graph: Graph, purpose: int) -> None:
        self.function, self.world = function, World(graph, streams.generator(run.seed, purpose))
        self._steps = function.function(**{function.supplied()[0]: self.world} | function.values(run.settings))
        self._seed = int(streams.generator(run.seed, purpose, 1).integers(2**32))
        self._states: dict[str, Any] = {}
        self._names: set[str] = set()

    @contextmanager
    def in_hand(self) -> Iterator[None]:
        """The global generators are the run's own meanwhile, so code that draws from them repeats too."""
        generators = _global_generators()
        outside = {name: get() for name, (_, get, _) in generators.items()}
        for name, (seed, _, put) in generators.items():
            put(self._states[name]) if name in self._states else seed(self._seed)
        try:
            yield
        finally:
            for name, (_, get, put) in generators.items():
                self._states[name] = get()
                put(outside[name])

    def resume(self, step: int, scene: Scene, may_end: bool = False) -> tuple[Any, dict[str, float]]:
        """What it yields next, and what it recorded on the way."""
        line = self._steps.gi_frame.f_lineno if self._steps.gi_frame else 0
        self.world._show(step, scene)
        try:
            value: Any = next(self._steps, None) if may_end else next(self._steps)
        except StopIteration:
            place = f"{self.function.function.__code__.co_filename}, after line {line}"
            raise self.function.error(f"ended at step {step} ({place}). Yield inside `while True:`.") from None
        except (Exception, SystemExit) as error:
            raise self.function.error(f"raised {describe(error)} at step {step}.") from error
        recorded, self.world._recorded = self.world._recorded, {}
        self._names.update(recorded)
        if len(self._names) > MOST_SERIES:
            raise self.refusal(f"recorded {len(self._names)} series", f"Record {MOST_SERIES} at most")
        if hasattr(value, "detach"):  # a tensor
            value = value.detach().cpu().numpy()
        return value, recorded

    def refusal(self, what: str, remedy: str) -> TermError:
        place = f"{self._steps.gi_code.co_filename}, line {self._steps.gi_frame.f_lineno}"
        return self.function.error(f"{what} at step {self.world.step} ({place}). {remedy}.")
