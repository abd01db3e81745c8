"""`make bench-scaling`: how whole commands grow with cores, lattice size, steps, seeds, runs and edges."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

GB = 2**30


class Cost(NamedTuple):
    seconds: float
    driver: float  # peak resident bytes
    worker: float
    total: float  # of all processes, with shared pages counted once


def measure(name: str, command: str, cores: int = 2) -> Cost:
    """Run `python -m COMMAND`, with Ray's own processes, confined to this many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        driver = psutil.Popen(
            [sys.executable, "-m", *command.split(), "--address", "local", "--out", folder],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        peaks: dict[int, int] = {}
        total, polls = 0, 0
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                family = [driver, *driver.children(recursive=True)]
                for process in family:
                    if process is driver or process.name().startswith("ray::"):
                        with open(f"/proc/{process.pid}/status") as status:
                            peaks[process.pid] = 1024 * int(status.read().split("VmHWM:")[1].split()[0])
                if (polls := polls + 1) < 10 or polls % 10 == 0:  # costly, but a short command needs it too
                    total = max(total, sum(process.memory_full_info().pss for process in family))
            # Watching costs time that only a run on every core would pay, so it is done rarely.
            with suppress(psutil.TimeoutExpired):
                driver.wait(1)
    if driver.returncode:
        raise SystemExit(f"`{command}` failed with exit code {driver.returncode}.")
    cost = Cost(time.perf_counter() - start, peaks.pop(driver.pid), max(peaks.values()), total)
    memory = ", ".join(f"{part} {getattr(cost, part) / GB:.2f} GB" for part in Cost._fields[1:])
    print(f"  {name:28} {cost.seconds:7.1f} s   {memory}", flush=True)
    return cost


def cores() -> None:
    """Three times in turn, since a shared machine's speed drifts."""
    for _ in range(3):
        one, two = (measure(f"punishment grid, {n} core(s)", "tune_jobs.punishment_grid", n) for n in (1, 2))
        print(f"Two cores are {one.seconds / two.seconds:.2f} times as fast as one.")


def growth() -> None:
    run = "tune_jobs.cli run --r 3:5:0.5"
    base = measure("100 runs, L=200, 1000 steps", f"{run} --seeds 20", 1)
    for name, flags, work in (
        ("ten times the steps", "--seeds 20 --steps 10000", 10),
        ("ten times the seeds", "--seeds 200", 10),
        ("L=2000", "--seeds 20 --size 2000", 100),
    ):
        cost = measure(name, f"{run} {flags}", 1)
        print(f"{work} times the work takes {cost.seconds / base.seconds:.1f} times as long.")


def many() -> None:
    run = "tune_jobs.cli run --size 20 --steps 100 --r 3:5.9:0.1 --punishment 0:0.9:0.1"
    tenth, whole = (measure(f"{300 * seeds:,} small runs", f"{run} --seeds {seeds}") for seeds in (10, 100))
    print(f"The large sweep's time per run is {whole.seconds / tenth.seconds / 10:.2f} times the small one's.")


def edges() -> None:
    """Generated with the run, and read from a file."""
    run = "tune_jobs.cli run --seeds 1 --graph"
    tenth, whole = (
        measure(f"scale-free, {agents:,} agents", f"{run} scale-free --agents {agents}", 1) for agents in (10**5, 10**6)
    )
    longer, larger = whole.seconds / tenth.seconds, whole.worker / tenth.worker
    print(f"Ten times the edges take {longer:.1f} times as long, and {larger:.1f} times the memory.")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.DataFrame(np.random.default_rng(0).integers(10**6, size=(10**7, 2))).to_csv(file, header=False, index=False)
        file.flush()
        measure("a file of ten million edges", f"{run} {file.name} --steps 100", 1)


def thinning() -> None:
    run = "tune_jobs.cli run --algorithm q-learning --size 20 --seeds 2 --keep-every 1000 --steps"
    tenth, whole = (measure(f"{steps:,} steps, thinned", f"{run} {steps}") for steps in (10**5, 10**6))
    print(f"Ten times the steps take {whole.worker / tenth.worker:.2f} times the worker's memory.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cores, growth, many, edges, thinning)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
