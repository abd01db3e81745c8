"""`make bench-scaling`: how whole commands grow with cores, agents, steps, seeds, runs and edges."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.tenfold import tenfold

GIGABYTE = 2**30
_FOLDER = Path(__file__).parent
_EXAMPLES = _FOLDER.parent / "examples"


class Cost(NamedTuple):
    """The time of a command, and its peaks of resident memory in bytes."""

    seconds: float
    driver: float
    worker: float  # the largest
    total: float  # of all processes, with shared pages counted once


def _peak_bytes(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    kilobytes = status.split("VmHWM:")[1].split()[0]
    return 1024 * int(kilobytes)


def _watch(driver: psutil.Popen) -> tuple[dict[int, int], int]:
    """Wait for a command. Returns the peak of its driver and of each worker by process id, and that of all together."""
    peaks: dict[int, int] = {}
    total = 0
    looks = 0
    while driver.poll() is None:
        looks += 1
        with suppress(psutil.Error, OSError, IndexError):  # a process may end at any moment
            family = [driver, *driver.children(recursive=True)]
            for process in family:
                if process is driver or process.name().startswith("ray::"):
                    peaks[process.pid] = _peak_bytes(process)
            if looks < 10 or looks % 10 == 0:  # this is costly, but a short command needs it too
                total = max(total, sum(process.memory_full_info().pss for process in family))
        # Watching takes time that only a command on every core would miss, so it is done rarely.
        with suppress(psutil.TimeoutExpired):
            driver.wait(1)
    return peaks, total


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
        peaks, total = _watch(driver)
        seconds = time.perf_counter() - start
    if driver.returncode:
        raise SystemExit(f"`{command}` failed with exit code {driver.returncode}.")
    driver_peak = peaks.pop(driver.pid)
    cost = Cost(seconds, driver_peak, max(peaks.values()), total)
    memory = ", ".join(f"{part} {getattr(cost, part) / GIGABYTE:.2f} GB" for part in ("driver", "worker", "total"))
    print(f"  {name:44} {cost.seconds:7.1f} s   {memory}", flush=True)
    return cost


def cores() -> None:
    """Three times in turn, since a shared machine's speed drifts."""
    for _ in range(3):
        on_one = measure("punishment grid, one core", "tune_jobs.punishment_grid", cores=1)
        on_two = measure("punishment grid, two cores", "tune_jobs.punishment_grid", cores=2)
        print(f"Two cores are {on_one.seconds / on_two.seconds:.2f} times as fast as one.")


def growth() -> None:
    run = "tune_jobs.cli run --r 3:5:0.5"
    base = measure("100 runs, L=200, 1000 steps", f"{run} --seeds 20", cores=1)
    for name, flags, work in (
        ("ten times the steps", "--seeds 20 --steps 10000", 10),
        ("ten times the seeds", "--seeds 200", 10),
        ("L=2000", "--seeds 20 --size 2000", 100),
    ):
        cost = measure(name, f"{run} {flags}", cores=1)
        print(f"{work} times the work takes {cost.seconds / base.seconds:.1f} times as long.")


def many() -> None:
    run = "tune_jobs.cli run --size 20 --steps 100 --r 3:5.9:0.1 --punishment 0:0.9:0.1"
    tenth = measure("3,000 small runs", f"{run} --seeds 10")
    whole = measure("30,000 small runs", f"{run} --seeds 100")
    print(f"The large sweep's time per run is {whole.seconds / tenth.seconds / 10:.2f} times the small one's.")


def _compare_sizes(name: str, tenth_of_agents: str, all_agents: str) -> None:
    run = "tune_jobs.cli run --seeds 1"
    tenth = measure(f"{name}, 100,000 agents", f"{run} {tenth_of_agents}", cores=1)
    whole = measure(f"{name}, a million agents", f"{run} {all_agents}", cores=1)
    print(
        f"Ten times the agents take {whole.seconds / tenth.seconds:.1f} times as long, "
        f"and {whole.worker / tenth.worker:.1f} times the worker's memory."
    )


def edges() -> None:
    """Generated with the run, and read from a file."""
    _compare_sizes("scale-free", "--graph scale-free --agents 100000", "--graph scale-free --agents 1000000")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pairs = np.random.default_rng(0).integers(10**6, size=(10**7, 2))
        pd.DataFrame(pairs).to_csv(file, header=False, index=False)
        file.flush()
        measure("a file of ten million edges", f"tune_jobs.cli run --seeds 1 --graph {file.name} --steps 100", cores=1)


def users_code() -> None:
    """A user's game, one-by-one rule, changing links and observation, for 200 steps on the square lattice."""
    models = {
        "a game": f"--game {_EXAMPLES}/loners.py:voluntary --algorithm fermi --update-order sequential --noise 0.5",
        "teaching": f"--algorithm {_EXAMPLES}/teaching.py:teaching --game pairwise --temptation 1.1",
        "adjusting ties": f"--algorithm {_EXAMPLES}/adjusting_ties.py:adjusting_ties --game pairwise",
        "an observation": f"--observe {_FOLDER}/deep_learners.py:paper",
    }
    for name, flags in models.items():
        model = f"{flags} --start random --steps 200"
        _compare_sizes(name, f"{model} --size 316", f"{model} --size 1000")


def thinning() -> None:
    run = "tune_jobs.cli run --algorithm q-learning --size 20 --seeds 2 --keep-every 1000"
    tenth = measure("100,000 steps, thinned", f"{run} --steps 100000")
    whole = measure("a million steps, thinned", f"{run} --steps 1000000")
    print(f"Ten times the steps take {whole.worker / tenth.worker:.2f} times the worker's memory.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cores, growth, many, edges, users_code, tenfold, thinning)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
