"""What is recorded of a stack's runs as they go: time series, snapshots and failures."""

from collections.abc import Mapping

import numpy as np

from spgg.model import games
from spgg.stacks.stack import Stack

# The glossary is in docs/results.md.
GAME_SERIES = ("cooperation", "payoff", "punishment", "reward")
LOSS_SERIES = ("policy_loss", "value_loss", "policy_entropy")
SERIES = (*GAME_SERIES, *LOSS_SERIES)


class History:
    def __init__(self, stack: Stack, strategies: np.ndarray) -> None:
        self._rates = games.payoff_per_cooperator(stack.each("r"), stack.each("own_group_weight"))
        self._chunks: dict[str, list[np.ndarray]] = {name: [] for name in SERIES}
        self.snapshots: dict[int, np.ndarray] = {}  # by step: [runs, packed bits]
        self.failures: dict[int, str] = {}  # by place in the stack
        self.extend(strategies.reshape(len(stack), -1).mean(axis=1, keepdims=True))
        self.keep(0, strategies)

    def extend(
        self,
        cooperation: np.ndarray,
        terms: Mapping[str, np.ndarray] | None = None,
        losses: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """Add steps. Arrays are [runs, steps], and `terms` holds each reward term's mean over the agents."""
        columns = {"payoff": self._rates[:, None] * cooperation, **(losses or {})}
        if terms is not None:
            columns["punishment"] = 0.0 - terms.get("punishment", np.zeros_like(cooperation))
            columns["reward"] = columns["payoff"] + sum(terms.values())
        self._chunks["cooperation"].append(cooperation)  # kept in full precision: it is a count
        for name in SERIES[1:]:
            self._chunks[name].append(columns.get(name, np.full_like(cooperation, np.nan)).astype(np.float32))

    def keep(self, step: int, strategies: np.ndarray) -> None:
        self.snapshots[step] = np.packbits(strategies.reshape(len(strategies), -1), axis=1)

    def series(self) -> dict[str, np.ndarray]:
        """[runs, steps + 1] for each name. NaN where nothing was measured, such as a loss at step 0."""
        self._chunks = {name: [np.concatenate(chunks, axis=1)] for name, chunks in self._chunks.items()}
        return {name: chunks[0] for name, chunks in self._chunks.items()}

    def latest(self) -> dict[str, float]:
        """The last step's values, averaged over the stack."""
        return {name: float(chunks[-1][:, -1].mean()) for name, chunks in self._chunks.items()}

    def get_state(self) -> dict[str, np.ndarray]:
        return {f"series.{name}": values for name, values in self.series().items()} | {
            "snapshot_steps": np.array(list(self.snapshots)),
            "snapshots": np.stack(list(self.snapshots.values())),
            "failed": np.array(list(self.failures), int),
            "failures": np.array(list(self.failures.values()), str),
        }

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        self._chunks = {name: [state[f"series.{name}"]] for name in SERIES}
        self.snapshots = dict(zip(state["snapshot_steps"].tolist(), state["snapshots"], strict=True))
        self.failures = dict(zip(state["failed"].tolist(), state["failures"].tolist(), strict=True))
