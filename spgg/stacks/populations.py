"""The agents of a stack's runs, each run stepped under its own shared policy.

Agents with the same state share a *row*: one observation, and one chance of cooperating.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from torch import Tensor


class Populations(Protocol):
    agents: np.ndarray  # of each run
    keys: np.ndarray  # of their random streams

    def place(self, strategies: Sequence[np.ndarray] | np.ndarray) -> None: ...

    def strategies(self) -> np.ndarray:
        """[runs, agents], on the host."""

    def observe(self) -> Tensor:
        """[runs, rows, features]"""

    def row_states(self) -> np.ndarray | None:
        """[runs, rows]: each row's place in `Graph.states`. None where the rows are all the states."""

    def rows(self) -> Tensor:
        """[runs, agents]"""

    def payoffs(self) -> Tensor:
        """[runs, agents]"""

    def advance(self, probabilities: Tensor, step: int) -> Any:
        """Let each agent cooperate with its row's chance. Returns their moves, pooled."""

    def tally(self) -> Tensor:
        """What `means` needs to know of the present step. It stays on the device."""

    def means(self, tallies: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """Cooperation and payoff [runs, steps], from tallies stacked on axis 1."""
