"""Sequential Fermi with K = 0.5 against `fermi.c`, both from one random start of 40,000 agents."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import finished, show, timed
from spgg.inputs.grid import stack_from
from spgg.stacks.stack import Stack

REPEATS = 5  # of each in turn, and the best of each counts
CASES = [
    ("square", 3.8, 1000),
    ("square", 4.3, 1000),
    ("square", 5.3, 1000),
    ("random-regular", 4.4, 300),
    ("small-world", 4.4, 300),
    ("erdos-renyi", 4.0, 300),
    ("scale-free", 3.5, 100),
]


def _in_c(stack: Stack, folder: str) -> float:
    (graph,), settings, strategies = stack.graphs, stack.common, stack.start(0)
    library, fixed = f"{folder}/{settings.graph}.so", [f"-DDEGREE={graph.degrees[0]}"] * graph.is_regular
    if not Path(library).exists():
        source = str(Path(__file__).with_name("fermi.c"))
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", *fixed, source, "-o", library, "-lm"], check=True
        )
    arrays = [ctypes.c_void_p(own.ctypes.data) for own in (*graph.lists, strategies)]
    numbers = graph.agents, settings.steps, ctypes.c_double(settings.r), ctypes.c_double(settings.noise)
    return timed(partial(ctypes.CDLL(library).run, *arrays, *numbers)) / settings.steps


def main() -> None:
    if not shutil.which("cc"):
        print("Sequential Fermi is skipped: there is no C compiler.")
        return
    print("Sequential Fermi, against plain C:")
    with tempfile.TemporaryDirectory() as folder:
        for graph, r, steps in CASES:
            settings = {"algorithm": "fermi", "update_order": "sequential", "noise": 0.5, "start": "random", "r": r}
            settings |= {"graph": graph} | ({} if graph == "square" else {"agents": 40_000})
            finished(stack_from(settings | {"steps": 1}))
            stack = stack_from(settings | {"steps": steps})
            times = [(_in_c(stack, folder), timed(partial(finished, stack)) / steps) for _ in range(REPEATS)]
            (baseline, seconds), last = np.min(times, axis=0), finished(stack).history.cooperation()[0, -1]
            assert 0 < last < 1, "A strategy died out, so spgg skipped steps"
            show(f"{graph}, r = {r}", seconds, baseline)
