"""What runs on a worker: a Tune trial that trains one stack and sends its files back to the driver."""

import pickle
import socket
import time
from collections.abc import Iterator
from typing import Any

import ray
from ray import tune

from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.stacks import cost, news
from spgg.stacks.news import News
from spgg.stacks.stack import Stack
from spgg.store import trial_files
from spgg.worker import private_ray

NEWS = "spgg_news"
REPORT_SECONDS = 2.0


def gpu_memory() -> int | None:
    """None for a logical GPU: one that Ray was told of, and that PyTorch cannot see."""
    import torch

    return torch.cuda.mem_get_info()[1] if torch.cuda.is_available() else None


def parts(stack: Stack, memory: float) -> list[Stack]:
    """Only a worker knows its GPU's memory, so it cuts the stack to fit. A fifth is left to CUDA itself."""
    once, each = cost.memory(stack, gpu=True)
    size = int((0.8 * memory - once) // each)
    if size < 1:
        raise SpggError(
            f"A run of size {stack.common.size} needs {each / 2**30:.1f} GB of GPU memory, and a trial has "
            f"{0.8 * memory / 2**30:.1f}. Raise --gpus-per-trial, or set it to 0."
        )
    return [
        Stack.of(stack.runs[first : first + size], stack.inputs, stack.keep_every)
        for first in range(0, len(stack), size)
    ]


def _train(stack: Stack, device: str, node: str, last: News) -> Iterator[News]:
    """Yields a report now and then, and adds the outcome to `last`."""
    once, each = cost.seconds(stack)
    steps = stack.common.steps
    stride = min(max(int(0.5 * steps / (once + each * len(stack))), 1), 250)
    engine = training.build(stack, device, stride if stack.common.method.has_policy else None)
    try:
        reported, due = -1, time.monotonic() + REPORT_SECONDS
        while not engine.train()["done"]:
            if time.monotonic() > due:
                yield News(engine.time / steps, news.of_stack(stack, engine.history, reported))
                reported, due = engine.time, time.monotonic() + REPORT_SECONDS
        last.curves |= news.of_stack(stack, engine.history, reported)
        last.failures |= {stack.runs[index].id: reason for index, reason in engine.history.failures.items()}
        if files := trial_files.encode(stack, engine.history, engine.policies(), device, node):
            last.files.append(files)
    finally:
        engine.stop()


def run(stack: Stack, gpus: float, node: str) -> Iterator[News]:
    """A mistake of the user's would only happen again, so it is reported. Other errors make Tune retry."""
    last, finished = News(1.0, done=True), 0
    try:
        memory = gpu_memory() if gpus else None
        for part in parts(stack, memory * min(gpus, 1)) if memory else [stack]:
            for report in _train(part, "cuda" if memory else "cpu", node, last):
                report.progress = (finished + report.progress * len(part)) / len(stack)
                yield report
            finished += len(part)
    except SpggError as error:
        last.failures |= {run.id: str(error) for run in stack.runs[finished:]}
    yield last


class StackTrial(tune.Trainable):
    """An RLlib `Algorithm` cannot be reset, and a new actor costs seconds. This one builds an algorithm per trial."""

    def setup(self, config: dict[str, Any], stacks: Any = None) -> None:
        private_ray.restore_home()
        self._stacks = stacks
        self.reset_config(config)

    def reset_config(self, config: dict[str, Any]) -> bool:
        self._news = self._run(config)
        return True

    def _run(self, config: dict[str, Any]) -> Iterator[News]:
        node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
        yield from run(pickle.loads(ray.get(self._stacks[config["stack"]])), config["gpus"], node)

    def step(self) -> dict[str, Any]:
        report = next(self._news)
        return {NEWS: report, "done": report.done}
