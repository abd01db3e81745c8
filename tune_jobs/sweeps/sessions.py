"""The Ray that a sweep runs on.

Ray cannot start twice in one process, and keeps its first cluster's token. So unless the user's program has started
a Ray of its own, it never does: `host.py` holds Ray in a process apart, which later sweeps use again.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from spgg.errors import SpggError
from tune_jobs.sweeps.compute import Compute, Request, survey
from tune_jobs.sweeps.console import Console
from tune_jobs.sweeps.events import Listener, Order, Task


class Session(Protocol):
    def fit(self, tasks: Sequence[Task], tell: Listener) -> None: ...


class _UsersRay:
    def __init__(self, request: Request) -> None:
        self._request = request

    def fit(self, tasks: Sequence[Task], tell: Listener) -> None:
        from tune_jobs.sweeps import tuning

        tuning.serve(self._request, iter([Order(tasks, tell), None]).__next__)


class _Surroundings(NamedTuple):
    """A host is used again while these stay the same."""

    owner: int  # a forked copy of the program must not share the pipes
    request: Request
    variables: dict[str, str]

    @classmethod
    def now(cls, request: Request) -> "_Surroundings":
        variables = {name: value for name, value in os.environ.items() if name.startswith(("RAY_", "CUDA_"))}
        # Workers import what the program can, from wherever it was installed or added to the path.
        variables["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(map(os.path.abspath, sys.path)))
        variables["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"  # under `uv run`, Ray would install everything again
        return cls(os.getpid(), request, variables)


class _Host:
    def __init__(self, surroundings: _Surroundings, log: Path) -> None:
        self.surroundings = surroundings
        with log.open("ab") as errors:
            self.process: Any = subprocess.Popen(
                [sys.executable, "-P", "-m", "tune_jobs.sweeps.host"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=os.environ | surroundings.variables,
                start_new_session=True,  # Ctrl-C is the program's to handle
            )

    def call(self, *call: Any, tell: Listener = print) -> Any:
        with suppress(OSError):  # a host that has died is noticed below
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()
        while True:
            try:
                kind, content = pickle.load(self.process.stdout)
            except (EOFError, pickle.UnpicklingError):
                raise SpggError("Ray ended early (see ray.log). Finished runs are kept: run the sweep again.") from None
            if kind == "error":
                raise SpggError(content)
            if kind == "result":
                return content
            tell(content)

    def fit(self, tasks: Sequence[Task], tell: Listener) -> None:
        self.call("fit", tasks, tell=tell)

    def close(self) -> None:
        if self.surroundings.owner == os.getpid():
            with suppress(subprocess.TimeoutExpired):
                self.process.communicate(pickle.dumps(None), timeout=20)
            self.process.kill()


_idle: list[_Host] = []


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def _take(surroundings: _Surroundings, log: Path) -> _Host:
    with suppress(IndexError):
        host = _idle.pop()
        if host.surroundings == surroundings and host.process.poll() is None:
            return host
        host.close()
    return _Host(surroundings, log)


@contextmanager
def connect(request: Request, worker_bytes: int, console: Console, log: Path) -> Iterator[tuple[Session, Compute]]:
    """Whatever Ray prints goes to `log`."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        with console.diverting(log):
            yield _UsersRay(request), survey(request)
        return
    request = request.fitted(worker_bytes)
    host = _take(_Surroundings.now(request), log)
    try:
        yield host, host.call("connect", request, log.absolute())
    except BaseException:
        host.close()  # it may be in mid-experiment
        raise
    # A cluster can go away between sweeps, and joining one is quick.
    host.close() if request.address else _idle.append(host)
