"""Time series thinned for watching: a few steps per decade, since most of the action is early."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spgg.stacks.record import History, watched_steps
from spgg.stacks.stack import Stack


class Curves(NamedTuple):
    """A grid point's mean over `runs` runs."""

    runs: int
    steps: np.ndarray
    means: dict[str, np.ndarray]


@dataclass
class News:
    """One report of a trial. It is no dict, so that Tune neither flattens nor logs it."""

    progress: float = 0.0
    curves: dict[str, Curves] = field(default_factory=dict)
    # These come with the last report only, so that a trial that is tried again has stored nothing.
    files: list[dict[str, bytes]] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # by run id
    done: bool = False


def of_stack(stack: Stack, history: History, after: int) -> dict[str, Curves]:
    """By grid point, for the steps recorded since `after`."""
    series, steps = history.series(), watched_steps(stack.common.steps)
    steps = steps[(steps > after) & (steps < history.length)]
    values = {name: own[:, history.steps.searchsorted(steps)] for name, own in series.items()}
    members: dict[str, list[int]] = {}
    for index, run in enumerate(stack.runs):
        members.setdefault(run.settings.id, []).append(index)
    return {
        point: Curves(len(own), steps, {name: rows[own].mean(axis=0) for name, rows in values.items()})
        for point, own in members.items()
    }
