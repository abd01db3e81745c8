"""`make bench`: time per run and step on one core, and its ratio to a plain baseline."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
import torch

from benchmarks import plain
from spgg import embedded, engines
from spgg.grid import Grid
from spgg.stack import Stack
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
        engine = engines.build(Stack.of(grid.runs(), grid.inputs))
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


def show(name: str, times: tuple[float | None, float], baseline: float) -> None:
    cells = [f"{own * 1e6:9.1f} µs {baseline / own:9,.0f}×" if own else " " * 23 for own in times]
    print(f"  {name:34}", *cells, flush=True)


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    embedded.start(cpus=1)
    rllib = seconds_of(plain.stock_rllib(RLLIB_SIZE), 5)
    small = ours(size=RLLIB_SIZE, seeds=1), ours(size=RLLIB_SIZE, **STACK)
    print(f"\nOne core, L={SIZE}. Time per run and step, and the ratio to the baseline above it.")
    print(" " * 36, f"first {EARLY} steps".rjust(23), f"all {STEPS} steps".rjust(23))

    ppo = seconds_of(plain.per_agent_ppo(SIZE), 100)
    print(f"Per-agent PyTorch PPO: {ppo * 1e3:.1f} ms")
    show("LMFPPO-UBP, single run", ours(seeds=1), ppo)
    show(f"LMFPPO-UBP, stack of {len(Grid.of(STACK).runs())}", punished := ours(**STACK), ppo)
    bonuses = {"algorithm": "lmfppo", "reward": bonus, "b": STACK["punishment"], "r": STACK["r"], "seeds": 2}
    show("a user's local term, same stack", local := ours(**bonuses), ppo)
    show("a whole-lattice term, stack of 17", ours(reward=fine_the_rich, r=STACK["r"], seeds=1), ppo)

    print(f"Stock RLlib PPO at L={RLLIB_SIZE}: {rllib * 1e3:.0f} ms")
    show(f"LMFPPO-UBP at L={RLLIB_SIZE}, single run", small[0], rllib)
    show(f"LMFPPO-UBP at L={RLLIB_SIZE}, stack", small[1], rllib)
    for name, step in (("fermi", plain.fermi), ("q-learning", plain.q_learning)):
        baseline = seconds_of(step(SIZE), 500)
        print(f"Vectorised PyTorch {name}: {baseline * 1e3:.2f} ms")
        show(f"{name}, single run", ours(algorithm=name, seeds=1), baseline)  # r = 4.3: no strategy dies out
        show(f"{name}, stack of 16", ours(algorithm=name, seeds=16), baseline)
    embedded.stop()

    print("Per-agent PyTorch PPO again, against the whole command:")
    show("tune_jobs/punishment_grid.py", (None, whole_sweep()), ppo)
    print(f"A user's local term takes {local[1] / punished[1]:.2f} times as long as UBP.")


if __name__ == "__main__":
    main()
