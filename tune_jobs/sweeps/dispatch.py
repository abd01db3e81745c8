"""Handing stacks to Tune's trials. A trial takes the next whenever it is free, so faster ones do more of the work."""

import os
import time
from collections.abc import Callable
from typing import Any

from ray import tune

from spgg.errors import SpggError
from spgg.worker.trial import NEWS
from tune_jobs.sweeps import compute
from tune_jobs.sweeps.events import GivenUp, Order, Progress

RETRIES = 4
PATIENCE_SECONDS = 15
WAIT_MINUTES = 20  # SPGG_WAIT_MINUTES overrides it
_SURVEY_SECONDS = 2


def _cause(trial: Any) -> str:
    return (str(trial.get_error() or "").strip() or "its worker died").splitlines()[-1].strip()[:300]


class Dispatcher(tune.Callback):
    """`next_order` is asked when all is done, and may wait. Trials stay, since starting one takes seconds."""

    def __init__(self, request: compute.Request, next_order: Callable[[], Order | None]) -> None:
        self._request, self._next_order = request, next_order
        self._shares: dict[str, float] = {}  # of a GPU, for each trial that is alive or asked for
        self._held: dict[str, int] = {}  # by trial
        self.fatal: SpggError | None = None
        self._take_order()

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Tune pickles its configuration, for a restore that we never ask for

    def _take_order(self) -> None:
        order = self._next_order()
        self.over, (self._tasks, self._tell) = order is None, order or Order([], print)
        self._queue, self._losses = list(range(len(self._tasks))), [0] * len(self._tasks)
        self._idle_since, self._told, self._false_starts, self._surveyed = time.monotonic(), False, 0, 0.0

    def _stop(self, error: SpggError) -> None:
        """Raised from a callback, it would leave the trials running."""
        self.over, self.fatal = True, error

    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        """A further trial, if the work and the nodes call for one. GPUs come first, or their cores would be taken."""
        if not self._queue or self.over:
            return None
        if time.monotonic() > self._surveyed + _SURVEY_SECONDS:
            self._surveyed, self._compute = time.monotonic(), compute.survey(self._request)
            self._wanted = self._compute.trials([self._tasks[task] for task in [*self._queue, *self._held.values()]])
        with_gpu = sum(map(bool, self._shares.values()))
        if with_gpu < self._wanted[0]:
            self._shares[trial_id] = self._compute.gpu_share
        elif len(self._shares) - with_gpu < self._wanted[1]:
            self._shares[trial_id] = 0.0
        return {"gpus": self._shares[trial_id]} if trial_id in self._shares else None

    def _assign(self, trial: Any) -> None:
        if self._queue and trial.trial_id not in self._held and not self.over:
            gpu = trial.config["gpus"] > 0
            task = next((own for own in self._queue if self._tasks[own].can_use_gpu == gpu), self._queue[0])
            self._queue.remove(task)
            self._held[trial.trial_id] = task
            trial.temporary_state.ray_actor.assign.remote(self._tasks[task].stack)

    def on_trial_start(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        self._assign(trial)

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: dict[str, Any], **_: Any) -> None:
        if (report := result.pop(NEWS, None)) and trial.trial_id in self._held:  # or Tune would keep every file
            self._false_starts = 0
            try:
                self._tell(Progress(self._held[trial.trial_id], report.news))
            except SpggError as error:
                self._stop(error)
            if report.done:
                del self._held[trial.trial_id]
        self._assign(trial)

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **_: Any) -> None:
        self._shares.pop(trial.trial_id, None)
        self._surveyed = 0.0
        if (task := self._held.pop(trial.trial_id, None)) is None:
            self._false_starts += 1
            if self._false_starts > 3 * RETRIES + len(self._shares) and not self._held:
                self._stop(
                    SpggError(f"Workers fail to start (see ray.log): {_cause(trial)} Install spgg on every node.")
                )
        elif self._losses[task] < RETRIES:
            self._losses[task] += 1
            self._queue.insert(0, task)
            self._tell("A trial was lost, and is tried again.")
        else:
            self._tell(GivenUp(task, f"Its trial failed {RETRIES + 1} times (see ray.log): {_cause(trial)}"))

    def on_step_end(self, iteration: int, trials: list[Any], **_: Any) -> None:
        waited, minutes = (
            time.monotonic() - self._idle_since,
            float(os.environ.get("SPGG_WAIT_MINUTES") or WAIT_MINUTES),
        )
        if self.over:
            return
        if self._held:
            self._idle_since, self._told = time.monotonic(), False
        elif not self._queue:
            self._take_order()
        elif waited > 60 * minutes:
            problem = f"No node took a trial for {minutes:g} minutes. {compute.autoscaler_report()}"
            self._stop(
                SpggError(f"{problem} See `ray status`, or wait longer with SPGG_WAIT_MINUTES. Finished runs are kept.")
            )
        elif waited > PATIENCE_SECONDS and not self._told and self._request.address:
            self._told = True
            self._tell(f"Waiting up to {minutes:g} minutes for a free node. {compute.autoscaler_report()}")
