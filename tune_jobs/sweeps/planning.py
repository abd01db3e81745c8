"""Cutting the missing runs into stacks, one for each Tune trial."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.model.settings import Run, Settings
from spgg.stacks import cost
from spgg.stacks.stack import Stack

# Past this many runs, the weights and Adam's moments outgrow the cache faster than the fixed cost shrinks.
MOST_RUNS = 256
MOST_GPU_RUNS = 1024
STACK_BYTES = 256 * 2**20
# A fault loses at most a trial, and the last trial leaves other cores idle.
TRIAL_SECONDS = 8.0
WORTH_SPLITTING_SECONDS = 1.0


def seconds(stack: Stack) -> float:
    once, each = cost.seconds(stack.common, stack.whole_lattice)
    return once + each * len(stack)


def worker_bytes(points: Iterable[Settings], inputs: Mapping[str, Any], available: float) -> int:
    """The most that one worker may need. Refuses a run that cannot fit."""
    most = 0
    for point in {point.shared(): point for point in points}.values():
        once, each = cost.memory(point, Stack((Run(point, 0),), inputs).whole_lattice)
        if (least := cost.WORKER_BYTES + once + each) > available:
            raise SpggError(
                f"A run with size {point.size}, steps {point.steps} and rollout {point.rollout} needs about "
                f"{least / 2**30:.1f} GB, and there are {available / 2**30:.1f} GB. Lower one of the three."
            )
        most = max(most, least, cost.WORKER_BYTES + once + STACK_BYTES)
    return most


def _count(group: Stack, gpu: bool, slots: int, fair_share: float) -> int:
    """How many stacks to make of runs that could all share one."""
    once, each = cost.seconds(group.common, group.whole_lattice)
    most = STACK_BYTES // cost.memory(group.common, group.whole_lattice)[1]
    if group.common.sampler == "per-agent":
        most = 1
    elif gpu and training.can_use_gpu(group):
        most = min(4 * most, MOST_GPU_RUNS)
    else:  # long trials are accepted where short ones would mostly pay the fixed cost
        most = min(most, MOST_RUNS, int(max(TRIAL_SECONDS, 5 * once) / each))
    count = math.ceil(len(group) / max(most, 1))
    work = each * len(group)
    if work > fair_share / 2:  # a large part of the sweep: give every slot the same number of stacks
        even = math.ceil(count / slots) * slots
        count = max(count, min(even, int(work / max(WORTH_SPLITTING_SECONDS, once / 2))))
    return min(count, len(group))


def stacks(runs: Sequence[Run], inputs: Mapping[str, Any], slots: int, gpu: bool = False) -> list[Stack]:
    """Longest first, so that the short ones fill the gaps at the end."""
    by_point: dict[Settings, list[Run]] = {}
    for run in runs:
        by_point.setdefault(run.settings, []).append(run)
    members: dict[tuple[Any, ...], list[Run]] = {}
    for point, own in by_point.items():
        members.setdefault(point.shared(), []).extend(own)
    groups = [Stack(tuple(own), inputs) for own in members.values()]
    fair_share = sum(map(seconds, groups)) / slots
    planned = []
    for group in groups:
        count = _count(group, gpu, slots, fair_share)
        cuts = [len(group) * index // count for index in range(count + 1)]
        planned += [Stack.of(group.runs[cuts[index] : cuts[index + 1]], inputs) for index in range(count)]
    return sorted(planned, key=lambda stack: -round(math.log2(seconds(stack))))
