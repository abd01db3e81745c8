"""What a run begins from: its first strategies, and perhaps a stored policy."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spgg.errors import SpggError
from spgg.model import catalogue, streams
from spgg.model.graphs import Graph
from spgg.model.settings import Settings, digest

ANY_SEED = -1


def named(name: str, graph: Graph, seed: int, cooperation: float = 0.5, episode: int = 0) -> np.ndarray:
    """1 cooperates, 0 defects. Later episodes continue the seed's stream."""
    if name == "random":
        random = streams.generator(seed, streams.START)
        random.bit_generator.advance(episode * graph.agents)  # type: ignore[attr-defined]
        cells: Any = random.random(graph.shape) < cooperation
    elif name in ("half", "checkerboard"):
        rows, columns = np.indices(graph.shape, sparse=True)
        cells = rows >= len(rows) // 2 if name == "half" else rows % 2 != columns % 2
    else:
        cells = name == "all-cooperate"
    return np.broadcast_to(cells, graph.shape).astype(np.uint8, order="C").ravel()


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
        if (catalogue.of(self.algorithm).features, self.hidden) != (settings.algorithm_info.features, settings.hidden):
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
