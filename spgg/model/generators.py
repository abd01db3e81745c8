"""Random networks, drawn by NetworkX from the run's seed."""

import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spgg.errors import SpggError
from spgg.model import streams


@dataclass(frozen=True)
class Generator:
    build: Callable[[Any, int, Any, float, int], Any]  # from NetworkX, agents, mean degree, rewiring and a seed
    can_build: Callable[[int, float], bool]
    needs: str
    sample: int  # the checksum of one small network
    is_regular: bool = False

    def _pairs(self, agents: int, degree: float, rewiring: float, seed: int) -> np.ndarray:
        import networkx

        made = self.build(networkx, agents, int(degree) if degree == int(degree) else degree, rewiring, seed)
        ends = itertools.chain.from_iterable(made.edges())
        return np.fromiter(ends, np.int32, 2 * made.number_of_edges()).reshape(-1, 2)

    def checksum(self) -> int:
        return zlib.crc32(np.unique(np.sort(self._pairs(300, 4, 0.3, 1)), axis=0).astype("<i4").tobytes())

    @cached_property
    def is_unchanged(self) -> bool:
        return self.checksum() == self.sample

    def draw(self, agents: int, degree: float, rewiring: float, seed: int) -> np.ndarray:
        if not self.is_unchanged:
            raise SpggError(
                "This NetworkX or Python draws other networks from a seed than earlier runs did. "
                "Install the version in requirements.txt: pip install networkx==3.6.1"
            )
        pairs = self._pairs(agents, degree, rewiring, int(streams.generator(seed, streams.GRAPH).integers(2**63)))
        if not len(pairs):
            raise SpggError(f"The network of seed {seed} has no edge. Raise degree or agents.")
        return pairs


RANDOM_REGULAR = Generator(
    lambda nx, agents, degree, _, seed: nx.random_regular_graph(degree, agents, seed),
    # NetworkX pairs edge ends at random until they fit, which for a dense graph takes for ever.
    lambda agents, degree: degree % 1 == 0 and agents * degree % 2 == 0 and degree <= agents / 2,
    "a whole degree of at most half the agents, and an even product of the two",
    0x4E30AF3C,
    is_regular=True,
)
SMALL_WORLD = Generator(
    lambda nx, agents, degree, rewiring, seed: nx.watts_strogatz_graph(agents, degree, rewiring, seed),
    lambda agents, degree: degree % 2 == 0 and degree < agents,
    "an even degree below the number of agents",
    0xDC852018,
)
SCALE_FREE = Generator(
    lambda nx, agents, degree, _, seed: nx.barabasi_albert_graph(agents, degree // 2, seed),
    lambda agents, degree: degree % 2 == 0 and degree < agents,
    "an even degree below the number of agents, since each newcomer brings half that many edges",
    0xB3DED74B,
)
ERDOS_RENYI = Generator(
    lambda nx, agents, degree, _, seed: nx.fast_gnp_random_graph(agents, degree / (agents - 1), seed),
    lambda agents, degree: degree <= agents - 1,
    "a degree below the number of agents",
    0xD6F63A5C,
)
