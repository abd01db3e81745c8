"""A network of the user's, as runs and result folders hold it."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spgg.model import graphs
from spgg.model.settings import digest


@dataclass(frozen=True, eq=False)
class UserNetwork:
    """Nodes are sorted by name, and edges by their nodes, so equal content gives equal runs from any kind of file."""

    name: str
    pairs: np.ndarray
    nodes: bytes  # their names, as a JSON list
    note: str = ""  # for the terminal: how it was read, and what was dropped

    @cached_property
    def label(self) -> str:
        return f"{graphs.USERS}{self.name}#{digest(self.nodes + self.pairs.astype('<i4').tobytes())}"

    @cached_property
    def graph(self) -> graphs.Network:
        return graphs.Network(self.pairs)

    @cached_property
    def agents(self) -> int:
        return int(self.pairs.max()) + 1

    @property
    def names(self) -> list[Any]:
        return json.loads(self.nodes)

    @property
    def files(self) -> dict[str, bytes]:
        content = io.BytesIO()
        np.savez(content, name=self.name, pairs=self.pairs, nodes=np.frombuffer(self.nodes, np.uint8))
        return {"network.npz": content.getvalue()}

    @classmethod
    def stored(cls, file: Any) -> "UserNetwork":
        with np.load(file) as saved:
            return cls(str(saved["name"]), saved["pairs"], saved["nodes"].tobytes())
