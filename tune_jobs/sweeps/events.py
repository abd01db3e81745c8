"""What passes between a sweep and the Tune experiment that computes it, which may be in another process."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Task(NamedTuple):
    stack: bytes  # pickled: only a worker needs the user's code
    can_use_gpu: bool
    seconds: float  # on one core, roughly


class Progress(NamedTuple):
    task: int
    news: bytes  # pickled, so that the process between need not import the library


class GivenUp(NamedTuple):
    task: int
    reason: str


# Text is for the user's terminal.
Event = Progress | GivenUp | str
Listener = Callable[[Event], None]


class Order(NamedTuple):
    tasks: Sequence[Task]
    tell: Listener
