"""Small commands on all cores, against the time that Python takes to import PyTorch and RLlib."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from benchmarks.timing import timed

REPEATS = 3
_SMALL = [sys.executable, *"-m tune_jobs.cli run --size 20 --steps 20 --seeds 2 --address local".split()]
_PROGRAM = """
import time, tune_jobs
from tune_jobs.sweeps.sweep import Sweep

small = dict(size=20, steps=20, address="local", quiet=True)
for name in "ab":
    start = time.perf_counter()
    tune_jobs.sweep(name, seeds=2, **small)
print(time.perf_counter() - start)

starts, run = [], Sweep.run
Sweep.run = lambda *args: starts.append(time.perf_counter()) or run(*args)
tune_jobs.threshold("c", precision=0.1, **small)
print((starts[-1] - starts[1]) / (len(starts) - 2))
"""


def _round() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, cwd=folder, stderr=subprocess.DEVNULL)
        commands = {
            "import": [sys.executable, "-c", "import torch, ray.rllib.algorithms.algorithm"],
            "spgg run --size 20 --steps 20 --seeds 2": _SMALL,
            "the same with --algorithm fermi": [*_SMALL, "--algorithm", "fermi", "--out", "fermi"],
            "the same when every run is stored": _SMALL,
        }
        times = {name: timed(partial(run, words)) for name, words in commands.items()}
        second, search = map(float, run([sys.executable, "-c", _PROGRAM]).split())
    return times | {"a second small sweep in one program": second, "one more round of a threshold search": search}


def main() -> None:
    rounds = [_round() for _ in range(REPEATS)]
    times = {name: np.median([own[name] for own in rounds]) for name in rounds[0]}
    print(f"Importing PyTorch and RLlib: {(baseline := times.pop('import')):.2f} s")
    for name, seconds in times.items():
        print(f"  {name:44} {seconds:9.2f} s  {seconds / baseline:9.2f} times that", flush=True)
