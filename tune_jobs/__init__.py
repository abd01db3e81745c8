"""Sweeps on Ray Tune: the study scripts, the `spgg` command, and their Python calls."""

from tune_jobs.engine.api import sweep, threshold
from tune_jobs.engine.study import Study

__all__ = ["Study", "sweep", "threshold"]
