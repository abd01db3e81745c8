"""Cutting the missing runs into stacks, which Tune's trials take one by one."""

import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spgg.errors import SpggError
from spgg.model.settings import Run, Settings
from spgg.stacks import cost
from spgg.stacks.stack import Stack

# Past this many runs, the weights and Adam's moments outgrow the cache faster than the fixed cost shrinks.
MOST_RUNS = 256
STACK_BYTES = 256 * 2**20
# A fault loses at most a trial, and the last trial leaves other cores idle.
TRIAL_SECONDS = 8.0
WORTH_SPLITTING_SECONDS = 1.0


def seconds(stack: Stack) -> float:
    once, each = cost.seconds(stack)
    return once + each * len(stack)


def worker_bytes(points: Iterable[Settings], inputs: Mapping[str, Any], available: float, keep_every: int = 1) -> int:
    """The most that one worker may need. Refuses a run that cannot fit."""
    most = 0
    for point in {point.shared(): point for point in points}.values():
        once, each = cost.memory(alone := Stack((Run(point, 0),), inputs, keep_every=keep_every))
        if (least := cost.WORKER_BYTES + once + each) > available:
            raise SpggError(
                f"A run with {cost.extent(alone)[0]:,} agents, steps {point.steps} and rollout {point.rollout} "
                f"needs about {least / 2**30:.1f} GB, and there are {available / 2**30:.1f} GB. Lower one of the three."
            )
        most = max(most, least, cost.WORKER_BYTES + once + STACK_BYTES)
    return most


def _count(group: Stack, slots: int, fair_share: float) -> int:
    """How many stacks to make of runs that could all share one."""
    once, each = cost.seconds(group)
    most = STACK_BYTES // cost.memory(group)[1]
    # Long trials are accepted where short ones would mostly pay the fixed cost.
    most = min(most, MOST_RUNS if group.common.sampler == "pooled" else 1, int(max(TRIAL_SECONDS, 5 * once) / each))
    count = math.ceil(len(group) / max(most, 1))
    work = each * len(group)
    if work > fair_share / 2:  # a large part of the sweep: give every slot the same number of stacks
        even = math.ceil(count / slots) * slots
        count = max(count, min(even, int(work / max(WORTH_SPLITTING_SECONDS, once / 2))))
    return min(count, len(group))


def _groups(runs: Sequence[Run], inputs: Mapping[str, Any], keep_every: int) -> list[Stack]:
    """The runs that could share a stack."""
    by_point: dict[Settings, list[Run]] = {}
    for run in runs:
        by_point.setdefault(run.settings, []).append(run)
    members: dict[tuple[Any, ...], list[Run]] = {}
    for point, own in by_point.items():
        members.setdefault(point.shared(), []).extend(own)
    for own in members.values():
        if own[0].settings.topology.generator:  # a stack draws a seed's network once
            own.sort(key=lambda run: run.seed)
    return [Stack(tuple(own), inputs, keep_every=keep_every) for own in members.values()]


def check_disk(runs: Sequence[Run], inputs: Mapping[str, Any], keep_every: int, folder: Path) -> str | None:
    """Refuses a sweep that cannot fit. For any other large one, returns a line that says how large."""
    groups = _groups(runs, inputs, keep_every)

    def size(every: int) -> int:
        return sum(cost.disk(replace(group, keep_every=every)) * len(group) for group in groups)

    if (need := size(keep_every)) > (free := shutil.disk_usage(folder).free):
        enough = next((10**power for power in range(1, 8) if size(10**power) <= free), None)
        remedy = f"Store fewer steps with --keep-every {enough}" if enough else "Ask for fewer or smaller runs"
        raise SpggError(
            f"These runs can take {need / 1e9:,.2f} GB, and {folder} has {free / 1e9:,.2f} GB free. "
            f"{remedy}, or choose another --out."
        )
    if need > 1e9:
        return f"These runs can take {need / 1e9:,.1f} GB. --keep-every N stores fewer steps, with the same outcomes."
    return None


def stacks(runs: Sequence[Run], inputs: Mapping[str, Any], slots: int, keep_every: int = 1) -> list[Stack]:
    """Longest first, so that the short ones fill the gaps at the end."""
    groups = _groups(runs, inputs, keep_every)
    fair_share = sum(map(seconds, groups)) / slots
    planned = []
    for group in groups:
        count = _count(group, slots, fair_share)
        cuts = [len(group) * index // count for index in range(count + 1)]
        planned += [Stack.of(group.runs[cuts[index] : cuts[index + 1]], inputs, keep_every) for index in range(count)]
    return sorted(planned, key=lambda stack: -round(math.log2(seconds(stack))))
