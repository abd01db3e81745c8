"""A Ray Tune experiment with a trial per stack. It stores nothing, and tells a listener what happens."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray._private.worker import global_worker

from spgg.errors import SpggError
from spgg.worker.trial import NEWS, StackTrial
from tune_jobs.sweeps.compute import Compute
from tune_jobs.sweeps.events import GivenUp, Listener, Progress, Task

RETRIES = 4
PATIENCE_SECONDS = 15
_TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1e9",
    "RAY_AIR_NEW_OUTPUT": "0",
}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


class _Watcher(tune.Callback):
    def __init__(self, count: int, compute: Compute, tell: Listener) -> None:
        self.compute, self.tell = compute, tell
        self.waiting, self._losses = set(range(count)), [0] * count
        self.fatal: SpggError | None = None
        self._idle_since, self._told = time.monotonic(), False

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its configuration, for a restore that we never ask for

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **_: Any) -> None:
        news, index = result.pop(NEWS, None), trial.config["stack"]  # or Tune would keep every trial's files
        if news is None or index not in self.waiting:
            return
        try:
            self.tell(Progress(index, news))
        except SpggError as error:  # raised here, it would count as the trial's
            self.fatal = error
        if news.done:
            self.waiting.remove(index)

    def on_trial_recover(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        self._losses[trial.config["stack"]] += 1
        self.tell("A trial was lost, and is tried again.")

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        index = trial.config["stack"]
        if index not in self.waiting:
            return
        if self._losses[index] < RETRIES:  # Tune gives up at once on a trial whose reused actor has died
            self.on_trial_recover(iteration, trials, trial)
            return
        cause = (str(trial.get_error() or "").strip() or "its worker died").splitlines()[-1].strip()[:300]
        self.tell(GivenUp(index, f"Its trial failed {self._losses[index] + 1} times (see ray.log): {cause}"))
        self.waiting.remove(index)

    def on_step_end(self, iteration: int, trials: list[Any], **_: Any) -> None:
        if self.fatal:
            raise self.fatal
        if any(trial.status == "RUNNING" for trial in trials):
            self._idle_since, self._told = time.monotonic(), False
        elif not self._told and time.monotonic() - self._idle_since > PATIENCE_SECONDS:
            self._told, gpus = True, self.compute.gpus_per_trial
            need = f"a free CPU and {gpus:g} GPU" if gpus else "a free CPU"
            why = "The autoscaler adds nodes, which can take minutes" if self.compute.grows else "All are busy or gone"
            self.tell(f"Waiting for a node with {need}. {why}: see `ray status`.")


def _experiment(tasks: Sequence[Task], watcher: _Watcher) -> None:
    gpus, waiting = [watcher.compute.gpus_per_trial * task.can_use_gpu for task in tasks], sorted(watcher.waiting)
    trainable = tune.with_parameters(StackTrial, stacks={index: ray.put(tasks[index].stack) for index in waiting})
    # Tune's own bookkeeping goes beside Ray's logs. Sweeps resume from the result folder, not from it.
    storage = Path(global_worker.node.get_session_dir_path(), "spgg", uuid.uuid4().hex[:8])
    tuner = tune.Tuner(
        tune.with_resources(trainable, lambda config: {"cpu": 1, "gpu": config["gpus"]}),
        param_space={
            "stack": tune.grid_search(waiting),
            "gpus": tune.sample_from(lambda config: gpus[config["stack"]]),
        },
        tune_config=tune.TuneConfig(
            reuse_actors=True,
            max_concurrent_trials=watcher.compute.limit,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name=storage.name,
            storage_path=str(storage.parent),
            callbacks=[watcher],
            failure_config=tune.FailureConfig(max_failures=RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        ),
    )
    try:
        tuner.fit()
    except Exception:
        if not watcher.fatal:
            raise
    finally:
        shutil.rmtree(storage, ignore_errors=True)
    if watcher.fatal:
        raise watcher.fatal


def fit(tasks: Sequence[Task], compute: Compute, tell: Listener) -> None:
    watcher = _Watcher(len(tasks), compute, tell)
    # Pending trials are what an autoscaler sees, so there must be enough to fill every node.
    pending = {"TUNE_MAX_PENDING_TRIALS_PG": str(compute.limit or max(2 * compute.slots, 8))}
    with _environment(_TUNE_SETTINGS | pending):
        while watcher.waiting:
            _experiment(tasks, watcher)
