"""Where a sweep runs: a private Ray on this machine, or a cluster. And how many trials of each kind to ask for."""

import json
import os
import socket
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil
import yaml

from spgg.errors import SpggError
from spgg.model.values import finite_number, whole_number
from spgg.worker import machine, private_ray
from tune_jobs.sweeps.events import Task
from tune_jobs.sweeps.output import counted

OPTIONS = ("cpus", "gpus_per_trial", "address")
CLUSTER_GPUS_PER_TRIAL = 0.25
# A GPU node takes minutes to boot. Unless GPUs were asked for, none is started for less work than this.
WORTH_A_NODE_SECONDS = 120
_DRIVER_BYTES = 2**30
_MOST_NODES = 100  # stands for "no limit" when stacks are planned


def launcher_config() -> dict[str, Any]:
    """`ray up` leaves the cluster's configuration on its head."""
    try:
        config = yaml.safe_load((Path.home() / "ray_bootstrap_config.yaml").read_bytes())
    except (OSError, yaml.YAMLError):
        return {}
    return config if isinstance(config, dict) and "provider" in config else {}


def _joined_ports() -> set[str]:
    """The heads' ports, of the clusters of which this machine is a node."""
    ports = set()
    for process in psutil.process_iter(["name", "cmdline"]):
        if str(process.info["name"]).startswith("raylet"):
            flags = dict(word.partition("=")[::2] for word in process.info["cmdline"] or ())
            private = Path(flags.get("--temp_dir", "")).name.startswith(private_ray.PREFIX)
            if not private and os.path.exists(flags.get("--raylet_socket_name", "")):  # or it is in a container
                ports.add(flags.get("--gcs-address", "").rpartition(":")[2])
    return ports - {""}


def _check_address(address: str) -> None:
    """Ray would keep trying a wrong address for many minutes."""
    if address == "auto":
        if not _joined_ports():
            raise SpggError("The Ray address is auto, and no Ray runs on this machine. Use --address local.")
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
    if port not in _joined_ports():
        raise SpggError(
            f"This machine is no node of the cluster at {address}. Run the command on its head, with `ray exec`, or "
            f"join it first: ray start --address={address} --num-cpus=0"
        )


@dataclass(frozen=True)
class Request:
    """What the user asked for. No address means this machine."""

    cpus: int | None = None
    gpus_per_trial: float | None = None
    address: str | None = None

    @classmethod
    def of(cls, cpus: Any = None, gpus_per_trial: Any = None, address: Any = None) -> "Request":
        # `ray down` leaves the launcher's file behind.
        address = str(
            address or os.environ.get("RAY_ADDRESS") or ("auto" if launcher_config() and _joined_ports() else "local")
        )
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


def _gpu_slots(node: Mapping[str, float], share: float) -> int:
    return min(int(node.get("CPU", 0)), int(node.get("GPU", 0)) * int(1 / share + 1e-9)) if share else 0


def _cores(nodes: Iterable[Mapping[str, float]]) -> int:
    return sum(int(node.get("CPU", 0)) if node else 1 for node in nodes)


@dataclass(frozen=True)
class Compute:
    """Every trial takes a core, and some also a share of a GPU."""

    request: Request
    live: list[dict[str, float]]
    # The resources of each node that an autoscaler may add: empty where they are unknown.
    launchable: list[dict[str, float]]

    @property
    def gpu_share(self) -> float:
        asked = self.request.gpus_per_trial
        return asked if asked is not None else CLUSTER_GPUS_PER_TRIAL * bool(self.request.address)

    @property
    def slots(self) -> int:
        """Trials at a time, once every node has joined."""
        return min(_cores(self.live + self.launchable), self.request.cpus or 10**9)

    def describe(self) -> str:
        """Refuses a request that can never be met."""
        cpus, gpus = (sum(node.get(name, 0) for node in self.live) for name in ("CPU", "GPU"))
        where = f"a cluster of {counted(len(self.live), 'node')}" if self.request.address else "this machine"
        where += (
            f" ({counted(cpus, 'CPU')}" + f", {counted(gpus, 'GPU')}" * bool(gpus or self.request.gpus_per_trial) + ")"
        )
        has_gpus = any(_gpu_slots(node, self.gpu_share) for node in self.live + self.launchable)
        if not self.slots:
            raise SpggError(f"A trial needs a CPU, and there is none on {where}. Add a worker node.")
        if self.request.gpus_per_trial and not has_gpus and all(self.launchable):
            raise SpggError(
                f"No node can offer {self.gpu_share:g} GPU on {where}. Use --gpus-per-trial 0, or add a GPU node."
            )
        growth = f", which can add {len(self.launchable)} more" * bool(self.launchable)
        return where + growth + f"; {self.gpu_share:g} GPU a trial, and trials on the remaining cores" * has_gpus

    def trials(self, tasks: Sequence[Task]) -> tuple[int, int]:
        """How many to ask for with a GPU, and without. Those that no live node can take make an autoscaler add one."""
        share, cores, suited = self.gpu_share, _cores(self.live), [task for task in tasks if task.can_use_gpu]
        now, later = (sum(_gpu_slots(node, share) for node in nodes) for nodes in (self.live, self.launchable))
        worth = self.request.gpus_per_trial or sum(task.seconds for task in suited) > WORTH_A_NODE_SECONDS * cores
        limit = self.request.cpus or 10**9
        gpus = min(now + later * bool(worth), len(suited), limit)
        working = min(gpus, now)
        cpus = cores - working + _cores(node for node in self.launchable if not node.get("GPU"))
        cpus = min(cpus, len(tasks) - working, limit - gpus)
        return gpus, cpus if gpus else max(cpus, 1)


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
    return Compute(request, live, launchable(config, len(live) - 1))


def autoscaler_report() -> str:
    """The nodes that it is starting, and those that failed to, as `ray status` shows them."""
    from ray.experimental import internal_kv

    status, error = (internal_kv._internal_kv_get(f"__autoscaling_{key}") for key in ("status", "error"))
    found = json.loads(status or "{}").get("autoscaler_report") or {}
    records = (found.get("node_availability_summary") or {}).get("node_availabilities", {})
    parts = [
        f"{len(found.get('pending_nodes', [])) + sum(found.get('pending_launches', {}).values())} nodes starting"
    ] * bool(found)
    parts += [f"{len(failed)} failed"] if (failed := found.get("failed_nodes")) else []
    parts += [
        f"{kind}: {own['category']}: {own['description']}"
        for kind, record in records.items()
        if (own := record.get("unavailable_node_information"))
    ]
    parts += error.decode(errors="replace").strip().splitlines()[-1:] if error else []
    return f"The autoscaler reports: {'; '.join(parts)}." if parts else "No autoscaler reports on new ones."
