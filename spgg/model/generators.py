"""The kinds of random network, each one `Generator` at the end of this file. `random_networks.py` draws them."""

import random
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spgg.errors import SpggError
from spgg.model import random_networks, streams

# Users are told if the mean degree is further than this share from the one that they asked for.
NOTICEABLE_DIFFERENCE = 0.02


@dataclass(frozen=True)
class Generator:
    """One kind of random network."""

    # Takes the agents, the mean degree, the rewiring probability and a source of chance. Returns edges [edges, 2].
    build: Callable[[int, float, float, random.Random], np.ndarray]
    # Whether there is such a network with these agents and this degree, and the same condition in words.
    can_build: Callable[[int, float], bool]
    needs: str
    # What `checksum` gave when stored runs were made.
    known_checksum: int
    is_regular: bool = False
    # The mean degree that these agents and this degree really give, and why it can differ from the degree.
    mean_degree: Callable[[int, float], float] = lambda agents, degree: degree
    why_degree_differs: str = ""

    def checksum(self) -> int:
        """Return the checksum of one small network, which changes if Python comes to draw differently."""
        pairs = self.build(300, 4, 0.3, random.Random(1))
        sorted_pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        return zlib.crc32(sorted_pairs.astype("<i4").tobytes())

    @cached_property
    def is_unchanged(self) -> bool:
        """Whether a seed still gives the network that it gave in stored runs."""
        return self.checksum() == self.known_checksum

    def draw(self, agents: int, degree: float, rewiring: float, seed: int) -> np.ndarray:
        """Return the edges of the network of a run's seed, in the shape [edges, 2]."""
        if not self.is_unchanged:
            raise SpggError(
                "This Python draws other networks from a seed than earlier runs did. Use CPython 3.11, 3.12 or 3.13."
            )
        network_seed = int(streams.generator(seed, streams.GRAPH).integers(2**63))
        pairs = self.build(agents, degree, rewiring, random.Random(network_seed))
        if not len(pairs):
            raise SpggError(f"The network of seed {seed} has no edge. Raise degree or agents.")
        return pairs


def note(generator: Generator, name: str, agents: int, degree: float) -> str:
    """Return a sentence for the user if the networks called `name` miss the mean degree asked for, and else ""."""
    delivered = generator.mean_degree(agents, degree)
    if abs(delivered - degree) <= NOTICEABLE_DIFFERENCE * degree:
        return ""
    return (
        f"With {agents:,} agents and degree {degree:g}, {name} networks have a mean degree of {delivered:.4g}, "
        f"because {generator.why_degree_differs}."
    )


def _scale_free_mean_degree(agents: int, degree: float) -> float:
    """Each newcomer brings m = degree / 2 edges, and the first m agents bring none."""
    new_edges = degree / 2
    return 2 * new_edges * (agents - new_edges) / agents


def _erdos_renyi_mean_degree(agents: int, degree: float) -> float:
    """Return the expected degree of an agent, given that it has a neighbour."""
    edge_probability = degree / (agents - 1)
    alone_probability = (1 - edge_probability) ** (agents - 1)
    if alone_probability == 1:  # a degree so small that it is lost in rounding
        return 1.0
    return degree / (1 - alone_probability)


RANDOM_REGULAR = Generator(
    build=lambda agents, degree, rewiring, chance: random_networks.regular(agents, int(degree), chance),
    # Edge ends are paired at random until they fit, which for a dense graph takes for ever.
    can_build=lambda agents, degree: degree % 1 == 0 and agents * degree % 2 == 0 and degree <= agents / 2,
    needs="a whole degree of at most half the agents, and an even product of the two",
    known_checksum=0x4E30AF3C,
    is_regular=True,
)
SMALL_WORLD = Generator(
    build=lambda agents, degree, rewiring, chance: random_networks.small_world(agents, int(degree), rewiring, chance),
    can_build=lambda agents, degree: degree % 2 == 0 and degree < agents,
    needs="an even degree below the number of agents",
    known_checksum=0xDC852018,
)
SCALE_FREE = Generator(
    build=lambda agents, degree, rewiring, chance: random_networks.scale_free(agents, int(degree) // 2, chance),
    can_build=lambda agents, degree: degree % 2 == 0 and degree < agents,
    needs="an even degree below the number of agents, since each newcomer brings half that many edges",
    known_checksum=0xB3DED74B,
    mean_degree=_scale_free_mean_degree,
    why_degree_differs="the first degree / 2 agents bring no edges",
)
ERDOS_RENYI = Generator(
    build=lambda agents, degree, rewiring, chance: random_networks.erdos_renyi(agents, degree / (agents - 1), chance),
    can_build=lambda agents, degree: degree <= agents - 1,
    needs="a degree below the number of agents",
    known_checksum=0xD6F63A5C,
    mean_degree=_erdos_renyi_mean_degree,
    why_degree_differs="agents with no neighbour are left out (this is the expected value, and seeds vary)",
)
