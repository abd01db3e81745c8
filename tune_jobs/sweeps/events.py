"""What passes between a sweep and the Tune experiment that computes it, which may be in another process."""

from collections.abc import Callable
from typing import NamedTuple

from spgg.stacks.news import News


class Task(NamedTuple):
    stack: bytes  # pickled: only a worker needs the user's code
    can_use_gpu: bool


class Progress(NamedTuple):
    task: int
    news: News


class GivenUp(NamedTuple):
    task: int
    reason: str


# Text is for the user's terminal.
Event = Progress | GivenUp | str
Listener = Callable[[Event], None]
