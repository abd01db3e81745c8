"""Independent runs that are computed together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spgg.errors import SpggError
from spgg.model import graphs, rewards, starts
from spgg.model.graphs import Graph
from spgg.model.settings import Run, Settings
from spgg.model.starts import WarmStart
from spgg.model.terms import Term

SNAPSHOT_STEPS = (0, *(10**power for power in range(8)))


def graph_of(run: Run, inputs: Mapping[str, Any]) -> Graph:
    settings = run.settings
    if generator := settings.topology.generator:
        return graphs.generated(generator, settings.agents, settings.degree, settings.rewiring, run.seed)
    return (
        graphs.lattice(settings.graph, settings.size) if settings.topology.is_lattice else inputs[settings.graph].graph
    )


@dataclass(frozen=True, eq=False)
class Stack:
    runs: tuple[Run, ...]
    # The starts, networks, code and policies that labels in the settings stand for.
    inputs: Mapping[str, Any] = field(default_factory=dict)
    # Steps to take a snapshot at, besides those that are stored.
    frames: frozenset[int] = frozenset()
    keep_every: int = 1
    watched: tuple[int, ...] = ()  # the runs whose frames TensorBoard shows

    @classmethod
    def of(cls, runs: Sequence[Run], inputs: Mapping[str, Any], keep_every: int = 1) -> "Stack":
        """A stack that carries only the inputs that its runs use."""
        if len({run.settings.shared() for run in runs}) != 1:
            raise SpggError("These runs cannot share a stack. Give size, steps and the learner's settings one value.")
        used = {}
        for label, content in inputs.items():
            seeds = [seed for s, seed in runs if label in (s.start, s.reward, s.warm_start, s.graph, s.algorithm)]
            if seeds:
                used[label] = content.only(seeds) if isinstance(content, WarmStart) else content
        return cls(tuple(runs), used, keep_every=keep_every)

    def __deepcopy__(self, memo: Any) -> "Stack":
        return self  # RLlib copies its config a dozen times per build

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def common(self) -> Settings:
        """For the settings that all runs of a stack share."""
        return self.runs[0].settings

    @property
    def term(self) -> Term | None:
        return self.inputs.get(self.common.reward)

    @cached_property
    def whole_lattice(self) -> bool:
        return self.term is not None and self.term.whole_lattice

    @cached_property
    def is_square(self) -> bool:
        """The square lattice has kernels of its own."""
        return self.common.topology is graphs.SQUARE

    @cached_property
    def graphs(self) -> list[Graph]:
        """Each run's. Runs of one seed share a generated network."""
        keys = [(s.rewiring, seed) if s.topology.generator else None for s, seed in self.runs]
        made = {key: graph_of(run, self.inputs) for key, run in dict(zip(keys, self.runs, strict=True)).items()}
        return [made[key] for key in keys]

    def each(self, name: str) -> np.ndarray:
        return np.array([getattr(run.settings, name) for run in self.runs])

    def start(self, run: int, seed: int | None = None, episode: int = 0) -> np.ndarray:
        """A run's first strategies. `seed` stands in for its own."""
        settings, own = self.runs[run]
        if settings.start in self.inputs:
            return self.inputs[settings.start].lattice.flatten()
        seed = own if seed is None else seed
        return starts.named(settings.start, self.graphs[run], seed, settings.start_cooperation, episode)

    def starts(self) -> list[np.ndarray]:
        return [self.start(run) for run in range(len(self))]

    @cached_property
    def _tables(self) -> dict[Any, dict[str, np.ndarray]]:
        return {}

    def tables(self, run: int) -> dict[str, np.ndarray]:
        """The value of each local term in each of the run's states."""
        settings, graph = self.runs[run].settings, self.graphs[run]
        if (key := (settings.id, graph.distinct_degrees.tobytes())) not in self._tables:
            own = {"custom": self.term.table(settings, graph.states)} if self.term and not self.whole_lattice else {}
            self._tables[key] = rewards.punishment_terms(settings, graph.states) | own
        return self._tables[key]

    def added(self, run: int) -> np.ndarray:
        """Their sum."""
        return np.sum(list(self.tables(run).values()), axis=0)

    def stores(self, step: int) -> bool:
        return step in SNAPSHOT_STEPS or step == self.common.steps

    def keeps(self, step: int) -> bool:
        return self.stores(step) or step in self.frames
