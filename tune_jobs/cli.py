"""The `spgg` command."""

from collections.abc import Sequence
from typing import Any

from tune_jobs.command_line import running
from tune_jobs.study import Study


def _paper(quick: bool) -> Any:
    from tune_jobs import reproduce  # late, so that --help is quick

    return reproduce.plan(quick)


def main(words: Sequence[str] | None = None, study: Study | None = None) -> None:
    running.main(words, study, _paper)


if __name__ == "__main__":
    main()
