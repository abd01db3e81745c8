"""The cores and memory that this process may use, which in a container or a batch job are not the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's control groups and their parents, in either version. A limit on any of them binds it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, own = root / "sys/fs/cgroup" / (controllers and controller), PurePosixPath(path.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))


def cpus(root: Path = Path("/")) -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu", root):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is written as "max" or -1
                quota, period = map(int, " ".join((group / file).read_text() for file in files).split())
                limits += [math.ceil(quota / period)] * (quota > 0)
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    return min(limits)


def memory(root: Path = Path("/")) -> int:
    limits = [psutil.virtual_memory().total]
    for group in _groups("memory", root):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / file).read_text()))
    # Slurm may enforce its limit by polling, with no control group. 0 means the whole node.
    for name, times in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpus(root))):
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name]) * times * 2**20 or limits[0])
    return min(limits)
