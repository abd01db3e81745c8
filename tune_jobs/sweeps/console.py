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


class Stopped(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or a closed terminal."""

    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__()
        self.number = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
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
    before = {number: signal.signal(number, stop) for number in wanted}
    try:
        yield
    except BaseException:
        if received:  # Ray turns our exception into a plain KeyboardInterrupt, or an error of its own
            raise Stopped(received[0]) from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet, self.out, self.err = quiet, sys.stdout, sys.stderr
        self._bar: Any = None

    def say(self, line: str = "") -> None:
        if not self.quiet:
            if self._bar is not None:
                self._bar.clear()
            print(line, file=Forgiving(self.out), flush=True)

    @contextmanager
    def progress(self, runs: int) -> Iterator[Any]:
        """The bar goes from 0 to 1 by expected work. In a log file it is redrawn rarely."""
        sized = False
        with suppress(OSError, ValueError):  # `ray exec` from a script gives a terminal of no size
            sized = os.get_terminal_size(self.err.fileno()).columns > 0
        self._bar = tqdm(
            total=1.0,
            file=Forgiving(self.err),
            disable=self.quiet,
            mininterval=0.3 if self.err.isatty() else 15,
            miniters=0,
            smoothing=0.05,
            **({"dynamic_ncols": True} if sized else {"ncols": 79, "nrows": 24}),
            desc=f"0/{runs:,} runs",
            bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
        )
        try:
            yield self._bar
        finally:
            self._bar.close()
            self._bar = None

    @contextmanager
    def diverting(self, path: Path) -> Iterator[None]:
        """Send everything else that this process and its children print to a file."""
        with ExitStack() as undo:
            with writing(path):
                log = path.open("a", buffering=1, encoding="utf-8", errors="replace")
            undo.callback(_close, log)
            for name, number in (("out", 1), ("err", 2)):
                stream = getattr(self, name)
                stream.flush()
                own = os.fdopen(os.dup(number), "w", encoding=getattr(stream, "encoding", None), errors="replace")
                undo.callback(_close, own)
                undo.callback(os.dup2, own.fileno(), number)
                if _descriptor(stream) == number:  # a notebook's streams do not use it
                    undo.callback(setattr, self, name, stream)
                    setattr(self, name, own)
                os.dup2(log.fileno(), number)
            undo.enter_context(redirect_stdout(log))
            undo.enter_context(redirect_stderr(log))
            yield


def _descriptor(stream: TextIO) -> int | None:
    try:
        return stream.fileno()
    except (OSError, ValueError, AttributeError):
        return None


def _close(stream: TextIO) -> None:
    with suppress(OSError):
        stream.close()
