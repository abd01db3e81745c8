"""The process that holds Ray for a user's program: `sessions.py` starts it, and sends it calls through a pipe.

It ends when that pipe closes, however the program ended, and takes its private Ray with it.
"""

import os
import pickle
import queue
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from spgg import imports
from spgg.errors import SpggError
from spgg.worker import private_ray
from tune_jobs.sweeps import compute
from tune_jobs.sweeps.events import Order


def _connect(request: compute.Request) -> None:
    if not request.address:
        private_ray.start(request.cpus or 1, None if request.gpus_per_trial else 0)
        return
    imports.load("ray.tune")
    import ray

    try:
        ray.init(address=request.address)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        reason = str(error).strip().splitlines()[0]
        raise SpggError(
            f"Cannot join the Ray cluster at {request.address}: {reason} Use --address local to run here."
        ) from None


def _listen(pipe: BinaryIO, calls: queue.SimpleQueue[Any]) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while call := pickle.load(pipe):
            calls.put(call)
    private_ray.stop()
    os._exit(0)


def main() -> None:
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # The pipes move off the standard streams, which Ray writes to and its processes inherit.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    threading.Thread(target=_listen, args=(incoming, calls)).start()

    def send(kind: str, content: Any) -> None:
        pickle.dump((kind, content), outgoing)
        outgoing.flush()

    def connect(request: compute.Request, log: Path) -> None:
        with log.open("ab") as file:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(file.fileno(), stream.fileno())
        if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
            _connect(request)
        send("result", compute.survey(request))

    def orders() -> Iterator[Order]:
        while True:
            name, *arguments = calls.get()
            if name == "connect":
                connect(*arguments)
            else:
                yield Order(arguments[0], lambda event: send("event", event))
                send("result", None)

    try:
        _, request, log = calls.get()
        connect(request, log)
        from tune_jobs.sweeps import tuning

        tuning.serve(request, orders().__next__)
    except Exception as error:
        traceback.print_exc()
        known = isinstance(error, SpggError)
        send("error", str(error) if known else f"Ray failed (see ray.log): {type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
