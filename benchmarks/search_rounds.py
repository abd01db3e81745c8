"""The rounds of a threshold search on generated networks, against the steps of their runs alone.

A search gives every run a new seed, and so a new network. One worker runs it. A round lasts from its start to that of
the next, so it includes drawing, Ray, storing and the search's statistics. The first, which starts Ray, is left out.
"""

import tempfile
import time
from collections.abc import Sequence
from unittest import mock

import tune_jobs
from benchmarks.timing import timed
from spgg.algorithms import training
from spgg.model.graphs import GRAPHS
from spgg.model.settings import Run
from tune_jobs.sweeps import planning
from tune_jobs.sweeps.sweep import Sweep

PRECISION = 0.1


def _seconds_of_steps(runs: Sequence[Run]) -> float:
    """Train the same stacks here. Their networks are drawn, and their algorithms built, before the clock starts."""
    seconds = 0.0
    for stack in planning.stacks(runs, inputs={}, slots=1):
        trainer = training.build(stack)
        while trainer.time < stack.common.steps:
            seconds += timed(trainer.train)
        trainer.stop()
    return seconds


def _search(graph: str) -> tuple[list[float], list[Sequence[Run]]]:
    """Return when each round of a search began, and its runs."""
    starts = []
    runs_by_round = []
    run_round = Sweep.run

    def noted_round(sweep: Sweep, runs: Sequence[Run]) -> None:
        starts.append(time.perf_counter())
        runs_by_round.append(runs)
        run_round(sweep, runs)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Sweep, "run", noted_round):
        tune_jobs.threshold(
            folder, graph=graph, agents=40_000, precision=PRECISION, cpus=1, address="local", quiet=True
        )
    return starts, runs_by_round


def main() -> None:
    print("The rounds of a threshold search, against their steps:")
    for graph in [name for name, topology in GRAPHS.items() if topology.generator]:
        starts, runs_by_round = _search(graph)
        timed_rounds = runs_by_round[1:-1]
        _seconds_of_steps(timed_rounds[0][:1])  # which loads the kernels
        whole = starts[-1] - starts[1]
        steps = sum(map(_seconds_of_steps, timed_rounds))
        name = f"{graph}, {len(timed_rounds)} rounds, {sum(map(len, timed_rounds))} runs"
        print(f"  {name:44} {whole:9.2f} s against {steps:7.2f} s {whole / steps:9.2f} times that", flush=True)
