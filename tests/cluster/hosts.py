"""Test hosts on a bridge, inside a sandbox."""

import contextlib
import json
import socket
from pathlib import Path

import pandas as pd
import psutil

from tests.cluster.sandbox import HOME, PRIVATE, UNSHARE, shell
from tests.helpers import alive, wait_for

ADDRESSES = {"head": "10.77.0.10", "worker1": "10.77.0.11", "worker2": "10.77.0.12"}


class Host:
    """Its own network, processes, name and home. It runs one service, which listens on `port`."""

    def __init__(self, name, service, port):
        resources = json.dumps({"CPU": 1} if name == "head" else {"CPU": 1, "GPU": 1})  # logical GPUs
        script = f"""
            set -e; hostname {name}; {PRIVATE}
            echo "export RAY_OVERRIDE_RESOURCES='$1'" > {HOME}/.bashrc
            # SSH drops these. With another kernel of BLAS a host would round as another processor does.
            export -p | grep ' OPENBLAS_' >> {HOME}/.bashrc || true
            until ip link show {name} >/dev/null 2>&1; do sleep 0.1; done
            ip link set lo up; ip address add {ADDRESSES[name]}/24 dev {name}; ip link set {name} up
            {service}; exit $?
        """
        self.process = psutil.Popen([*UNSHARE, "sh", "-c", script, "sh", resources])
        self.init = wait_for(self.process.children, f"{name} to boot")[0]
        self.home = Path(f"/proc/{self.init.pid}/root{HOME}")
        shell(f"ip link add to-{name} master lan up type veth peer name {name} netns {self.init.pid}")
        wait_for(lambda: listens(ADDRESSES[name], port), f"the service on {name}", 30)

    def running(self, command):
        """Its processes whose command line begins so, folder apart."""
        found = []
        for process in alive(self.init.children(recursive=True)):
            with contextlib.suppress(psutil.Error, ValueError):
                program, *words = process.cmdline()
                if " ".join([Path(program).name, *words]).startswith(command):
                    found.append(process)
        return found


def listens(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


def build_network():
    shell("ip link add lan up type bridge && ip address add 10.77.0.1/24 dev lan")
    Path("/run/hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{a} {n}\n" for n, a in ADDRESSES.items()))
    shell("mount --bind /run/hosts /etc/hosts")


def nodes_with_results(folder):
    files = folder.glob("trials/[0-9a-f]*/runs.parquet")
    return {node.split("/")[0] for file in files for node in pd.read_parquet(file, columns=["node"])["node"]}
