"""Training a stack on a worker, on its GPU if that can be trusted."""

import time
from collections.abc import Iterator

from spgg import imports
from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.stacks import cost, news
from spgg.stacks.news import News
from spgg.stacks.stack import Stack
from spgg.store import trial_files

REPORT_SECONDS = 2.0


def _gpu() -> tuple[int, str | None]:
    """Its memory, or why it cannot be used."""
    import torch

    from spgg.algorithms.lmfppo import algorithm, gpu_check

    problem = gpu_check.problem(algorithm.LMFPPOConfig)
    return 0 if problem else torch.cuda.mem_get_info()[1], problem


def parts(stack: Stack, memory: float) -> list[Stack]:
    """Only a worker knows its GPU's memory, so it cuts the stack to fit. A fifth is left to CUDA itself."""
    once, each = cost.memory(stack, gpu=True)
    size = int((0.8 * memory - once) // each)
    if size >= len(stack):
        return [stack]
    firsts = range(0, len(stack), size) if size > 0 else ()
    return [Stack.of(stack.runs[first : first + size], stack.inputs, stack.keep_every) for first in firsts]


def _train(stack: Stack, node: str, last: News) -> Iterator[News]:
    """Yields a report now and then, and adds the outcome to `last`."""
    (once, each), steps = cost.seconds(stack), stack.common.steps
    stride = min(max(int(0.5 * steps / (once + each * len(stack))), 1), 250)
    trainer = training.build(stack, last.device, stride if stack.common.algorithm_info.uses_rllib else None)
    try:
        history, reported, due = trainer.history, -1, time.monotonic() + REPORT_SECONDS
        while not trainer.train()["done"]:
            if time.monotonic() > due:
                yield News(
                    trainer.time / steps,
                    news.of_stack(stack, history, reported),
                    news.pictures(stack, history, reported),
                )
                reported, due = trainer.time, time.monotonic() + REPORT_SECONDS
        last.curves |= news.of_stack(stack, history, reported)
        last.pictures |= news.pictures(stack, history, reported)
        last.failures |= {stack.runs[index].id: reason for index, reason in history.failures.items()}
        if files := trial_files.encode(stack, history, trainer.policies(), last.device, node):
            last.files.append(files)
    finally:
        trainer.stop()


def run(stack: Stack, gpus: float, node: str) -> Iterator[News]:
    """A mistake of the user's would only happen again, so it is reported. Other errors have the stack tried again."""
    imports.load("numba", "scipy.linalg")  # which Numba asks for when it loads a kernel
    if stack.common.algorithm_info.uses_rllib:
        imports.load("spgg.algorithms.lmfppo.algorithm")
    last, finished, pieces = News(1.0, done=True), 0, [stack]
    if gpus and training.can_use_gpu(stack):
        memory, problem = _gpu()
        if not problem and (fitted := parts(stack, memory * gpus)):
            last.device, pieces = "cuda", fitted
        else:
            problem = problem or f"A run of size {stack.common.size} needs more of the GPU: raise --gpus-per-trial."
            yield News(notice=f"{problem} Its trials use the CPU.")
    started = time.perf_counter()
    try:
        for part in pieces:
            for report in _train(part, node, last):
                report.progress = (finished + report.progress * len(part)) / len(stack)
                yield report
            finished += len(part)
    except SpggError as error:
        last.failures |= {run.id: str(error) for run in stack.runs[finished:]}
    last.seconds = time.perf_counter() - started
    yield last
