"""Where a sweep runs: a private Ray on this machine, or a cluster. And whether its trials can ever be placed."""

import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import yaml

from spgg import embedded
from spgg.errors import SpggError
from spgg.grid import finite_number, whole_number

OPTIONS = ("cpus", "gpus_per_trial", "address")
CLUSTER_GPUS_PER_TRIAL = 0.25
_DRIVER_BYTES = 2**30
_MOST_NODES = 100  # stands for "no limit" when stacks are planned


def launcher_config() -> dict[str, Any]:
    """`ray up` leaves the cluster's configuration on its head."""
    try:
        config = yaml.safe_load((Path.home() / "ray_bootstrap_config.yaml").read_bytes())
    except (OSError, yaml.YAMLError):
        return {}
    return config if isinstance(config, dict) and "provider" in config else {}


def machine_memory() -> int:
    """A container's limit, where that is less than the machine has."""
    limits = [psutil.virtual_memory().total]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def _check_address(address: str) -> None:
    """Ray would keep trying a wrong address for many minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise SpggError(
            f"The Ray address cannot be {address}. Give HOST:PORT of the head (port 6379), auto or local. "
            "From a laptop, start the command on the head with `ray exec`."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=1.5).close()
    except (OSError, UnicodeError) as error:
        raise SpggError(f"No Ray cluster answers at {address} ({error}). Check it, or use --address local.") from None


@dataclass(frozen=True)
class Request:
    """What the user asked for. No address means this machine."""

    cpus: int | None = None
    gpus_per_trial: float | None = None
    address: str | None = None

    @classmethod
    def of(cls, cpus: Any = None, gpus_per_trial: Any = None, address: Any = None) -> "Request":
        address = str(address or embedded.address_from_environment() or ("auto" if launcher_config() else "local"))
        if cpus is not None:
            cpus = whole_number("cpus", cpus, 1, embedded.usable_cpus() if address == "local" else 100_000)
        if gpus_per_trial is not None:
            gpus_per_trial = finite_number("gpus_per_trial", gpus_per_trial)
            if not (gpus_per_trial == 0 or 0.01 <= gpus_per_trial <= 1):
                raise SpggError(
                    f"gpus_per_trial cannot be {gpus_per_trial:g}. A trial uses one GPU at most: give 0, or 0.01 to 1."
                )
        if address != "local":
            _check_address(address)
        return cls(cpus, gpus_per_trial, None if address == "local" else address)

    def memory(self) -> float:
        """For workers. A cluster's nodes are not known yet."""
        return float("inf") if self.address else machine_memory() - _DRIVER_BYTES


@dataclass(frozen=True)
class Compute:
    description: str
    slots: int  # trials at a time, once every node has joined
    gpus_per_trial: float
    limit: int | None = None
    grows: bool = False


def _slots(node: Mapping[str, float], gpus: float) -> int:
    cpus = int(node.get("CPU", 0))
    return min(cpus, int(node.get("GPU", 0)) * int(1 / gpus + 1e-9)) if gpus else cpus


def place(request: Request, live: list[dict[str, float]], launchable: list[dict[str, float]]) -> Compute:
    """`launchable` has the resources of each node that an autoscaler may add: empty where they are unknown."""
    gpus = request.gpus_per_trial
    if gpus is None:
        has_gpus = any(_slots(node, CLUSTER_GPUS_PER_TRIAL) for node in live + launchable)
        gpus = CLUSTER_GPUS_PER_TRIAL if has_gpus and request.address else 0.0
    now = sum(_slots(node, gpus) for node in live)
    later = sum(_slots(node, gpus) if node else 1 for node in launchable)
    need = f"1 CPU and {gpus:g} GPU" if gpus else "1 CPU"
    cpus, devices = (sum(node.get(name, 0) for node in live) for name in ("CPU", "GPU"))
    where = f"a cluster of {len(live)} node{'s' * (len(live) != 1)}" if request.address else "this machine"
    has = f"{cpus:g} CPU{'s' * (cpus != 1)}" + (f", {devices:g} GPU{'s' * (devices != 1)}" if devices or gpus else "")
    if not now + later:
        remedy = "Use --gpus-per-trial 0, or add a GPU node." if gpus and cpus else "Add a worker node."
        raise SpggError(f"A trial needs {need}, and no node can offer that on {where} ({has}). {remedy}")
    growth = f", which can add {len(launchable)} more" if launchable else ""
    slots = min(max(now, later), request.cpus or 10**9)
    return Compute(f"{where} ({has}){growth}; {need} a trial", slots, gpus, request.cpus, bool(launchable))


def launchable(config: Mapping[str, Any], workers: int) -> list[dict[str, float]]:
    """From a cluster's YAML file. `workers` have joined already."""
    nodes: list[dict[str, float]] = []
    for name, kind in config.get("available_node_types", {}).items():
        if name != config.get("head_node_type") or config["provider"].get("type") == "local":
            nodes += [kind.get("resources", {})] * min(kind.get("max_workers", _MOST_NODES), _MOST_NODES)
    return nodes[: max(min(len(nodes), config.get("max_workers", _MOST_NODES)) - workers, 0)]


def _survey(request: Request) -> Compute:
    import ray
    from ray._private.state import state

    live = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    config = launcher_config() if request.address else {}
    if request.address and not config and (reported := state.get_cluster_config()):  # as KubeRay does
        kinds = {
            group.name or str(index): {"resources": dict(group.resources)}
            | ({"max_workers": group.max_count} if group.max_count >= 0 else {})
            for index, group in enumerate(reported.node_group_configs)
        }
        config = {"provider": {}, "available_node_types": kinds}
    return place(request, live, launchable(config, len(live) - 1))


@contextmanager
def connect(request: Request, worker_bytes: int) -> Iterator[Compute]:
    """A Ray that the caller's program has started is used, and left running."""
    import ray

    if ray.is_initialized():
        yield _survey(request)
        return
    try:
        if request.address:
            try:
                ray.init(address=request.address)
            except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                reason = str(error).strip().splitlines()[0]
                raise SpggError(
                    f"Cannot join the Ray cluster at {request.address}: {reason} Use --address local to run here."
                ) from None
        else:
            fit = max(int(request.memory() // worker_bytes), 1)
            embedded.start(request.cpus or min(embedded.usable_cpus(), fit), None if request.gpus_per_trial else 0)
        yield _survey(request)
    finally:
        ray.shutdown()
        embedded.stop()


def session_directory() -> str:
    """Tune's own bookkeeping goes beside Ray's logs. Sweeps resume from the result folder, not from it."""
    from ray._private.worker import global_worker

    return os.path.join(global_worker.node.get_session_dir_path(), "spgg")
