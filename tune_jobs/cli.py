"""The `spgg` command."""

import atexit
import gc
import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from spgg.errors import FailedRunsError, SpggError
from tune_jobs.engine import flags
from tune_jobs.engine.streams import Forgiving
from tune_jobs.engine.study import Study

FAILED_RUNS, BAD_INPUT = 1, 2


def main(words: Sequence[str] | None = None, study: Study | None = None) -> None:
    words = sys.argv[1:] if words is None else words
    line = shlex.join(["python", sys.argv[0], *words] if study else ["spgg", *words])
    atexit.register(gc.freeze)  # collecting the libraries' objects would add most of a second to the exit
    with redirect_stdout(Forgiving(sys.stdout)), redirect_stderr(Forgiving(sys.stderr)):
        _run(words, study, line)


def _run(words: Sequence[str], study: Study | None, line: str) -> None:
    try:
        command, given = flags.parse(words, study)
        from tune_jobs.engine import commands  # after parsing, so that --help is quick

        getattr(commands, command)(given, line, *([study] if study else []))
    except SpggError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(FAILED_RUNS if isinstance(error, FailedRunsError) else BAD_INPUT)
    except KeyboardInterrupt as stop:
        print(f"\nStopped. Finished runs are kept. To continue, run the same command:\n  {line}", file=sys.stderr)
        sys.exit(128 + getattr(stop, "number", signal.SIGINT))


if __name__ == "__main__":
    main()
