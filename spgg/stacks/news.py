"""What a trial reports of a stack: thinned curves and pictures for watching, and at the end its files."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spgg.stacks.record import History, watched_steps
from spgg.stacks.stack import Stack

MOST_PIXELS = 200


class Curves(NamedTuple):
    """A grid point's mean over `runs` runs."""

    runs: int
    steps: np.ndarray
    means: dict[str, np.ndarray]


@dataclass
class News:
    progress: float = 0.0
    curves: dict[str, Curves] = field(default_factory=dict)
    pictures: dict[str, dict[int, np.ndarray]] = field(default_factory=dict)  # by grid point and step
    notice: str = ""  # for the terminal
    # These come with the last report only, so that a trial that is tried again has stored nothing.
    files: list[dict[str, bytes]] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # by run id
    device: str = "cpu"
    seconds: float = 0.0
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


def pictures(stack: Stack, history: History, after: int) -> dict[str, dict[int, np.ndarray]]:
    """Of the watched runs. A large lattice shows every n-th cell, and an odd n keeps a checkerboard one."""
    size, steps = stack.common.size, [step for step in history.snapshots if step > after and step in stack.frames]
    stride = (size - 1) // MOST_PIXELS + 1 | 1
    return {
        stack.runs[run].settings.id: {
            step: np.unpackbits(history.snapshots[step][run], count=size**2)
            .reshape(size, size)[::stride, ::stride]
            .copy()
            for step in steps
        }
        for run in stack.watched
    }
