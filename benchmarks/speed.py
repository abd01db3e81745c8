"""`make bench`: time per run and step on one core, and its ratio to a plain baseline."""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
import torch

from benchmarks import plain
from spgg.algorithms import training
from spgg.inputs.grid import Grid
from spgg.stacks.stack import Stack
from spgg.worker import private_ray
from tune_jobs.punishment_grid import STUDY

SIZE, STEPS, EARLY = 200, 1000, 50
RLLIB_SIZE = 30
# A sample of the punishment grid, as large as one of its trials.
STACK = {"punishment": STUDY.grid["punishment"], "r": "2:6:0.25", "seeds": 2}


def bonus(strategy: int, neighbours: int, b: float = 0.5) -> float:
    return b * strategy * neighbours


def fine_the_rich(lattice: np.ndarray, payoff: np.ndarray, fine: float = 1.0) -> np.ndarray:
    return -fine * ((lattice == 0) & (payoff > payoff.mean()))


def seconds_of(step: plain.Step, count: int) -> float:
    """The median, so that a disturbance cannot flatter us."""
    step()
    times = []
    for _ in range(count):
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def ours(**settings: Any) -> tuple[float, float]:
    """Seconds per run and step, with building the algorithm: over the first steps, and over all."""
    times = []
    for steps in (EARLY, EARLY, STEPS):  # the first one compiles
        grid = Grid.of({"size": SIZE, "steps": steps} | settings)
        start = time.perf_counter()
        engine = training.build(Stack.of(grid.runs(), grid.inputs))
        while not engine.train()["done"]:
            pass
        times.append((time.perf_counter() - start) / (steps * len(engine.stack)))
        engine.stop()
    return times[1], times[2]


def whole_sweep() -> float:
    """The main job as a user runs it, with starting Ray, storing the runs and writing the report."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "tune_jobs.punishment_grid", "--address", "local", "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        return (time.perf_counter() - start) / (len(Grid.of(STUDY.grid).runs()) * STEPS)


def compare(name: str, step: plain.Step, count: int, rows: dict[str, dict[str, Any]]) -> tuple[float, list[float]]:
    """The baseline is timed before and after our rows, and its better time counts."""
    before = seconds_of(step, count)
    times = {row: ours(**settings) for row, settings in rows.items()}
    baseline = min(before, seconds_of(step, count))
    print(f"{name}: {baseline * 1e3:.2f} ms")
    for row, own in times.items():
        show(row, own, baseline)
    return baseline, [whole for _, whole in times.values()]


def show(name: str, times: tuple[float | None, float], baseline: float) -> None:
    cells = [f"{own * 1e6:9.1f} µs {baseline / own:9,.0f}×" if own else " " * 23 for own in times]
    print(f"  {name:36}", *cells, flush=True)


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    private_ray.start(cpus=1)  # for stock RLlib. Its private home also takes the folder that RLlib logs to
    atexit.register(private_ray.stop)
    stock = plain.stock_rllib(RLLIB_SIZE)
    print(f"\nOne core, L={SIZE}. Time per run and step, and the ratio to the baseline above it.")
    print(" " * 38, f"first {EARLY} steps".rjust(23), f"all {STEPS} steps".rjust(23))

    bonuses = {"algorithm": "lmfppo", "reward": bonus, "b": STACK["punishment"], "r": STACK["r"], "seeds": 2}
    learners: dict[str, dict[str, Any]] = {
        "LMFPPO-UBP, single run": {"seeds": 1},
        f"LMFPPO-UBP, stack of {len(Grid.of(STACK).runs())}": STACK,
    }
    terms = {
        "a user's local term, the same stack": bonuses,
        "a whole-lattice term, stack of 17": {"reward": fine_the_rich, "r": STACK["r"], "seeds": 1},
    }
    ppo, (_, punished, local, _) = compare("Per-agent PyTorch PPO", plain.per_agent_ppo(SIZE), 50, learners | terms)
    show("the whole punishment grid command", (None, whole_sweep()), ppo)
    print(f"  The local term takes {local / punished:.2f} times as long as UBP.")

    small = {row: settings | {"size": RLLIB_SIZE} for row, settings in learners.items()}
    compare(f"Stock RLlib PPO, with all rows at L={RLLIB_SIZE}", stock, 5, small)
    for name, step in (("fermi", plain.fermi), ("q-learning", plain.q_learning)):
        # At the default r neither strategy dies out, so no step is saved.
        rows = {
            f"{name}, {size}": {"algorithm": name, "seeds": n} for size, n in (("single run", 1), ("stack of 16", 16))
        }
        compare(f"Vectorised PyTorch {name}", step(SIZE), 300, rows)


if __name__ == "__main__":
    main()
