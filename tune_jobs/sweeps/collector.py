"""The driver's side of a Tune experiment: store what workers send, and keep the bar and TensorBoard up to date."""

import pickle
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from spgg.stacks.progress import ProgressReport
from spgg.stacks.stack import Stack
from spgg.store.folder import Folder
from tune_jobs.sweeps import planning
from tune_jobs.sweeps.console import Console, ProgressBar
from tune_jobs.sweeps.events import Event, GivenUp
from tune_jobs.sweeps.tensorboard_runs import TensorBoardWriter
from tune_jobs.sweeps.time_left import TimeLeft

_DEVICE_NAMES = {"cpu": "CPU cores", "cuda": "GPUs"}


class Work:
    """What each kind of device has done in a sweep, and the notices that the user has seen."""

    def __init__(self) -> None:
        self.runs: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.notices: set[str] = set()

    def lines(self) -> list[str]:
        """Return a sentence for each kind of device, with its runs and their rate."""
        lines = []
        for device, runs in sorted(self.runs.items()):
            rate = runs / self.seconds[device]
            lines.append(f"Runs on {_DEVICE_NAMES[device]}: {runs:,}, at {rate:.3g} a second per trial.")
        return lines


def _kind(stack: Stack) -> tuple[object, ...]:
    """Return what decides which code trains a stack. Planned times are off by much the same factor within a kind."""
    settings = stack.common
    return (settings.algorithm, settings.graph, settings.game, settings.reward, settings.update_order, settings.size)


class Collector:
    """The listener of one order, whose tasks are `stacks`. Call it with each event."""

    def __init__(
        self,
        stacks: Sequence[Stack],
        folder: Folder,
        tensorboard: TensorBoardWriter,
        console: Console,
        bar: ProgressBar,
        work: Work,
    ) -> None:
        self.failures: dict[str, str] = {}  # the reasons, by run id
        self._stacks = stacks
        self._folder = folder
        self._tensorboard = tensorboard
        self._console = console
        self._bar = bar
        self._work = work
        self._points = {run.settings.id: run.settings for stack in stacks for run in stack.runs}
        self._time_left = TimeLeft(list(map(_kind, stacks)), list(map(planning.seconds, stacks)))
        self._ended_runs = 0
        self._say_once(tensorboard.notice())

    def __call__(self, event: Event) -> None:
        if isinstance(event, str):
            self._console.say(event)
        elif isinstance(event, GivenUp):
            self.failures |= {run.id: event.reason for run in self._stacks[event.task].runs}
            self._ended_runs += len(self._stacks[event.task])
            self._time_left.drop(event.task)
            self._move_bar()
        else:
            self._receive(event.task, pickle.loads(event.report))

    def _say_once(self, notice: str) -> None:
        if notice and notice not in self._work.notices:
            self._work.notices.add(notice)
            self._console.say(notice)

    def _receive(self, task: int, report: ProgressReport) -> None:
        self._say_once(report.notice)
        if report.waiting_for:
            self._bar.wait_for(report.waiting_for)
        if report.share_done == 0:  # it has taken no step yet
            return
        for files in report.files:
            self._folder.add_trial(files)
        self._tensorboard.update(task, self._points, report)
        self.failures |= report.failures

        runs = len(self._stacks[task])
        if report.files:
            self._work.runs[report.device] += runs - len(report.failures)
            self._work.seconds[report.device] += report.seconds
        if report.done:
            self._ended_runs += runs
        if report.done and not report.files:  # every run failed, so its time is no guide
            self._time_left.drop(task)
        else:
            self._time_left.record(task, report.share_done, report.seconds, report.compiling_seconds, time.monotonic())
        self._move_bar()

    def _move_bar(self) -> None:
        self._bar.advance(self._ended_runs, self._time_left.share_done(), self._time_left.seconds())
