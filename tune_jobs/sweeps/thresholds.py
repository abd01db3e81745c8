"""`spgg threshold`: a search for each combination of the settings. Each round of them all is one Tune experiment."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spgg.errors import SpggError
from spgg.inputs.aliases import Aliases
from spgg.inputs.grid import Grid
from spgg.model.settings import MAX_SEED, Run, Settings
from spgg.model.starts import ANY_SEED, WarmStart
from spgg.model.values import finite_number
from spgg.store.results import load
from tune_jobs import analyses
from tune_jobs.sweeps import PRECISION, jobs, study_files
from tune_jobs.sweeps.sweep import Sweep

RANGE = "2:6"
FINEST = 0.001
MOST_SEARCHES = 1000


@dataclass(frozen=True)
class Searches:
    grid: Grid  # r has the two ends of the range
    precision: float

    @classmethod
    def of(cls, given: Mapping[str, Any], base: Path = Path(), places: Mapping[str, str] | None = None) -> "Searches":
        given = {"r": RANGE} | dict(given)
        precision = finite_number("precision", given.pop("precision", PRECISION))
        if precision < FINEST:
            raise SpggError(f"precision cannot be {precision:g}. Give at least {FINEST}.")
        if "seeds" in given:
            raise SpggError("A threshold search chooses its own number of seeds. Give precision in place of seeds.")
        r = given["r"]
        ends = r.split(":") if isinstance(r, str) and r.count(":") == 1 else r
        grid = Grid.of(given | {"r": ends, "seeds": 1}, base, places)
        values = grid.values["r"]
        if values[-1] - values[0] < FINEST:
            raise SpggError(f"r cannot be {r}. Give the range to search, from low to high, such as {RANGE}.")
        if any(isinstance(content, WarmStart) and ANY_SEED not in content.weights for content in grid.inputs.values()):
            raise SpggError(
                "A search uses many seeds, so its warm start must be one policy. Choose it with DIR@seed=N."
            )
        if grid.seeds.start > MAX_SEED - 10**6:
            raise SpggError(f"first_seed cannot be {grid.seeds.start} in a search. Give at most {MAX_SEED - 10**6:,}.")
        searches = cls(Grid(grid.values | {"r": [values[0], values[-1]]}, grid.seeds, grid.inputs), precision)
        if len(searches.points) > MOST_SEARCHES:
            raise SpggError(
                f"These settings make {len(searches.points):,} searches. Ask for {MOST_SEARCHES:,} at most."
            )
        return searches

    @property
    def points(self) -> list[Settings]:
        return [point for point in self.grid.points if point.r == self.grid.values["r"][0]]

    def portable(self, folder: Path) -> dict[str, Any]:
        values = study_files.portable(self.grid, folder)
        return {name: value for name, value in values.items() if name != "seeds"} | {"precision": self.precision}


class _Running:
    """One search. Its choices follow from its results alone, so running it again finds its runs stored."""

    def __init__(self, point: Settings, searches: Searches, as_stored: Aliases) -> None:
        self.point, self._seed = as_stored(Run(point, 0)).settings, searches.grid.seeds.start
        low, high = searches.grid.values["r"]
        self._search = analyses.search.Search(low, high, searches.precision)
        self._rounds = self._search.rounds()
        self.wanted: dict[float, list[Run]] = {}
        self.found: dict[str, Any] = {}
        self._ask(None)

    def _ask(self, outcomes: Any) -> None:
        self.wanted = {}
        try:
            counts = self._rounds.send(outcomes)
        except StopIteration as end:
            self.found = {name: None if value != value else value for name, value in end.value._asdict().items()}
            return
        for r, count in counts.items():
            point = self.point.but(r=r)
            self.wanted[r] = [Run(point, seed) for seed in range(self._seed, self._seed + count)]
            self._seed += count

    def advance(self, finals: pd.Series) -> None:
        outcomes = {r: finals.reindex([run.id for run in runs]).to_numpy() for r, runs in self.wanted.items()}
        if any(math.isnan(values.sum()) for values in outcomes.values()):
            self.wanted, self.found = {}, {"runs": self._search.runs, "note": "stopped: some runs failed"}
        else:
            self._ask(outcomes)

    def record(self) -> dict[str, Any]:
        return {"settings": {n: value for n, value in self.point.columns().items() if n != "r"}, "found": self.found}


def find(job: jobs.Job, every: Sequence[Searches]) -> pd.DataFrame:
    grids = [searches.grid for searches in every]
    with Sweep.open(job.out, grids, job.request, job.console, job.command) as sweep:
        found: list[dict[str, Any]] = []
        sweep.describe([searches.portable(job.out) for searches in every], "threshold", {"thresholds": found})
        running = [_Running(point, searches, sweep.as_stored) for searches in every for point in searches.points]
        job.console.say(f"Searching for {jobs.counted(len(running), 'threshold')}, to ±{every[0].precision:g} at 95%")
        jobs.announce(job.console, grids)
        while active := [search for search in running if search.wanted]:
            sweep.run(list({run.id: run for s in active for own in s.wanted.values() for run in own}.values()))
            finals = load(job.out).runs.set_index("run")["final_cooperation"]
            for search in active:
                search.advance(finals)
        found += [search.record() for search in running]
        report = analyses.report.write(sweep.finish())
    table, terminal = analyses.report.threshold_table(found), analyses.terminal
    job.console.say("\n" + terminal.describe(report, gist=terminal.table(analyses.tables.thresholds(table))))
    jobs.check_failures(sweep.failures, job.out)
    return table
