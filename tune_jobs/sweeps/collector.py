"""The driver's side of a Tune experiment: store what trials send, and keep the bar and TensorBoard up to date."""

from collections.abc import Sequence
from typing import Any

from spgg.stacks.stack import Stack
from spgg.store.folder import Folder
from tune_jobs.sweeps import planning
from tune_jobs.sweeps.board import Board
from tune_jobs.sweeps.console import Console
from tune_jobs.sweeps.events import Event, GivenUp


class Collector:
    def __init__(self, stacks: Sequence[Stack], folder: Folder, board: Board, console: Console, bar: Any) -> None:
        self.stacks, self.folder, self.board, self.console, self.bar = stacks, folder, board, console, bar
        self.points = {run.settings.id: run.settings for stack in stacks for run in stack.runs}
        self.failures: dict[str, str] = {}  # by run id
        work = [planning.seconds(stack) for stack in stacks]
        whole = sum(work)
        self._shares, self._progress = [part / whole for part in work], [0.0] * len(stacks)
        self._finished, self._total = 0, sum(map(len, stacks))

    def __call__(self, event: Event) -> None:
        if isinstance(event, str):
            self.console.say(event)
        elif isinstance(event, GivenUp):
            self.failures |= {run.id: event.reason for run in self.stacks[event.task].runs}
            self._advance(event.task, 1.0, ended=True)
        else:
            for files in event.news.files:
                self.folder.add_trial(files)
            self.board.update(event.task, self.points, event.news.curves)
            self.failures |= event.news.failures
            self._advance(event.task, event.news.progress, event.news.done)

    def _advance(self, index: int, progress: float, ended: bool) -> None:
        if ended:
            self._finished += len(self.stacks[index])
            self.bar.set_description_str(f"{self._finished:,}/{self._total:,} runs", refresh=False)
        gain = (progress - self._progress[index]) * self._shares[index]
        self._progress[index] = progress
        self.bar.update(min(max(gain, -self.bar.n), 1 - self.bar.n))
