"""TensorBoard events: one named run per grid point, with its mean over the seeds against steps. And some pictures.

Tune's own logger would write one anonymous run per stack, and its hyperparameters only at the end.
"""

import json
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spgg.model.settings import Settings
from spgg.stacks.news import Curves, News
from spgg.stacks.record import SERIES, watched_steps
from spgg.stacks.stack import Stack
from spgg.store.files import write_atomically, writing
from spgg.store.results import Results
from tune_jobs.sweeps import tensorboard_events

# TensorBoard's page crawls beyond this many runs.
MOST_POINTS = 2000
MOST_WATCHED = 12
FRAMES = 10  # all that TensorBoard shows of a run


def run_name(point: Settings) -> str:
    """Users' file names are part of a description, so the name is reduced to characters that any disk takes."""
    described = point.describe()
    name = re.sub(r"[^\w=.+ -]", "_", described, flags=re.ASCII)
    return name if name == described and len(name) <= 150 else f"{name[:150]} {point.id}"


class TensorBoardWriter:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "tensorboard"
        try:  # by grid point: the number of runs behind its finished curves, or 0
            self._runs: dict[str, int] = dict(json.loads((self.path / "points.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            self._runs = {}
        self._live: dict[str, tuple[int, Path, int]] = {}  # the trial that feeds a point, its file and last step
        self._films: dict[str, Path] = {}

    def _open(self, name: str, content: bytes = b"") -> Path:
        """A new file for this run of TensorBoard's, in place of any earlier one."""
        file = self.path / name / f"events.out.tfevents.{time.time():.6f}.spgg"
        with writing(file):
            file.parent.mkdir(parents=True, exist_ok=True)
            for old in file.parent.glob("events.out.tfevents.*.spgg"):
                old.unlink()
            file.write_bytes(tensorboard_events.opening() + content)
        return file

    def _begin(self, point: Settings) -> Path | None:
        if point.id not in self._runs and len(self._runs) >= MOST_POINTS:
            return None
        self._runs[point.id] = 0
        return self._open(run_name(point), tensorboard_events.settings(point))

    def watching(self, stacks: list[Stack]) -> list[Stack]:
        """The same stacks, with one run marked at each of a few grid points, spread over the sweep."""
        firsts: dict[str, tuple[int, int]] = {}
        for index, stack in enumerate(stacks):
            for place, run in enumerate(stack.runs if stack.common.topology.is_lattice else ()):
                firsts.setdefault(run.settings.id, (index, place))
        count = min(len(firsts), max(MOST_WATCHED - len(list(self.path.glob("pictures/*"))), 0))
        stacks, places = list(stacks), list(firsts.values())
        for index, place in (places[(2 * at + 1) * len(places) // (2 * count)] for at in range(count)):
            frames = frozenset(
                [0, *np.geomspace(1, stacks[index].common.steps, FRAMES - 1).round().astype(int).tolist()]
            )
            stacks[index] = replace(stacks[index], frames=frames, watched=(*stacks[index].watched, place))
        return stacks

    def show(self, figures: Iterable[Path]) -> None:
        """The report's main figures."""
        if content := b"".join(
            tensorboard_events.image(f"report/{file.stem}", 0, file.read_bytes()) for file in figures
        ):
            self._open("report", content)

    def _append(self, point: Settings, file: Path, curves: Curves) -> None:
        with writing(file), file.open("ab") as events:
            events.write(tensorboard_events.scalars(curves))
        if curves.steps[-1] == point.steps:
            self._runs[point.id] = curves.runs

    def update(self, trial: int, points: Mapping[str, Settings], news: News) -> None:
        """While a sweep runs, a point shows the seeds of the first trial that reports it."""
        for name, frames in news.pictures.items():
            if 0 in frames:
                self._films[name] = self._open(f"pictures/{run_name(points[name])}")
            with writing(self._films[name]), self._films[name].open("ab") as events:
                events.writelines(tensorboard_events.lattice(step, cells) for step, cells in frames.items())
        for name, curves in news.curves.items():
            if name not in self._live and (begun := self._begin(points[name])):
                self._live[name] = trial, begun, -1
            owner, file, last = self._live.get(name, (None, self.path, 0))
            fresh = curves.steps > last  # a trial that is tried again repeats itself
            if owner == trial and fresh.any():
                means = {series: values[fresh] for series, values in curves.means.items()}
                self._append(points[name], file, Curves(curves.runs, curves.steps[fresh], means))
                self._live[name] = trial, file, curves.steps[-1]

    def finish(self, results: Results, failed: Iterable[str]) -> None:
        """Rewrite each point whose curves do not cover exactly its stored runs."""
        self._runs |= {point: 0 for point in failed if point in self._runs}
        counts = results.runs["point"].value_counts(sort=False)
        stale = [point for point, count in counts.items() if self._runs.get(point, count) != count]
        stale += [point for point in counts.index if point not in self._runs][: MOST_POINTS - len(self._runs)]
        runs = results.runs[results.runs["point"].isin(stale)]
        point_of = dict(zip(runs["run"], runs["point"], strict=True))
        sums: dict[str, Any] = {}
        names = [*SERIES, *results.recorded]
        for run, series in results.each_series(runs, names):
            places = series["step"].searchsorted(watched_steps(series["step"][-1]))
            sums[point_of[run]] = sums.get(point_of[run], 0) + np.stack([series[name][places] for name in names])
        for run in runs.drop_duplicates("point")["run"]:
            point, name = results.settings(run), point_of[run]
            if file := self._begin(point):
                means = dict(zip(names, sums[name] / counts[name], strict=True))
                self._append(point, file, Curves(int(counts[name]), watched_steps(point.steps), means))
        write_atomically(self.path / "points.json", json.dumps(self._runs).encode())
