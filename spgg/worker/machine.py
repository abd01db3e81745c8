"""The cores and memory that this process may use, which in a container or a batch job are not the whole machine's.

`root` is the top of the file system. Tests give another.
"""

import math
import os
from pathlib import Path, PurePosixPath

import psutil

_MEGABYTE = 2**20


def _control_groups(controller: str, root: Path) -> list[Path]:
    """Return the folders of this process's Linux control group and of its parents. A limit on any of them binds it."""
    try:
        lines = (root / "proc/self/cgroup").read_bytes().splitlines()
    except OSError:
        return []
    folders = []
    for line in lines:
        _, controllers, path = os.fsdecode(line).split(":", 2)
        if not controllers:  # version 2 has one tree for all controllers
            tree = root / "sys/fs/cgroup"
        elif controller in controllers.split(","):
            tree = root / "sys/fs/cgroup" / controller
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        folders += [tree / name for name in (group, *group.parents)]
    return folders


def _limits_in(*files: Path) -> list[int]:
    """Return the numbers in these files. There are none if a file is absent, or sets no limit with "max" or -1."""
    try:
        numbers = [int(word) for file in files for word in file.read_bytes().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _slurm_limit(variable: str) -> int:
    """Return the number in one of Slurm's variables, or 0 if it sets no limit."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def cpus(root: Path = Path("/")) -> int:
    """Return the number of cores that this process may keep busy."""
    limits = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for group in _control_groups("cpu", root):
        version_2 = _limits_in(group / "cpu.max")
        version_1 = _limits_in(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        for numbers in (version_2, version_1):
            if len(numbers) == 2:
                quota, period = numbers
                limits.append(math.ceil(quota / period))
    limits.append(_slurm_limit("SLURM_CPUS_ON_NODE"))
    return min(limit for limit in limits if limit > 0)


def memory(root: Path = Path("/")) -> int:
    """Return the bytes of memory that this process and its children may use."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory", root):
        limits += _limits_in(group / "memory.max")
        limits += _limits_in(group / "memory.limit_in_bytes")
    # Slurm may enforce its limit by polling, with no control group.
    limits.append(_slurm_limit("SLURM_MEM_PER_NODE") * _MEGABYTE)
    allocated_cpus = _slurm_limit("SLURM_CPUS_ON_NODE") or cpus(root)
    limits.append(_slurm_limit("SLURM_MEM_PER_CPU") * allocated_cpus * _MEGABYTE)
    return min(limit for limit in limits if limit > 0)
