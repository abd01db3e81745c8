"""Sweeps from a script or a notebook. Each call does what its command does, and writes the same folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tune_jobs.sweeps import PRECISION

if TYPE_CHECKING:
    import pandas as pd

    from spgg import Results


def sweep(
    out: str | os.PathLike[str] = "results/run",
    *,
    cpus: int | None = None,
    gpus_per_trial: float | None = None,
    address: str | None = None,
    quiet: bool = False,
    **settings: Any,
) -> "Results":
    """`spgg run`. Returns the runs that were asked for, without any others that the folder holds."""
    from spgg.inputs.grid import Grid
    from tune_jobs.sweeps import jobs

    grid = Grid.of(settings)
    job = jobs.Job.of(Path(out), "tune_jobs.sweep(…)", quiet, cpus=cpus, gpus_per_trial=gpus_per_trial, address=address)
    return jobs.run(job, [grid])


def threshold(
    out: str | os.PathLike[str] = "results/threshold",
    *,
    precision: float = PRECISION,
    cpus: int | None = None,
    gpus_per_trial: float | None = None,
    address: str | None = None,
    quiet: bool = False,
    **settings: Any,
) -> "pd.DataFrame":
    """`spgg threshold`. Returns its rows of `thresholds.csv`."""
    from tune_jobs.sweeps import jobs, thresholds

    searches = [thresholds.Searches.of(settings | {"precision": precision})]
    where = {"cpus": cpus, "gpus_per_trial": gpus_per_trial, "address": address}
    return thresholds.find(jobs.Job.of(Path(out), "tune_jobs.threshold(…)", quiet, **where), searches)
