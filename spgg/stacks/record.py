"""What is recorded of a stack's runs as they go: time series, snapshots and failures."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from spgg.stacks.stack import Stack

# The glossary is in docs/results.md.
GAME_SERIES = ("cooperation", "payoff", "punishment", "reward")
LOSS_SERIES = ("policy_loss", "value_loss", "policy_entropy")
SERIES = (*GAME_SERIES, *LOSS_SERIES)


@cache
def watched_steps(last: int) -> np.ndarray:
    """A few steps per decade, since most of the action is early. They are stored however a run is thinned."""
    return np.unique(np.r_[0, np.geomspace(1, last, 70).round().astype(int)])


def late_steps(last: int) -> int:
    """How many steps make the last tenth."""
    return max(last // 10, 1)


def padded(rows: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """One array for rows that may differ in length, as the networks of different seeds do."""
    together = np.zeros((len(rows), max(map(len, rows))), rows[0].dtype)
    for row, own in zip(together, rows, strict=True):
        row[: len(own)] = own
    return together


class History:
    def __init__(self, stack: Stack) -> None:
        self.stack, self.length, starts = stack, 0, stack.starts()
        # Cooperation is kept for every step and in full precision, since the outcomes come from it.
        self._cooperation = np.empty((len(stack), stack.common.steps + 1))
        self._chunks: dict[str, list[np.ndarray]] = {name: [] for name in SERIES[1:]}
        self._last: dict[str, np.ndarray] = {}
        self._own: dict[str, np.ndarray] = {}  # the user's series: [runs, stored steps]
        self._late: dict[str, np.ndarray] = {}  # their sum and count over the last tenth: [runs, 2]
        self.snapshots = {0: padded([np.packbits(own) for own in starts])}
        self.failures: dict[int, str] = {}  # by place in the stack
        self.steps = np.union1d(np.arange(0, stack.common.steps, stack.keep_every), watched_steps(stack.common.steps))
        first = np.array([(own.mean(), self._mean_payoff(run, own)) for run, own in enumerate(starts)])
        self.extend(first[:, :1], first[:, 1:])

    def _mean_payoff(self, run: int, strategies: np.ndarray) -> float:
        graph, game = self.stack.graphs[run], self.stack.runs[run].settings.make_game()
        table = game.mean_table(graph)
        if game.has_groups and graph.is_regular and table is not None:  # the same for every cooperator
            return table[-1] * strategies.mean()
        return float(game.payoffs(graph, strategies).mean())

    def extend(
        self,
        cooperation: np.ndarray,
        payoff: np.ndarray,
        terms: Mapping[str, np.ndarray] | None = None,
        losses: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """Add steps. Arrays are [runs, steps] of means over the agents. `terms` holds one for each reward term."""
        columns = {"cooperation": cooperation, "payoff": payoff, **(losses or {})}
        if terms is not None:
            columns["punishment"] = 0.0 - terms.get("punishment", np.zeros_like(cooperation))
            columns["reward"] = payoff + sum(terms.values())
        first, self.length = self.length, self.length + cooperation.shape[1]
        if self.length > self._cooperation.shape[1]:  # trained past its last step
            self.steps = np.r_[self.steps, self._cooperation.shape[1] : self.length]
            self._cooperation = np.pad(self._cooperation, ((0, 0), (0, self.length - self._cooperation.shape[1])))
        self._cooperation[:, first : self.length] = cooperation
        stored = self.steps[slice(*self.steps.searchsorted([first, self.length]))] - first
        for name in SERIES:
            values = columns.get(name, np.full_like(cooperation, np.nan))
            self._last[name] = values[:, -1]
            if name in self._chunks:
                self._chunks[name].append(values[:, stored].astype(np.float32))

    def note(self, run: int, step: int, values: Mapping[str, float]) -> None:
        """What `world.record` was given."""
        last = self.stack.common.steps
        for name, value in values.items() if step <= last else ():
            if name not in self._own:
                self._own[name] = np.full((len(self.stack), len(self.steps)), np.nan, np.float32)
                self._late[name] = np.zeros((len(self.stack), 2))
            if self.steps[place := self.steps.searchsorted(step)] == step:
                self._own[name][run, place] = value
            if step > last - late_steps(last) and value == value:
                self._late[name][run] += value, 1

    def late_means(self) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {name: late[:, 0] / late[:, 1] for name, late in self._late.items()}

    def keep(self, step: int, strategies: Sequence[np.ndarray] | np.ndarray) -> None:
        self.snapshots[step] = padded([np.packbits(own) for own in strategies])

    def cooperation(self) -> np.ndarray:
        """[runs, steps so far + 1]"""
        return self._cooperation[:, : self.length]

    def series(self) -> dict[str, np.ndarray]:
        """[runs, stored steps so far] for each name. NaN where nothing was measured, such as a loss at step 0."""
        self._chunks = {name: [np.concatenate(chunks, axis=1)] for name, chunks in self._chunks.items()}
        steps = self.steps[self.steps < self.length]
        cooperation = self._cooperation[:, steps]
        own = {name: values[:, : len(steps)] for name, values in self._own.items()}
        return {"cooperation": cooperation} | {name: chunks[0] for name, chunks in self._chunks.items()} | own

    def latest(self) -> dict[str, float]:
        """The last step's values, averaged over the stack."""
        return {name: float(values.mean()) for name, values in self._last.items()}

    def get_state(self) -> dict[str, np.ndarray]:
        series = self.series() | {"cooperation": self.cooperation()}
        return {f"series.{name}": series[name] for name in SERIES} | {
            "snapshot_steps": np.array(list(self.snapshots)),
            "snapshots": np.stack(list(self.snapshots.values())),
            "failed": np.array(list(self.failures), int),
            "failures": np.array(list(self.failures.values()), str),
        }

    def set_state(self, state: Mapping[str, np.ndarray]) -> None:
        self.length, self._chunks = 0, {name: [] for name in SERIES[1:]}
        self.extend(state["series.cooperation"], state["series.cooperation"])
        self._chunks = {name: [state[f"series.{name}"]] for name in SERIES[1:]}
        self.snapshots = dict(zip(state["snapshot_steps"].tolist(), state["snapshots"], strict=True))
        self.failures = dict(zip(state["failed"].tolist(), state["failures"].tolist(), strict=True))
