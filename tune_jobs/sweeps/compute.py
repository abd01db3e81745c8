"""Where a sweep runs: a private Ray on this machine, or a cluster. And whether its trials can ever be placed."""

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from spgg.errors import SpggError
from spgg.model.values import finite_number, whole_number
from spgg.worker import machine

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
        address = str(address or os.environ.get("RAY_ADDRESS") or ("auto" if launcher_config() else "local"))
        if cpus is not None:
            cpus = whole_number("cpus", cpus, 1, machine.cpus() if address == "local" else 100_000)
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
        return float("inf") if self.address else machine.memory() - _DRIVER_BYTES

    def fitted(self, worker_bytes: int) -> "Request":
        """On this machine: with every core that memory allows, unless the user gave a number."""
        if self.address or self.cpus:
            return self
        return replace(self, cpus=min(machine.cpus(), max(int(self.memory() // worker_bytes), 1)))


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


def survey(request: Request) -> Compute:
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
