"""Pictures with one mark per agent. Each draws a graph so that neighbours touch, or are joined by a line."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from spgg.model.graphs import Graph, Lattice

from . import style

MOST_PIXELS = 500
MOST_TILES = 40  # a side. Beyond that a tile's shape would not show
MOST_NODES = 400


class Canvas:
    """Square pixels: the square and Moore lattices."""

    note = ""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Every n-th cell of a large lattice. An odd n keeps a checkerboard a checkerboard."""
        stride = (self.graph.shape[0] - 1) // MOST_PIXELS + 1 | 1
        return values.reshape(self.graph.shape)[::stride, ::stride].copy()

    def draw(self, axes: Axes, shown: np.ndarray, **colours: Any) -> Any:
        """Returns an artist whose `set_array` takes other values."""
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_visible(True)
        return axes.imshow(shown, interpolation="none", **colours)


class _Ranks(Canvas):
    """A large network, as pixels in the order of degree."""

    note = " The network is too large to draw, so each agent is a pixel, row by row from the highest degree down."

    def shown(self, values: np.ndarray) -> np.ndarray:
        side = min(int(self.graph.agents**0.5), MOST_PIXELS)
        order = np.argsort(-self.graph.degrees, kind="stable")
        return values.ravel()[order[np.linspace(0, len(order) - 1, side**2).astype(int)]].reshape(side, side)


class _Tiles(Canvas):
    """Hexagons where an agent has six neighbours, and triangles where it has three."""

    def __init__(self, graph: Lattice) -> None:
        super().__init__(graph)
        self._side = side = min(graph.size, MOST_TILES)
        self.note = f" A patch of {side}×{side} agents is shown." * (side < graph.size)
        self._rows, columns = np.indices((side, side)).reshape(2, -1)
        if graph.mirrored:
            up = np.where((self._rows + columns) % 2, -1, 1)[:, None]
            self._corners = np.stack(
                [columns[:, None] + [-1, 1, 0], 3**0.5 * (self._rows[:, None] + up * [0.5, 0.5, -0.5])], 2
            )
            self._columns = columns
        else:  # each row lies half a cell further right than the one above, and wraps round
            angles = np.pi / 3 * np.arange(6)
            middles = np.stack([columns + self._rows % 2 / 2, self._rows * 3**0.5 / 2], 1)
            self._corners = middles[:, None] + np.stack([np.sin(angles), np.cos(angles)], 1) / 3**0.5
            self._columns = (columns - self._rows // 2) % graph.size
        self._top = (graph.size - side) // 4 * 2  # around the middle, where the two halves of a start meet

    def shown(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.graph.shape)[self._top + self._rows, self._columns]

    def draw(self, axes: Axes, shown: np.ndarray, **colours: Any) -> Any:
        limits = colours.pop("vmin"), colours.pop("vmax")
        tiles = PolyCollection(
            list(self._corners), array=shown, clim=limits, edgecolors="#888888", linewidths=4 / self._side, **colours
        )
        axes.add_collection(tiles)
        (left, top), (right, bottom) = self._corners.min((0, 1)), self._corners.max((0, 1))
        axes.set(xticks=[], yticks=[], xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.spines[:].set_visible(False)
        return tiles


class _Nodes(Canvas):
    note = " A node's area grows with its degree."

    def __init__(self, graph: Graph) -> None:
        import networkx

        super().__init__(graph)
        self._pairs = np.stack(graph.adjacency().nonzero(), axis=1)
        places = networkx.spring_layout(networkx.from_scipy_sparse_array(graph.adjacency()), seed=0)
        self._places = np.array([places[agent] for agent in range(graph.agents)])

    def shown(self, values: np.ndarray) -> np.ndarray:
        return values

    def draw(self, axes: Axes, shown: np.ndarray, **colours: Any) -> Any:
        axes.add_collection(LineCollection(list(self._places[self._pairs]), colors="#BBBBBB", linewidths=0.3, zorder=1))
        width = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        sizes = 400 * width**2 / max(self.graph.agents, 40) * (self.graph.degrees / self.graph.degrees.mean()) ** 0.7
        axes.set(xticks=[], yticks=[], aspect="equal")
        axes.spines[:].set_visible(False)
        return axes.scatter(
            self._places[:, 0],
            self._places[:, 1],
            sizes,
            shown,
            edgecolors=style.GREY,
            linewidths=0.4,
            zorder=2,
            **colours,
        )


def canvas(graph: Graph) -> Canvas:
    if isinstance(graph, Lattice):
        return _Tiles(graph) if len(graph.offsets) in (3, 6) else Canvas(graph)
    return _Nodes(graph) if graph.agents <= MOST_NODES else _Ranks(graph)
