"""One Ray Tune experiment: a trial per stack. Results come back to the driver, which alone writes the folder."""

import shutil
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ray
from ray import tune

from spgg import embedded, engines
from spgg.errors import SpggError
from spgg.stack import Stack
from spgg.store.folder import Folder
from spgg.trial import NEWS, News, StackTrial
from tune_jobs.engine import planning
from tune_jobs.engine.board import Board
from tune_jobs.engine.compute import Compute, session_directory
from tune_jobs.engine.console import Console

RETRIES = 4
PATIENCE_SECONDS = 15
_TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1e9",
    "RAY_AIR_NEW_OUTPUT": "0",
}


class Collector(tune.Callback):
    """Stores what trials send, and keeps the progress bar and TensorBoard up to date."""

    def __init__(self, stacks: Sequence[Stack], folder: Folder, board: Board, console: Console, compute: Compute):
        self.stacks, self.folder, self.board, self.console, self.compute = stacks, folder, board, console, compute
        self.points = {run.settings.id: run.settings for stack in stacks for run in stack.runs}
        self.failures: dict[str, str] = {}
        self.fatal: SpggError | None = None
        self.bar: Any = None
        work = [planning.seconds(stack) for stack in stacks]
        whole = sum(work)
        self._shares, self._progress = [part / whole for part in work], [0.0] * len(stacks)
        self._ended: set[int] = set()
        self._losses = [0] * len(stacks)
        self._finished, self.total = 0, sum(map(len, stacks))
        self._idle_since, self._told = time.monotonic(), False

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its configuration, for a restore that we never ask for

    def _advance(self, index: int, progress: float, ended: bool) -> None:
        if ended:
            self._ended.add(index)
            self._finished += len(self.stacks[index])
            self.bar.set_description_str(f"{self._finished:,}/{self.total:,} runs", refresh=False)
        gain = (progress - self._progress[index]) * self._shares[index]
        self._progress[index] = progress
        self.bar.update(min(max(gain, -self.bar.n), 1 - self.bar.n))

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **_: Any) -> None:
        news: News | None = result.pop(NEWS, None)  # or Tune would keep every trial's files in memory
        index = trial.config["stack"]
        if news is None or index in self._ended:
            return
        try:
            for files in news.files:
                self.folder.add_trial(files)
            self.board.update(index, self.points, news.curves)
        except SpggError as error:
            self.fatal = error
        self.failures |= news.failures
        self._advance(index, news.progress, news.done)

    def on_trial_recover(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        self._losses[trial.config["stack"]] += 1
        self.console.say("A trial was lost, and is tried again.")

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        index = trial.config["stack"]
        if index in self._ended:
            return
        if self._losses[index] < RETRIES:  # Tune gives up at once on a trial whose reused actor has died
            self.on_trial_recover(iteration, trials, trial)
            return
        cause = (str(trial.get_error() or "").strip() or "its worker died").splitlines()[-1].strip()[:300]
        reason = f"Its trial failed {self._losses[index] + 1} times (see ray.log): {cause}"
        self.failures |= {run.id: reason for run in self.stacks[index].runs}
        self._advance(index, 1.0, ended=True)

    def waiting(self) -> list[int]:
        return [index for index in range(len(self.stacks)) if index not in self._ended]

    def on_step_end(self, iteration: int, trials: list[Any], **_: Any) -> None:
        if self.fatal:
            raise self.fatal
        if any(trial.status == "RUNNING" for trial in trials):
            self._idle_since, self._told = time.monotonic(), False
        elif not self._told and time.monotonic() - self._idle_since > PATIENCE_SECONDS:
            self._told, gpus = True, self.compute.gpus_per_trial
            need = f"a free CPU and {gpus:g} GPU" if gpus else "a free CPU"
            why = "The autoscaler adds nodes, which can take minutes" if self.compute.grows else "All are busy or gone"
            self.console.say(f"Waiting for a node with {need}. {why}: see `ray status`.")
        self.bar.update(0)


def _experiment(collector: Collector, limit: int | None, gpus_per_trial: float) -> None:
    gpus = [gpus_per_trial * engines.can_use_gpu(stack) for stack in collector.stacks]
    trainable = tune.with_parameters(StackTrial, stacks={i: ray.put(collector.stacks[i]) for i in collector.waiting()})
    storage = Path(session_directory()) / uuid.uuid4().hex[:8]
    tuner = tune.Tuner(
        tune.with_resources(trainable, lambda config: {"cpu": 1, "gpu": config["gpus"]}),
        param_space={
            "stack": tune.grid_search(collector.waiting()),
            "gpus": tune.sample_from(lambda config: gpus[config["stack"]]),
        },
        tune_config=tune.TuneConfig(
            reuse_actors=True, max_concurrent_trials=limit, trial_dirname_creator=lambda trial: trial.trial_id
        ),
        run_config=tune.RunConfig(
            name=storage.name,
            storage_path=str(storage.parent),
            callbacks=[collector],
            failure_config=tune.FailureConfig(max_failures=RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        ),
    )
    try:
        tuner.fit()
    except Exception:
        if not collector.fatal:
            raise
    finally:
        shutil.rmtree(storage, ignore_errors=True)
    if collector.fatal:
        raise collector.fatal


def fit(stacks: Sequence[Stack], folder: Folder, board: Board, console: Console, compute: Compute) -> dict[str, str]:
    """Run and store these stacks. Returns the reason for each run that failed, by its id."""
    collector = Collector(stacks, folder, board, console, compute)
    # Pending trials are what an autoscaler sees, so there must be enough to fill every node.
    pending = {"TUNE_MAX_PENDING_TRIALS_PG": str(compute.limit or max(2 * compute.slots, 8))}
    with embedded.environment(_TUNE_SETTINGS | pending), console.progress(collector.total) as collector.bar:
        while collector.waiting():
            _experiment(collector, compute.limit, compute.gpus_per_trial)
    return collector.failures
