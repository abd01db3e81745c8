"""Who plays with whom: periodic lattices and networks. A new kind is a row of `GRAPHS`."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from spgg.model import generators

# A network of the user's is labelled network:NAME#DIGEST.
USERS = "network:"
MAX_AGENTS, MAX_EDGES = 2_000_000, 10_000_000


class States(NamedTuple):
    """All that an agent can see of its surroundings. Ordered by degree, then strategy, then neighbours."""

    strategy: np.ndarray
    neighbours: np.ndarray  # that cooperate
    degree: np.ndarray

    @classmethod
    def of(cls, degrees: Any) -> "States":
        parts = [(*np.divmod(np.arange(2 * k + 2), k + 1), np.full(2 * k + 2, k)) for k in np.asarray(degrees).tolist()]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, places: np.ndarray) -> "States":
        return States(*(column[places] for column in self))


class Graph:
    """Undirected and simple, and every agent has a neighbour. Agent i's are `ends[starts[i] : starts[i + 1]]`."""

    shape: tuple[int, ...]  # in which users see an array with one entry per agent
    agents: int
    edges: int
    distinct_degrees: np.ndarray

    @property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        """`starts` and `ends`."""
        raise NotImplementedError

    @property
    def degrees(self) -> np.ndarray:
        raise NotImplementedError

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def adjacency(self, kind: Any = np.int64) -> Any:
        from scipy import sparse

        starts, ends = self.lists
        return sparse.csr_array((np.ones(len(ends), kind), ends, starts), (self.agents,) * 2)

    @property
    def is_regular(self) -> bool:
        return len(self.distinct_degrees) == 1

    @cached_property
    def states(self) -> States:
        return States.of(self.distinct_degrees)

    @cached_property
    def first_states(self) -> np.ndarray:
        """Each agent's state as a defector among defectors."""
        return np.searchsorted(self.states.degree, self.degrees).astype(np.int32)

    def states_of(self, strategies: np.ndarray) -> np.ndarray:
        """Each agent's place in `states`."""
        own = strategies.ravel().astype(np.int32)
        return self.first_states + own * (self.degrees + 1) + self.neighbour_sum(own)

    def strategies_in(self, states: np.ndarray, kind: Any = np.uint8) -> np.ndarray:
        """The inverse of `states_of`."""
        if self.is_regular:
            return (states > int(self.distinct_degrees[0])).astype(kind)
        return self.states.strategy.astype(kind).take(states)

    def neighbours_in(self, states: np.ndarray, kind: Any) -> np.ndarray:
        if self.is_regular:
            return (states - self.strategies_in(states, states.dtype) * (int(self.distinct_degrees[0]) + 1)).astype(
                kind
            )
        return self.states.neighbours.astype(kind).take(states)


class Lattice(Graph):
    """Agent `row * size + column`. `offsets` are (down, right); where row + column is odd, `mirrored` negates them."""

    def __init__(self, size: int, offsets: tuple[tuple[int, int], ...], mirrored: bool = False) -> None:
        self.size, self.offsets, self.mirrored = size, offsets, mirrored
        self.shape, self.agents, self.edges = (size, size), size**2, size**2 * len(offsets) // 2
        self.distinct_degrees = np.array([len(offsets)])

    def _around(self, values: np.ndarray) -> Any:
        cells = values.reshape(self.shape)
        for down, right in self.offsets:
            there = np.roll(cells, (-down, -right), (0, 1))
            if self.mirrored:
                there = np.where(np.indices(self.shape).sum(0) % 2, np.roll(cells, (down, right), (0, 1)), there)
            yield there.ravel()

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        return sum(self._around(values), np.zeros(self.agents, values.dtype))

    @cached_property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.stack(list(self._around(np.arange(self.agents, dtype=np.int32))), axis=1).ravel()
        return np.arange(0, len(ends) + 1, len(self.offsets), dtype=np.int32), ends

    @property
    def degrees(self) -> np.ndarray:
        return np.broadcast_to(np.int32(len(self.offsets)), self.agents)


class Network(Graph):
    def __init__(self, pairs: np.ndarray) -> None:
        """`pairs` is [edges, 2] of the numbers 0, 1, 2…, as `simplified` leaves them."""
        from scipy import sparse

        self.agents, self.edges = int(pairs.max()) + 1, len(pairs)
        self.shape = (self.agents,)
        half = sparse.csr_array((np.ones(len(pairs), np.int8), (pairs[:, 0], pairs[:, 1])), (self.agents,) * 2)
        whole = (half + half.T).sorted_indices()
        self._lists = whole.indptr.astype(np.int32), whole.indices.astype(np.int32, copy=False)
        self.distinct_degrees = np.unique(self.degrees)

    @property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        return self._lists

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.diff(self._lists[0])

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        return self.adjacency(values.dtype) @ values


def simplified(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted edges with no direction, loop or repeat, renumbered over the nodes that have any. And those nodes."""
    low, high = np.minimum(*pairs.T).astype(np.int64), np.maximum(*pairs.T)
    keys = np.sort((low << 32 | high)[low != high])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    edges = np.stack([(keys >> 32).astype(np.int32), keys.astype(np.int32)], axis=1)
    used = np.zeros(edges.max(initial=-1) + 1, bool)
    used[edges] = True
    return (used.cumsum(dtype=np.int32) - 1)[edges], np.flatnonzero(used)


@dataclass(frozen=True)
class Topology:
    """A kind of graph: a lattice with these offsets, a generated network, or with neither the user's own."""

    reads: tuple[str, ...] = ()
    offsets: tuple[tuple[int, int], ...] = ()
    mirrored: bool = False
    generator: generators.Generator | None = None

    @property
    def is_lattice(self) -> bool:
        return bool(self.offsets)


_CROSS = ((-1, 0), (1, 0), (0, -1), (0, 1))
_SIZE, _COUNTS = ("size",), ("agents", "degree")
SQUARE = Topology(_SIZE, _CROSS)
GRAPHS = {
    "square": SQUARE,
    "moore": Topology(_SIZE, (*_CROSS, (-1, -1), (-1, 1), (1, -1), (1, 1))),
    "triangular": Topology(_SIZE, (*_CROSS, (-1, 1), (1, -1))),
    "honeycomb": Topology(_SIZE, _CROSS[1:], mirrored=True),  # as a brick wall
    "random-regular": Topology(_COUNTS, generator=generators.RANDOM_REGULAR),
    "small-world": Topology((*_COUNTS, "rewiring"), generator=generators.SMALL_WORLD),
    "scale-free": Topology(_COUNTS, generator=generators.SCALE_FREE),
    "erdos-renyi": Topology(_COUNTS, generator=generators.ERDOS_RENYI),
}


def topology(name: str) -> Topology:
    return Topology() if name.startswith(USERS) else GRAPHS[name]


@lru_cache(maxsize=4)
def lattice(name: str, size: int) -> Lattice:
    return Lattice(size, GRAPHS[name].offsets, GRAPHS[name].mirrored)


def generated(generator: generators.Generator, agents: int, degree: float, rewiring: float, seed: int) -> Network:
    return Network(simplified(generator.draw(agents, degree, rewiring, seed))[0])
