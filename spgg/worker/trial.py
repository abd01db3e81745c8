"""The Tune trial. It trains one stack after another, and sends their files back to the driver."""

import pickle
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import ray
from ray import tune

from spgg import imports

NEWS = "spgg_news"
_IDLE_SECONDS = 0.1


@dataclass
class Report:
    """No dict, so that Tune neither flattens nor logs it."""

    news: bytes
    done: bool


class StackTrial(tune.Trainable):
    """An RLlib `Algorithm` cannot be reset, and a new actor costs seconds. This one builds an algorithm per stack."""

    def setup(self, config: dict[str, Any]) -> None:
        self._reports: Iterator[Report] = iter(())

    def assign(self, stack: bytes) -> None:
        self._reports = self._run(stack)

    def _run(self, stack: bytes) -> Iterator[Report]:
        imports.load("spgg.worker.training")  # here, so that only workers import the library
        from spgg.worker import training

        node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[-8:]}"
        for news in training.run(pickle.loads(stack), self.config["gpus"], node):
            yield Report(pickle.dumps(news), news.done)

    def step(self) -> dict[str, Any]:
        if (report := next(self._reports, None)) is None:
            time.sleep(_IDLE_SECONDS)
        return {NEWS: report}
