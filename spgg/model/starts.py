"""What a run begins from: its first strategies, and perhaps a stored policy."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spgg.errors import SpggError
from spgg.model import catalogue
from spgg.model.settings import Settings, digest

ANY_SEED = -1


@dataclass(frozen=True)
class StartFile:
    name: str
    lattice: np.ndarray

    @property
    def label(self) -> str:
        return f"file:{self.name}#{digest(self.lattice.tobytes())}"

    @property
    def files(self) -> dict[str, bytes]:
        lines = np.pad(self.lattice + ord("0"), ((0, 0), (0, 1)), constant_values=ord("\n"))
        return {f"{self.name}.txt": lines.tobytes()}


@dataclass(frozen=True)
class WarmStart:
    label: str
    algorithm: str
    hidden: int
    weights: dict[int, np.ndarray]  # by seed

    def for_seed(self, seed: int) -> np.ndarray:
        if ANY_SEED not in self.weights and seed not in self.weights:
            raise SpggError(
                f"The warm start has no run with seed {seed}: its seeds go from {min(self.weights)} to "
                f"{max(self.weights)}. Use those seeds, or give one policy to all runs with DIR@seed=N."
            )
        return self.weights[ANY_SEED if ANY_SEED in self.weights else seed]

    def only(self, seeds: Sequence[int]) -> "WarmStart":
        return WarmStart(self.label, self.algorithm, self.hidden, {seed: self.for_seed(seed) for seed in seeds})

    def check(self, settings: Settings) -> None:
        if (catalogue.of(self.algorithm).features, self.hidden) != (settings.method.features, settings.hidden):
            raise SpggError(
                f"The warm start is a {self.algorithm} network of width {self.hidden}, which does not fit "
                f"{settings.algorithm} with hidden={settings.hidden}. Use the stored run's algorithm and width."
            )

    @property
    def files(self) -> dict[str, bytes]:
        content = io.BytesIO()
        seeds, weights = np.array(list(self.weights)), np.stack(list(self.weights.values()))
        np.savez(content, label=self.label, algorithm=self.algorithm, hidden=self.hidden, seeds=seeds, weights=weights)
        return {f"policies-{seeds[0]}-{seeds[-1]}.npz": content.getvalue()}
