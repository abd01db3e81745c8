"""Small commands on all cores, against the time that Python takes to import PyTorch and RLlib."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from benchmarks.timing import timed

REPEATS = 3
_SMALL = [sys.executable, *"-m tune_jobs.cli run --size 20 --steps 20 --seeds 2 --address local".split()]
# It prints the seconds of a second sweep, and the mean seconds between the starts of a search's later rounds.
_PROGRAM = """
import time

import tune_jobs
from tune_jobs.sweeps.sweep import Sweep

small = dict(size=20, steps=20, address="local", quiet=True)
tune_jobs.sweep("first", seeds=2, **small)
start = time.perf_counter()
tune_jobs.sweep("second", seeds=2, **small)
print(time.perf_counter() - start)

round_starts = []
run_round = Sweep.run

def timed_round(*arguments):
    round_starts.append(time.perf_counter())
    return run_round(*arguments)

Sweep.run = timed_round
tune_jobs.threshold("search", precision=0.1, **small)
print((round_starts[-1] - round_starts[1]) / (len(round_starts) - 2))
"""


def _seconds_of_each() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, cwd=folder, stderr=subprocess.DEVNULL)
        commands = {
            "import": [sys.executable, "-c", "import torch, ray.rllib.algorithms.algorithm"],
            "spgg run --size 20 --steps 20 --seeds 2": _SMALL,
            "the same with --algorithm fermi": [*_SMALL, "--algorithm", "fermi", "--out", "fermi"],
            "the same when every run is stored": _SMALL,
        }
        seconds = {name: timed(partial(run, words)) for name, words in commands.items()}
        second_sweep, search_round = run([sys.executable, "-c", _PROGRAM]).split()
    seconds["a second small sweep in one program"] = float(second_sweep)
    seconds["one more round of a threshold search"] = float(search_round)
    return seconds


def main() -> None:
    repeats = [_seconds_of_each() for _ in range(REPEATS)]
    medians = {name: np.median([seconds[name] for seconds in repeats]) for name in repeats[0]}
    baseline = medians.pop("import")
    print(f"Importing PyTorch and RLlib: {baseline:.2f} s")
    for name, seconds in medians.items():
        print(f"  {name:44} {seconds:9.2f} s  {seconds / baseline:9.2f} times that", flush=True)
