"""An estimate of a sweep's remaining time, which learns from the workers' reports what each kind of run costs."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass


@dataclass
class _Kind:
    """The stacks whose planned times are likely to be wrong by the same factor."""

    planned_total: float = 0.0
    planned_done: float = 0.0  # the planned seconds of the steps that were taken
    measured: float = 0.0  # the seconds that those steps really took


@dataclass
class _Task:
    kind: _Kind
    planned: float
    # As of its latest report:
    share_done: float = 0.0
    measured: float = 0.0
    busy: float = 0.0  # the measured seconds, plus those spent compiling


class TimeLeft:
    """Corrects the planned time of each kind of stack by the ratio of measured to planned time so far.

    A kind that has not begun is corrected by the ratio over all the others.
    """

    def __init__(self, kinds: Sequence[Hashable], planned_seconds: Sequence[float]) -> None:
        """Each task has an entry in both sequences."""
        self._kinds = {name: _Kind() for name in kinds}
        self._tasks = [_Task(self._kinds[name], planned) for name, planned in zip(kinds, planned_seconds, strict=True)]
        for task in self._tasks:
            task.kind.planned_total += task.planned
        self._running: dict[int, _Task] = {}
        self._busy_seconds = 0.0  # summed over the workers
        self._began: float | None = None  # when the first stack did
        self._latest_report = 0.0

    def record(self, index: int, share_done: float, seconds: float, compiling_seconds: float, now: float) -> None:
        """Note that a task has done a share of its steps in `seconds`. One that is tried again starts afresh.

        Compiling happens once, so it says nothing about the cost of later stacks. `now` is the time on any clock.
        """
        task = self._tasks[index]
        measured = seconds - compiling_seconds
        task.kind.planned_done += (share_done - task.share_done) * task.planned
        task.kind.measured += measured - task.measured
        self._busy_seconds += seconds - task.busy
        task.share_done = share_done
        task.measured = measured
        task.busy = seconds
        if share_done < 1:
            self._running[index] = task
        else:
            self._running.pop(index, None)
        if self._began is None or now - seconds < self._began:
            self._began = now - seconds
        self._latest_report = now

    def drop(self, index: int) -> None:
        """Leave out the rest of a task that has failed."""
        task = self._tasks[index]
        task.kind.planned_total -= (1 - task.share_done) * task.planned
        self._running.pop(index, None)

    def _measured(self) -> float:
        return sum(kind.measured for kind in self._kinds.values())

    def _work_left(self) -> float:
        """Return the seconds that one worker would need for the rest."""
        planned_done = sum(kind.planned_done for kind in self._kinds.values())
        overall_ratio = self._measured() / planned_done if planned_done > 0 else 1.0
        work = 0.0
        for kind in self._kinds.values():
            ratio = kind.measured / kind.planned_done if kind.planned_done > 0 else overall_ratio
            work += ratio * (kind.planned_total - kind.planned_done)
        return max(work, 0.0)

    def share_done(self) -> float:
        """Return the share of the whole work that is done, from 0 to 1."""
        whole = self._measured() + self._work_left()
        return self._measured() / whole if whole > 0 else 1.0

    def seconds(self) -> float | None:
        """Return the time from the latest report to the end, or None before the first report."""
        if self._began is None or self._latest_report <= self._began:
            return None
        busy_workers = max(self._busy_seconds / (self._latest_report - self._began), 1.0)
        # Workers share out the stacks, but cannot share a single one.
        single_stacks = [
            task.measured * (1 - task.share_done) / task.share_done
            for task in self._running.values()
            if task.share_done > 0
        ]
        return max([self._work_left() / busy_workers, *single_stacks])
