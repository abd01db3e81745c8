"""From the words of a command to its exit code."""

import atexit
import gc
import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from spgg import imports
from spgg.errors import FailedRunsError, SpggError
from tune_jobs.command_line import flags
from tune_jobs.sweeps.output import Forgiving

FAILED_RUNS, BAD_INPUT = 1, 2


def main(words: Sequence[str] | None, study: flags.Preset | None = None, paper: Any = None) -> None:
    words = sys.argv[1:] if words is None else words
    line = shlex.join(["python", sys.argv[0], *words] if study else ["spgg", *words])
    atexit.register(gc.freeze)  # collecting the libraries' objects would add most of a second to the exit
    with redirect_stdout(Forgiving(sys.stdout)), redirect_stderr(Forgiving(sys.stderr)):
        _run(words, study, paper, line)


def _run(words: Sequence[str], study: flags.Preset | None, paper: Any, line: str) -> None:
    try:
        command, given = flags.parse(words, study)
        imports.load("tune_jobs.command_line.commands")  # after parsing, so that --help is quick
        from tune_jobs.command_line import commands

        getattr(commands, command)(given, line, *{"run": [study], "reproduce": [paper]}.get(command, []))
    except SpggError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(FAILED_RUNS if isinstance(error, FailedRunsError) else BAD_INPUT)
    except KeyboardInterrupt as stop:
        print(f"\nStopped. Finished runs are kept. To continue, run the same command:\n  {line}", file=sys.stderr)
        sys.exit(128 + getattr(stop, "number", signal.SIGINT))
