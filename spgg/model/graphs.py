"""Who plays with whom: periodic lattices and networks.

`Graph` is what the rest of spgg works with. A `Lattice` finds neighbours by shifting a square array, and a `Network`
keeps a list of them. A `Topology` is a kind of graph that `--graph` can name, and a new kind is a row of `GRAPHS`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from spgg.model import generators

# A user's network is labelled network:NAME#DIGEST.
USERS = "network:"
MAX_AGENTS = 2_000_000
MAX_EDGES = 10_000_000


class States(NamedTuple):
    """A table of the situations that an agent can be in, with one row for each. A "state" is a row's number.

    An agent with k neighbours defects or cooperates, and 0 to k of its neighbours cooperate, which makes 2(k + 1)
    rows. The rows are ordered by degree, then by strategy, then by cooperating neighbours.
    """

    strategy: np.ndarray  # 1 cooperates, 0 defects
    neighbours: np.ndarray  # how many of them cooperate
    degree: np.ndarray

    @classmethod
    def of(cls, degrees: Any) -> "States":
        """Return the table for a graph in which these degrees occur."""
        strategy_column = []
        neighbour_column = []
        degree_column = []
        for degree in np.asarray(degrees).tolist():
            strategy_column.append(np.repeat([0, 1], degree + 1))
            neighbour_column.append(np.tile(np.arange(degree + 1), 2))
            degree_column.append(np.full(2 * (degree + 1), degree))
        return cls(np.concatenate(strategy_column), np.concatenate(neighbour_column), np.concatenate(degree_column))

    def at(self, places: np.ndarray) -> "States":
        """Return the rows that have these numbers."""
        return States(self.strategy[places], self.neighbours[places], self.degree[places])


class Graph:
    """An undirected graph with no loop and no repeated edge, whose agents are numbered from 0."""

    shape: tuple[int, ...]  # in which users see an array with one entry per agent
    agents: int
    edges: int
    distinct_degrees: np.ndarray  # in rising order

    @property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrays `starts` and `ends`. The neighbours of agent i are `ends[starts[i] : starts[i + 1]]`."""
        raise NotImplementedError

    @property
    def degrees(self) -> np.ndarray:
        """Each agent's number of neighbours."""
        raise NotImplementedError

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        """Given one value for each agent, return for each agent the sum of its neighbours' values."""
        raise NotImplementedError

    def adjacency(self, kind: Any = np.int64) -> Any:
        """Return the adjacency matrix as a SciPy sparse array, whose entries have the NumPy type `kind`."""
        from scipy import sparse

        starts, ends = self.lists
        ones = np.ones(len(ends), kind)
        return sparse.csr_array((ones, ends, starts), shape=(self.agents, self.agents))

    @property
    def is_regular(self) -> bool:
        """Whether all agents have the same degree."""
        return len(self.distinct_degrees) == 1

    @cached_property
    def states(self) -> States:
        """The table of every situation that an agent of this graph can be in."""
        return States.of(self.distinct_degrees)

    @cached_property
    def first_states(self) -> np.ndarray:
        """For each agent, the first row of `states` that has its degree: that of a defector among defectors."""
        return np.searchsorted(self.states.degree, self.degrees).astype(np.int32)

    def states_of(self, strategies: np.ndarray) -> np.ndarray:
        """Return each agent's row in `states`, given each agent's strategy."""
        cooperates = strategies.ravel().astype(np.int32)
        # A cooperator's rows come after the degree + 1 rows of a defector.
        return self.first_states + cooperates * (self.degrees + 1) + self.neighbour_sum(cooperates)

    def strategies_in(self, states: np.ndarray, kind: Any = np.uint8) -> np.ndarray:
        """Return the strategy in each of these rows of the table of states, as the NumPy type `kind`."""
        if self.is_regular:  # a comparison is quicker than a look-up
            degree = int(self.distinct_degrees[0])
            return (states > degree).astype(kind)
        return self.states.strategy.astype(kind).take(states)

    def neighbours_in(self, states: np.ndarray, kind: Any) -> np.ndarray:
        """Return the number of cooperating neighbours in each of these rows, as the NumPy type `kind`."""
        if self.is_regular:
            degree = int(self.distinct_degrees[0])
            cooperates = self.strategies_in(states, states.dtype)
            return (states - cooperates * (degree + 1)).astype(kind)
        return self.states.neighbours.astype(kind).take(states)


class Lattice(Graph):
    """A periodic lattice of `size` by `size` agents, in which an agent's number is `row * size + column`.

    Each of the `offsets` is the step (down, right) to one neighbour. If `mirrored` is true, agents whose row + column
    is odd take the opposite steps, which is how a honeycomb fits on a square array.
    """

    def __init__(self, size: int, offsets: tuple[tuple[int, int], ...], mirrored: bool = False) -> None:
        self.size = size
        self.offsets = offsets
        self.mirrored = mirrored
        self.shape = (size, size)
        self.agents = size**2
        self.edges = self.agents * len(offsets) // 2
        self.distinct_degrees = np.array([len(offsets)])

    def _neighbour_values(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield, for each offset in turn, the value of every agent's neighbour in that direction."""
        cells = values.reshape(self.shape)
        for down, right in self.offsets:
            shifted = np.roll(cells, (-down, -right), axis=(0, 1))
            if self.mirrored:
                rows, columns = np.indices(self.shape)
                shifted_back = np.roll(cells, (down, right), axis=(0, 1))
                shifted = np.where((rows + columns) % 2, shifted_back, shifted)
            yield shifted.ravel()

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        return sum(self._neighbour_values(values), start=np.zeros(self.agents, values.dtype))

    @cached_property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.arange(self.agents, dtype=np.int32)
        ends = np.stack(list(self._neighbour_values(numbers)), axis=1).ravel()
        starts = np.arange(0, len(ends) + 1, len(self.offsets), dtype=np.int32)
        return starts, ends

    @property
    def degrees(self) -> np.ndarray:
        return np.broadcast_to(np.int32(len(self.offsets)), self.agents)


class Network(Graph):
    """A graph that is given by its edges.

    `pairs` has the shape [edges, 2], and holds each edge once, in either direction, with no loop. `agents` is needed
    only if the agents with the highest numbers may have no neighbour.
    """

    def __init__(self, pairs: np.ndarray, agents: int | None = None) -> None:
        from scipy import sparse

        self.agents = int(pairs.max()) + 1 if agents is None else agents
        self.edges = len(pairs)
        self.shape = (self.agents,)
        ones = np.ones(len(pairs), np.int8)
        one_way = sparse.csr_array((ones, (pairs[:, 0], pairs[:, 1])), shape=(self.agents, self.agents))
        both_ways = (one_way + one_way.T).sorted_indices()
        self._starts = both_ways.indptr.astype(np.int32)
        self._ends = both_ways.indices.astype(np.int32, copy=False)
        self.distinct_degrees = np.unique(self.degrees)

    @property
    def lists(self) -> tuple[np.ndarray, np.ndarray]:
        return self._starts, self._ends

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.diff(self._starts)

    def neighbour_sum(self, values: np.ndarray) -> np.ndarray:
        return self.adjacency(values.dtype) @ values


def edge_keys(pairs: np.ndarray) -> np.ndarray:
    """Return one integer for each edge, which is the same for both its directions.

    The lower node is in the upper 32 bits and the higher node in the lower 32, so keys sort as the edges would.
    """
    lower = np.minimum(pairs[:, 0], pairs[:, 1]).astype(np.int64)
    higher = np.maximum(pairs[:, 0], pairs[:, 1])
    return lower << 32 | higher


def simplified(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the directions, loops and repeats from edges of the shape [edges, 2], and the nodes left with no edge.

    Return the sorted edges, with the remaining nodes renumbered from 0, and the number that each had before.
    """
    is_loop = pairs[:, 0] == pairs[:, 1]
    keys = np.sort(edge_keys(pairs)[~is_loop])
    is_first_of_its_kind = np.diff(keys, prepend=-1) > 0
    keys = keys[is_first_of_its_kind]
    lower = (keys >> 32).astype(np.int32)
    higher = keys.astype(np.int32)  # keeps the lower 32 bits
    return without_lone_nodes(np.stack([lower, higher], axis=1))


def without_lone_nodes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Renumber the nodes that have an edge from 0. Return the edges, and the number that each node had before."""
    has_edge = np.zeros(edges.max(initial=-1) + 1, bool)
    has_edge[edges] = True
    new_numbers = has_edge.cumsum(dtype=np.int32) - 1
    return new_numbers[edges], np.flatnonzero(has_edge)


@dataclass(frozen=True)
class Topology:
    """A kind of graph. A lattice has `offsets`, a random network has a `generator`, and a user's has neither."""

    reads: tuple[str, ...] = ()  # the settings that shape it
    offsets: tuple[tuple[int, int], ...] = ()  # these two are explained in `Lattice`
    mirrored: bool = False
    generator: generators.Generator | None = None

    @property
    def is_lattice(self) -> bool:
        return bool(self.offsets)


# Steps to a neighbour, as (down, right). Their order is the order of an agent's neighbours, on which runs depend.
_UP, _DOWN, _LEFT, _RIGHT = (-1, 0), (1, 0), (0, -1), (0, 1)
_UP_LEFT, _UP_RIGHT, _DOWN_LEFT, _DOWN_RIGHT = (-1, -1), (-1, 1), (1, -1), (1, 1)

SQUARE = Topology(("size",), (_UP, _DOWN, _LEFT, _RIGHT))
GRAPHS = {
    "square": SQUARE,
    "moore": Topology(("size",), (*SQUARE.offsets, _UP_LEFT, _UP_RIGHT, _DOWN_LEFT, _DOWN_RIGHT)),
    "triangular": Topology(("size",), (*SQUARE.offsets, _UP_RIGHT, _DOWN_LEFT)),
    "honeycomb": Topology(("size",), (_DOWN, _LEFT, _RIGHT), mirrored=True),  # laid out as a brick wall
    "random-regular": Topology(("agents", "degree"), generator=generators.RANDOM_REGULAR),
    "small-world": Topology(("agents", "degree", "rewiring"), generator=generators.SMALL_WORLD),
    "scale-free": Topology(("agents", "degree"), generator=generators.SCALE_FREE),
    "erdos-renyi": Topology(("agents", "degree"), generator=generators.ERDOS_RENYI),
}


def topology(name: str) -> Topology:
    """Return the kind of graph that a value of the setting `graph` stands for."""
    return Topology() if name.startswith(USERS) else GRAPHS[name]


@lru_cache(maxsize=4)
def lattice(name: str, size: int) -> Lattice:
    """Return the lattice of this name and side. Runs share it, so that its neighbours are listed only once."""
    return Lattice(size, GRAPHS[name].offsets, GRAPHS[name].mirrored)
