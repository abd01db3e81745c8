"""Independent runs that are computed together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spgg.errors import SpggError, TermError
from spgg.model import games
from spgg.model.settings import Run, Settings
from spgg.model.starts import WarmStart
from spgg.model.terms import Term

SNAPSHOT_STEPS = (0, *(10**power for power in range(8)))


@dataclass(frozen=True, eq=False)
class Stack:
    runs: tuple[Run, ...]
    inputs: Mapping[str, Any] = field(default_factory=dict)
    # Steps to keep a snapshot of, besides the powers of ten and the last.
    frames: frozenset[int] = frozenset()

    @classmethod
    def of(cls, runs: Sequence[Run], inputs: Mapping[str, Any], frames: Sequence[int] = ()) -> "Stack":
        """A stack that carries only the inputs that its runs use."""
        if len({run.settings.shared() for run in runs}) != 1:
            raise SpggError("These runs cannot share a stack. Give size, steps and the learner's settings one value.")
        used = {}
        for label, content in inputs.items():
            seeds = [seed for s, seed in runs if label in (s.start, s.reward, s.warm_start)]
            if seeds:
                used[label] = content.only(seeds) if isinstance(content, WarmStart) else content
        return cls(tuple(runs), used, frozenset(frames))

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

    @property
    def whole_lattice(self) -> bool:
        return self.term is not None and self.term.whole_lattice

    def each(self, name: str) -> np.ndarray:
        return np.array([getattr(run.settings, name) for run in self.runs])

    def starts(self, seed: int | None = None, episode: int = 0) -> np.ndarray:
        """The first lattices. `seed` stands in for the runs' own."""
        return np.stack(
            [
                self.inputs[s.start].lattice
                if s.start in self.inputs
                else games.start_lattice(s.start, s.size, own if seed is None else seed, episode)
                for s, own in self.runs
            ]
        )

    def payoff_tables(self) -> np.ndarray:
        return np.stack([games.payoff_table(s.r, s.own_group_weight) for s, _ in self.runs])

    def tables(self, term: Term) -> np.ndarray:
        by_point = {point: term.table(point) for point in {run.settings for run in self.runs}}
        return np.stack([by_point[run.settings] for run in self.runs])

    def keeps(self, step: int) -> bool:
        return step in SNAPSHOT_STEPS or step == self.common.steps or step in self.frames

    def lattice_term(
        self, index: int, states: np.ndarray, payoffs: np.ndarray, step: int, failures: dict[int, str]
    ) -> np.ndarray:
        """The whole-lattice term for one run's flat lattice. A run whose term fails is noted, and pays 0."""
        settings, shape = self.runs[index].settings, (self.common.size,) * 2
        if index not in failures and self.term is not None:
            try:
                return self.term.per_agent(settings, states.reshape(shape), payoffs.reshape(shape), step).ravel()
            except TermError as error:
                failures[index] = str(error)
                if len(failures) == len(self):
                    raise
        return np.zeros(states.size)
