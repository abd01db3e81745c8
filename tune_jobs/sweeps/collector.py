"""The driver's side of a Tune experiment: store what trials send, and keep the bar and TensorBoard up to date."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from spgg.stacks.news import News
from spgg.stacks.stack import Stack
from spgg.store.folder import Folder
from tune_jobs.sweeps import planning
from tune_jobs.sweeps.console import Console
from tune_jobs.sweeps.events import Event, GivenUp
from tune_jobs.sweeps.tensorboard_runs import TensorBoardWriter


class Work:
    """What each kind of device has done in a sweep."""

    def __init__(self) -> None:
        self.runs: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.notices: set[str] = set()

    def lines(self) -> list[str]:
        names = {"cpu": "CPU cores", "cuda": "GPUs"}
        rates = {device: runs / self.seconds[device] for device, runs in sorted(self.runs.items())}
        return [f"Runs on {names[d]}: {self.runs[d]:,}, at {rate:.3g} a second per trial." for d, rate in rates.items()]


class Collector:
    def __init__(
        self,
        stacks: Sequence[Stack],
        folder: Folder,
        tensorboard: TensorBoardWriter,
        console: Console,
        bar: Any,
        work: Work,
    ) -> None:
        self.work = work
        self.stacks, self.folder, self.tensorboard, self.console, self.bar = stacks, folder, tensorboard, console, bar
        self.points = {run.settings.id: run.settings for stack in stacks for run in stack.runs}
        self.failures: dict[str, str] = {}  # by run id
        seconds = [planning.seconds(stack) for stack in stacks]
        whole = sum(seconds)
        self._shares, self._progress = [part / whole for part in seconds], [0.0] * len(stacks)
        self._finished, self._total = 0, sum(map(len, stacks))

    def __call__(self, event: Event) -> None:
        if isinstance(event, str):
            self.console.say(event)
        elif isinstance(event, GivenUp):
            self.failures |= {run.id: event.reason for run in self.stacks[event.task].runs}
            self._advance(event.task, 1.0, ended=True)
        else:
            self._receive(event.task, pickle.loads(event.news))

    def _receive(self, task: int, news: News) -> None:
        for files in news.files:
            self.folder.add_trial(files)
        self.tensorboard.update(task, self.points, news)
        self.failures |= news.failures
        if news.notice and news.notice not in self.work.notices:
            self.work.notices.add(news.notice)
            self.console.say(news.notice)
        if news.files:
            self.work.runs[news.device] += len(self.stacks[task]) - len(news.failures)
            self.work.seconds[news.device] += news.seconds
        self._advance(task, news.progress, news.done)

    def _advance(self, index: int, progress: float, ended: bool) -> None:
        if ended:
            self._finished += len(self.stacks[index])
            self.bar.set_description_str(f"{self._finished:,}/{self._total:,} runs", refresh=False)
        gain = (progress - self._progress[index]) * self._shares[index]
        self._progress[index] = progress
        self.bar.update(min(max(gain, -self.bar.n), 1 - self.bar.n))
