"""A sweep into a result folder: compute the runs that it lacks, and record what was asked for."""

import importlib.metadata
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spgg import __version__
from spgg.grid import Grid
from spgg.settings import Run
from spgg.store.folder import Folder
from spgg.store.results import Results, load
from tune_jobs.engine import compute, planning, study_files
from tune_jobs.engine.board import Board
from tune_jobs.engine.console import Console, stop_on_signals
from tune_jobs.engine.sibling import analysis

NOT_RUN = "The sweep stopped before this run."


def _versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("ray", "torch", "numpy", "numba", "scipy")}
    return {"spgg": __version__, "python": platform.python_version()} | packages


class Sweep:
    """Ray starts with the first missing run, and serves every later call of `run`."""

    def __init__(
        self, folder: Folder, inputs: Mapping[str, Any], request: compute.Request, worker_bytes: int, console: Console
    ) -> None:
        self.folder, self.inputs, self.request, self.console = folder, inputs, request, console
        self.stored, self.board = folder.stored_runs(), Board(folder.path)
        self.failures: dict[Run, str] = {}
        self._worker_bytes, self._undo, self._ray = worker_bytes, ExitStack(), ExitStack()
        self._compute: compute.Compute | None = None
        for note in folder.notes:
            console.say(note)

    @classmethod
    @contextmanager
    def open(
        cls, out: Path, grids: Sequence[Grid], request: compute.Request, console: Console, command: str
    ) -> Iterator["Sweep"]:
        inputs = {label: content for grid in grids for label, content in grid.inputs.items()}
        need = planning.worker_bytes((point for grid in grids for point in grid.points), inputs, request.memory())
        for grid in grids:
            grid.probe()
        with Folder.open(out) as folder, stop_on_signals():
            sweep = cls(folder, inputs, request, need, console)
            started = datetime.now(UTC).isoformat(timespec="seconds")
            folder.manifest["sweeps"].append({"command": command, "started": started, "versions": _versions()})
            with sweep._undo:
                yield sweep

    def describe(self, grids: Sequence[Mapping[str, Any]], command: str, record: Mapping[str, Any]) -> None:
        """Write the `study.yaml` that repeats these grids, and the folder's earlier finished ones."""
        sweeps = self.folder.manifest["sweeps"]
        sweeps[-1] |= {"kind": command, "grids": list(grids), "finished": False, **record}
        earlier = [
            grid for sweep in sweeps if sweep.get("finished") and sweep["kind"] == command for grid in sweep["grids"]
        ]
        every = [*earlier, *grids]
        study_files.write(self.folder.path, [g for at, g in enumerate(every) if g not in every[:at]], command)
        self.folder.save_manifest()

    def _connect(self) -> compute.Compute:
        if self._compute is None:
            self._undo.enter_context(self.console.diverting(self.folder.path / "ray.log"))
            self._undo.enter_context(self._ray)
            self._compute = self._ray.enter_context(compute.connect(self.request, self._worker_bytes))
            self._undo.enter_context(stop_on_signals())
            self.console.say(f"Running on {self._compute.description}.")
        return self._compute

    def _meanwhile(self, call: Callable[..., Any], *args: Any) -> None:
        """In the background. The sweep waits for it before it closes."""
        self._undo.enter_context(ThreadPoolExecutor(1)).submit(call, *args)

    def run(self, runs: Sequence[Run]) -> None:
        missing = [run for run in runs if run.id not in self.stored]
        self.folder.note_missing(self.failures | dict.fromkeys(missing, NOT_RUN))
        if not missing:
            return
        where = self._connect()
        from tune_jobs.engine import tuning

        # SciPy and Matplotlib take seconds to import, and the driver is idle while trials run.
        self._meanwhile(analysis, "report")

        stacks = planning.stacks(missing, self.inputs, where.slots, gpu=where.gpus_per_trial > 0)
        reasons = tuning.fit(stacks, self.folder, self.board, self.console, where)
        self.failures |= {run: reasons[run.id] for run in missing if run.id in reasons}
        self.stored.update(run.id for run in missing if run.id not in reasons)

    def finish(self) -> Results:
        """Stop Ray, and bring the folder's own files up to date."""
        self._meanwhile(self._ray.close)  # a second of waiting, which the report can use
        results = load(self.folder.path)
        self.folder.note_missing(self.failures)
        self.folder.manifest["sweeps"][-1]["finished"] = not self.failures
        self.folder.save_manifest()
        results.manifest = self.folder.manifest
        self.board.finish(results, {run.settings.id for run in self.failures})
        return results
