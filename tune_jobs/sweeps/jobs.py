"""A whole job as the user sees it: the plan, the sweep, the report and its gist."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spgg.errors import FailedRunsError
from spgg.inputs.grid import Grid, unused
from spgg.model.settings import FIELDS, LATER_NAMES, OWN, Run, applies
from spgg.model.user_networks import UserNetwork
from spgg.store import columns, folder
from spgg.store.results import Results
from tune_jobs import analyses
from tune_jobs.sweeps import study_files
from tune_jobs.sweeps.compute import Request
from tune_jobs.sweeps.console import Console
from tune_jobs.sweeps.output import counted
from tune_jobs.sweeps.sweep import Sweep


@dataclass(frozen=True)
class Job:
    out: Path
    command: str
    request: Request
    console: Console

    @classmethod
    def of(cls, out: Path, command: str, quiet: bool = False, **where: Any) -> "Job":
        folder.check(out := out.expanduser())
        return cls(out, command, Request.of(**where), Console(quiet))


def announce(console: Console, grids: Sequence[Grid]) -> None:
    """The settings of a single grid, and any that have no effect."""
    for name, values in grids[0].values.items() if len(grids) == 1 else ():
        many = f"{values[0]} to {values[-1]} ({len(values)} values)"
        console.say(f"  {name.removeprefix(OWN)}: {many if len(values) > 8 else ', '.join(map(str, values))}")
    for name in unused(grids):
        console.say(f"Note: {name} has no effect, since none of these algorithms, graphs and games reads it.")
    for note in {own.note for grid in grids for own in grid.inputs.values() if isinstance(own, UserNetwork)} - {""}:
        console.say(note)
    points = [point for grid in grids for point in grid.points]
    for name in {
        name for point in points for name, _ in point.parameters if applies(name, point.built_in())
    } & LATER_NAMES:
        if name in FIELDS and any(grid.parameters.get(name) is not None for grid in grids):
            console.say(f"Note: {name} is your function's parameter. The built-in setting is then spgg_{name}.")


def check_failures(failures: Mapping[Run, str], out: Path) -> None:
    if failures:
        run, reason = next(iter(failures.items()))
        raise FailedRunsError(
            f"{counted(len(failures), 'run')} failed, listed in {out / 'missing.csv'}. The first is "
            f"{run.settings.describe()} with seed {run.seed}. {reason}"
        )


def run(job: Job, grids: Sequence[Grid], title: str = "", record: Mapping[str, Any] | None = None) -> Results:
    """Returns the runs that were asked for. `record` goes into the manifest, for the report."""
    with Sweep.open(job.out, grids, job.request, job.console, job.command) as sweep:
        runs = list({run.id: run for grid in grids for run in map(sweep.as_stored, grid.runs())}.values())
        sweep.describe([study_files.portable(grid, job.out) for grid in grids], "run", record or {})
        points, stored = len({run.settings.id for run in runs}), sum(run.id in sweep.stored for run in runs)
        job.console.say(f"{title or 'Sweep'}: {counted(len(runs), 'run')} at {counted(points, 'grid point')}")
        announce(job.console, grids)
        job.console.say(f"{stored:,} are in {job.out} already, and {len(runs) - stored:,} remain.")
        sweep.run(runs)
        results = sweep.finish()
        report = analyses.report.write(results, always=False)
        sweep.tensorboard.show(report.main_figures)
    asked = results.table[results.table["run"].isin([run.id for run in runs])].reset_index(drop=True)
    job.console.say("\n" + analyses.terminal.describe(report, None if record else asked))
    check_failures(sweep.failures, job.out)
    results.table, results.runs = asked, columns.public(asked)
    results.summary = columns.public(analyses.summary.summarise(asked))
    return results
