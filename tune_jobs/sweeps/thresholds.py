"""`spgg threshold`: a search for each combination of the settings. Each round of them all is one Tune experiment."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from spgg.errors import SpggError, suggest
from spgg.inputs import choices
from spgg.inputs.aliases import Aliases
from spgg.inputs.grid import Grid
from spgg.model.games import GAMES
from spgg.model.settings import DEFAULTS, FIELDS, MAX_SEED, OURS, OWN, Run, Settings, column
from spgg.model.starts import ANY_SEED, WarmStart
from spgg.model.values import finite_number
from spgg.store import columns
from tune_jobs import analyses
from tune_jobs.sweeps import PRECISION, jobs, study_files
from tune_jobs.sweeps.output import counted
from tune_jobs.sweeps.sweep import Sweep

FINEST = 0.001
MOST_SEARCHES = 1000


def _along(given: dict[str, Any]) -> tuple[str, Any]:
    """The name to search along, and its range. By default these are the game's."""
    named = choices.values("game", choices.take(dict(given), "game", DEFAULTS["game"]), Path(), {})
    spans = {GAMES[game].main: GAMES[game].span for game in named}
    own = [name for function in choices.functions(given) for name in function.parameters]
    along = str(choices.take(given, "along", "") or "").lstrip("-").replace("-", "_")
    if not along:
        if len(spans) > 1:
            raise SpggError(f"These games have different main settings: {' and '.join(spans)}. Search them one by one.")
        along = OURS * (next(iter(spans)) in own) + next(iter(spans))
    numeric = [name for name in FIELDS if isinstance(DEFAULTS[name], float)]
    if along not in own and along.removeprefix(OURS) not in numeric:
        remedy = "It takes no fractions: use `spgg run`." if along in FIELDS else suggest(along, [*numeric, *own])
        raise SpggError(f"A search cannot go along {along}. {remedy}")
    if (span := given.get(along, spans.get(along.removeprefix(OURS)))) is None:
        raise SpggError(f"A search along {along} needs its range. Give it as LOW:HIGH, such as 0:1.")
    return along, span


@dataclass(frozen=True)
class Searches:
    grid: Grid  # `along` has the two ends of the range
    along: str  # a column
    level: float
    precision: float

    @classmethod
    def of(cls, given: Mapping[str, Any], base: Path = Path(), places: Mapping[str, str] | None = None) -> "Searches":
        given = choices.with_code(given, base, places or {})
        precision = finite_number("precision", given.pop("precision", PRECISION))
        if precision < FINEST:
            raise SpggError(f"precision cannot be {precision:g}. Give at least {FINEST}.")
        if not 0.001 <= (level := finite_number("level", choices.take(given, "level", 0.5))) <= 0.999:
            raise SpggError(f"level cannot be {level:g}. Give a share of cooperators from 0.001 to 0.999.")
        if "seeds" in given:
            raise SpggError("A threshold search chooses its own number of seeds. Give precision in place of seeds.")
        name, span = _along(given)
        ends = span.split(":") if isinstance(span, str) and span.count(":") == 1 else span
        grid = Grid.of(given | {name: ends, "seeds": 1}, base, places)
        along = column(name) if name in grid.parameters else name.removeprefix(OURS)
        values = grid.values[along]
        if values[-1] - values[0] < FINEST:
            raise SpggError(f"{name} cannot be {span}. Give the range to search, from low to high, such as 2:6.")
        if any(isinstance(content, WarmStart) and ANY_SEED not in content.weights for content in grid.inputs.values()):
            raise SpggError(
                "A search uses many seeds, so its warm start must be one policy. Choose it with DIR@seed=N."
            )
        if grid.seeds.start > MAX_SEED - 10**6:
            raise SpggError(f"first_seed cannot be {grid.seeds.start} in a search. Give at most {MAX_SEED - 10**6:,}.")
        searches = cls(replace(grid, values=grid.values | {along: [values[0], values[-1]]}), along, level, precision)
        if len(searches.curves) > MOST_SEARCHES:
            raise SpggError(
                f"These settings make {len(searches.curves):,} searches. Ask for {MOST_SEARCHES:,} at most."
            )
        for curve in searches.curves:
            if (first := searches.point(curve, values[0])) == searches.point(curve, values[-1]):
                raise SpggError(
                    f"The runs of {first.describe()} do not read {name}. Leave them out, or change --along."
                )
        return searches

    def point(self, curve: Mapping[str, Any], x: float) -> Settings:
        return self.grid.point({**curve, self.along: x})

    @cached_property
    def curves(self) -> list[dict[str, Any]]:
        """The distinct combinations of the other settings."""
        others = {name: values for name, values in self.grid.values.items() if name != self.along}
        curves = (dict(zip(others, chosen, strict=True)) for chosen in itertools.product(*others.values()))
        return list({self.point(curve, self.grid.values[self.along][0]): curve for curve in curves}.values())

    def portable(self, folder: Path) -> dict[str, Any]:
        along = columns.public_names(map(column, self.grid.parameters)).get(self.along, self.along)
        values = study_files.portable(
            self.grid, folder, {"along": along, "level": self.level, "precision": self.precision}
        )
        return {name: value for name, value in values.items() if name != "seeds"}


class _Running:
    """One search. Its choices follow from its results alone, so running it again finds its runs stored."""

    def __init__(self, curve: dict[str, Any], searches: Searches, as_stored: Aliases) -> None:
        self._curve, self._searches, self._as_stored = curve, searches, as_stored
        self._seed, (low, high) = searches.grid.seeds.start, searches.grid.values[searches.along]
        self._search = analyses.search.Search(
            low, high, searches.precision, searches.level, searches.along.removeprefix(OWN)
        )
        self._rounds = self._search.rounds()
        self.wanted: dict[float, list[Run]] = {}
        self.found: dict[str, Any] = {}
        self._ask(None)

    def _point(self, x: float) -> Settings:
        return self._as_stored(Run(self._searches.point(self._curve, x), 0)).settings

    def _ask(self, outcomes: Any) -> None:
        self.wanted = {}
        try:
            counts = self._rounds.send(outcomes)
        except StopIteration as end:
            self.found = {name: None if value != value else value for name, value in end.value._asdict().items()}
            return
        for x, count in counts.items():
            point = self._point(x)
            self.wanted[x] = [Run(point, seed) for seed in range(self._seed, self._seed + count)]
            self._seed += count

    def advance(self, finals: pd.Series) -> None:
        outcomes = {x: finals.reindex([run.id for run in runs]).to_numpy() for x, runs in self.wanted.items()}
        if any(math.isnan(values.sum()) for values in outcomes.values()):
            self.wanted, self.found = {}, {"runs": self._search.runs, "note": "stopped: some runs failed"}
        else:
            self._ask(outcomes)

    def record(self) -> dict[str, Any]:
        along, level = self._searches.along, self._searches.level
        settings = {name: value for name, value in self._point(self._search.low).columns().items() if name != along}
        return {"settings": settings, "found": self.found, "along": along, "level": level}


def find(job: jobs.Job, every: Sequence[Searches]) -> pd.DataFrame:
    grids = [searches.grid for searches in every]
    with Sweep.open(job.out, grids, job.request, job.console, job.command) as sweep:
        sweep.describe([searches.portable(job.out) for searches in every], "threshold", {})
        running = [_Running(curve, searches, sweep.as_stored) for searches in every for curve in searches.curves]
        job.console.say(f"Searching for {counted(len(running), 'threshold')}, to ±{every[0].precision:g} at 95%")
        jobs.announce(job.console, grids)
        while active := [search for search in running if search.wanted]:
            sweep.run(list({run.id: run for s in active for own in s.wanted.values() for run in own}.values()))
            finals = sweep.finals()
            for search in active:
                search.advance(finals)
        found = sweep.folder.manifest["sweeps"][-1]["thresholds"] = [search.record() for search in running]
        report = analyses.report.write(sweep.finish(), always=False)
        sweep.tensorboard.show(report.main_figures)
    table, terminal = analyses.report.threshold_table(found), analyses.terminal
    job.console.say("\n" + terminal.describe(report, gist=terminal.table(analyses.tables.thresholds(table))))
    jobs.check_failures(sweep.failures, job.out)
    return columns.public(table)
