"""The user's terminal: plain lines and one progress bar. Whatever Ray prints goes to a log."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from spgg.store.files import writing
from tune_jobs.sweeps.output import Forgiving

_STDOUT = 1
_STDERR = 2


class Stopped(KeyboardInterrupt):
    """The job was stopped by Ctrl-C, SIGTERM or a closed terminal. `number` is the signal's."""

    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__()
        self.number = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` in this block when a signal asks the process to end. Only the main thread can handle signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        raise Stopped(number)

    wanted = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        wanted.append(signal.SIGHUP)
    handlers_before = {number: signal.signal(number, stop) for number in wanted}
    try:
        yield
    except BaseException:
        if received:  # Ray turns our exception into a plain KeyboardInterrupt, or an error of its own
            raise Stopped(received[0]) from None
        raise
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler or signal.SIG_DFL)


class ProgressBar:
    """The bar of one order. It shows the share of the work that is done, and the time left or what it waits for."""

    def __init__(self, runs: int, stream: TextIO, hidden: bool) -> None:
        self._runs = runs
        self._is_terminal = stream.isatty()
        self._shown_waits: set[str] = set()
        self._closed = threading.Event()
        self._tqdm = tqdm(
            total=1.0,
            file=Forgiving(stream),
            disable=hidden,
            mininterval=0.3 if self._is_terminal else 15,  # a log file keeps every drawing
            miniters=0,
            desc=f"0/{runs:,} runs",
            postfix="starting workers",
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone{postfix}",
            **_size_options(stream),
        )
        self._clock = threading.Thread(target=self._keep_time, daemon=True)
        self._clock.start()

    def _keep_time(self) -> None:
        """On a terminal, draw the bar every second, so that its clock runs while no worker reports."""
        while self._is_terminal and not self._closed.wait(1.0):
            self._tqdm.refresh()

    def wait_for(self, activity: str) -> None:
        """Show what a worker is busy with, until the next `advance`."""
        is_new = activity not in self._shown_waits
        self._shown_waits.add(activity)
        self._tqdm.set_postfix_str(activity, refresh=is_new)

    def advance(self, ended_runs: int, share_done: float, seconds_left: float | None) -> None:
        """Show new figures. The bar never moves back, even when the work turns out to be more than was thought."""
        self._tqdm.set_description_str(f"{ended_runs:,}/{self._runs:,} runs", refresh=False)
        time_left = "?" if seconds_left is None else tqdm.format_interval(seconds_left)
        self._tqdm.set_postfix_str(f"{time_left} left", refresh=False)
        self._tqdm.update(max(share_done - self._tqdm.n, 0.0))

    def clear(self) -> None:
        """Wipe the bar from its line, until it is next drawn."""
        self._tqdm.clear()

    def close(self) -> None:
        self._closed.set()
        self._clock.join()
        self._tqdm.close()


def _size_options(stream: TextIO) -> dict[str, Any]:
    """Return tqdm's options for the bar's width. `ray exec` from a script gives a terminal of no size."""
    with suppress(OSError, ValueError):
        if os.get_terminal_size(stream.fileno()).columns > 0:
            return {"dynamic_ncols": True}
    return {"ncols": 79, "nrows": 24}


class Console:
    """Where a job talks to the user. With `quiet`, it says nothing."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.out: TextIO = sys.stdout
        self.err: TextIO = sys.stderr
        self._bar: ProgressBar | None = None

    def say(self, line: str = "") -> None:
        """Print a line, in place of the bar if there is one."""
        if self.quiet:
            return
        if self._bar is not None:
            self._bar.clear()
        print(line, file=Forgiving(self.out), flush=True)

    @contextmanager
    def progress(self, runs: int) -> Iterator[ProgressBar]:
        """Show a bar for this many runs, for as long as the block lasts."""
        self._bar = ProgressBar(runs, self.err, hidden=self.quiet)
        try:
            yield self._bar
        finally:
            self._bar.close()
            self._bar = None

    @contextmanager
    def diverting(self, path: Path) -> Iterator[None]:
        """Send whatever this process and its children print to a file. The console itself still reaches the user."""
        with writing(path):
            log = path.open("a", buffering=1, encoding="utf-8", errors="replace")
        streams_before = (self.out, self.err)
        with ExitStack() as undo:
            undo.callback(_close, log)
            try:
                self.out = undo.enter_context(_diverted(self.out, _STDOUT, log))
                self.err = undo.enter_context(_diverted(self.err, _STDERR, log))
                with redirect_stdout(log), redirect_stderr(log):
                    yield
            finally:
                self.out, self.err = streams_before


@contextmanager
def _diverted(stream: TextIO, descriptor: int, log: TextIO) -> Iterator[TextIO]:
    """Point a file descriptor at the log, and yield a stream that still goes where `stream` went."""
    stream.flush()
    original = os.fdopen(os.dup(descriptor), "w", encoding=getattr(stream, "encoding", None), errors="replace")
    try:
        os.dup2(log.fileno(), descriptor)
        yield original if _descriptor_of(stream) == descriptor else stream  # a notebook's streams bypass it
    finally:
        os.dup2(original.fileno(), descriptor)
        _close(original)


def _descriptor_of(stream: TextIO) -> int | None:
    try:
        return stream.fileno()
    except (OSError, ValueError, AttributeError):
        return None


def _close(stream: TextIO) -> None:
    """Close a stream, even if what is left in its buffer can no longer be written."""
    with suppress(OSError):
        stream.close()
