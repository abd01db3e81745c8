"""A sweep into a result folder: compute the runs that it lacks, and record what was asked for."""

import importlib.metadata
import pickle
import platform
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from spgg import __version__
from spgg.algorithms import play, training
from spgg.inputs.aliases import Aliases
from spgg.inputs.grid import Grid, unused
from spgg.model.functions import Rule
from spgg.model.settings import Run
from spgg.store import trial_files
from spgg.store.files import writing
from spgg.store.folder import Folder
from spgg.store.results import Results, load
from tune_jobs import analyses
from tune_jobs.sweeps import compute, planning, sessions, study_files
from tune_jobs.sweeps.collector import Collector, Work
from tune_jobs.sweeps.console import Console, stop_on_signals
from tune_jobs.sweeps.events import Task
from tune_jobs.sweeps.tensorboard_runs import TensorBoardWriter

NOT_RUN = "The sweep stopped before this run."


def _versions() -> dict[str, str]:
    packages = {
        name: importlib.metadata.version(name) for name in ("ray", "torch", "numpy", "numba", "scipy", "networkx")
    }
    return {"spgg": __version__, "python": platform.python_version()} | packages


class Sweep:
    """Ray starts with the first missing run, and serves every later call of `run`."""

    def __init__(
        self,
        folder: Folder,
        inputs: Mapping[str, Any],
        request: compute.Request,
        worker_bytes: int,
        console: Console,
        keep_every: int,
    ) -> None:
        self.folder, self.request, self.console = folder, request, console
        self.stored, self.tensorboard = folder.stored_runs(), TensorBoardWriter(folder.path)
        self.as_stored = Aliases(load(folder.path), inputs)
        self.inputs = {**inputs, **{old: inputs[label] for label, old in self.as_stored.labels.items()}}
        self.failures: dict[Run, str] = {}
        self._finals: dict[Path, pd.Series] = {}
        self.keep_every, self.work = keep_every, Work()
        self._worker_bytes, self._undo = worker_bytes, ExitStack()
        self._idle = self._undo.enter_context(ThreadPoolExecutor(1))
        self._session: tuple[sessions.Session, compute.Compute] | None = None
        for note in folder.notes:
            console.say(note)

    @classmethod
    @contextmanager
    def open(
        cls, out: Path, grids: Sequence[Grid], request: compute.Request, console: Console, command: str
    ) -> Iterator["Sweep"]:
        inputs = {label: content for grid in grids for label, content in grid.inputs.items()}
        keep_every, points = min(grid.keep_every for grid in grids), (point for grid in grids for point in grid.points)
        need = planning.worker_bytes(points, inputs, request.memory(), keep_every)
        unused(grids)
        for grid in grids:
            grid.probe()
            for stack in (s for label, own in grid.inputs.items() if isinstance(own, Rule) for s in grid.ends(label)):
                play.rehearse(stack)
        with Folder.open(out) as folder, stop_on_signals():
            sweep = cls(folder, inputs, request, need, console, keep_every)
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

    def _connect(self) -> tuple[sessions.Session, compute.Compute]:
        if self._session is None:
            log = self.folder.path / "ray.log"
            with writing(log):
                log.touch()
            self._idle.submit(lambda: (analyses.report, analyses.figures.prepare()))  # while the driver waits
            connection = sessions.connect(self.request, self._worker_bytes, self.console, log)
            self._session = self._undo.enter_context(connection)
            self.console.say(f"Running on {self._session[1].describe()}.")
        return self._session

    def run(self, runs: Sequence[Run]) -> None:
        missing = [run for run in runs if run.id not in self.stored]
        if large := planning.check_disk(missing, self.inputs, self.keep_every, self.folder.path):
            self.console.say(large)
        self.folder.note_missing(self.failures | dict.fromkeys(missing, NOT_RUN))
        if not missing:
            return
        session, where = self._connect()
        stacks = self.tensorboard.watching(planning.stacks(missing, self.inputs, where.slots, self.keep_every))
        tasks = [Task(pickle.dumps(stack), training.can_use_gpu(stack), planning.seconds(stack)) for stack in stacks]
        with self.console.progress(len(missing)) as bar:
            session.fit(
                tasks, collector := Collector(stacks, self.folder, self.tensorboard, self.console, bar, self.work)
            )
        reasons = collector.failures
        self.failures |= {run: reasons[run.id] for run in missing if run.id in reasons}
        self.stored.update(run.id for run in missing if run.id not in reasons)

    def finals(self) -> pd.Series:
        """The final cooperation of every stored run, by its id. Each trial is read once."""
        for trial in set(trial_files.trials(self.folder.path)) - self._finals.keys():
            table = trial_files.read(trial, "runs", ["run", "final_cooperation"]).to_pydict()
            self._finals[trial] = pd.Series(table["final_cooperation"], table["run"])
        finals = pd.concat(self._finals.values()) if self._finals else pd.Series()
        return finals[~finals.index.duplicated()]

    def finish(self) -> Results:
        """Bring the folder's own files up to date."""
        self._idle.shutdown()
        for line in self.work.lines():
            self.console.say(line)
        results = load(self.folder.path)
        self.folder.note_missing(self.failures)
        self.folder.manifest["sweeps"][-1]["finished"] = not self.failures
        self.folder.save_manifest()
        results.manifest = self.folder.manifest
        self.tensorboard.finish(results, {run.settings.id for run in self.failures})
        return results
