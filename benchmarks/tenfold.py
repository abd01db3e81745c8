"""`make bench-scaling ARGS=tenfold`: each kind of user's code with ten times the agents, steps and runs.

All sweeps are made in one program, on one worker, so that starting Ray and compiling hide no growth. Each includes
storing its runs, measuring their structure and writing its report.
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import tune_jobs
from benchmarks.timing import timed

_FOLDER = Path(__file__).parent
_EXAMPLES = _FOLDER.parent / "examples"
USUAL = {"size": 100, "steps": 200, "seeds": 5}
TENFOLD = {"agents": {"size": 316}, "steps": {"steps": 2000}, "runs": {"seeds": 50}}
MODELS: dict[str, dict[str, Any]] = {
    "a game": {"game": f"{_EXAMPLES}/loners.py:voluntary", "algorithm": "fermi", "update_order": "sequential"},
    "a learner in that game": {"game": f"{_EXAMPLES}/loners.py:voluntary", "algorithm": "lmfppo"},
    "a one-by-one rule": {"algorithm": f"{_EXAMPLES}/teaching.py:teaching", "game": "pairwise", "temptation": 1.1},
    "changing links": {"algorithm": f"{_EXAMPLES}/adjusting_ties.py:adjusting_ties", "game": "pairwise"},
    "an observation": {"observe": f"{_FOLDER}/deep_learners.py:paper"},
    "a rule with `pooled`": {"algorithm": f"{_EXAMPLES}/policy_gradient.py:policy_gradient"},
}


def _seconds(settings: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"start": "random", "structure": True, "cpus": 1, "address": "local", "quiet": True}
        return timed(partial(tune_jobs.sweep, folder, **options, **settings))


def tenfold() -> None:
    for name, model in MODELS.items():
        _seconds(model | USUAL | {"steps": 2})  # which compiles
        usual = _seconds(model | USUAL)
        factors = [f"{what} {_seconds(model | USUAL | more) / usual:4.1f}×" for what, more in TENFOLD.items()]
        print(f"  {name:26} {usual:5.1f} s. With ten times the {', '.join(factors)}", flush=True)
