"""Sweeps on Ray Tune: the study scripts, the `spgg` command, and their Python calls."""

from tune_jobs.api import explore, report, sweep, threshold
from tune_jobs.study import Study

__all__ = ["Study", "explore", "report", "sweep", "threshold"]
