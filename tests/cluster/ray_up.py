"""Real `ray up` over SSH, onto a head and two workers in namespaces. One worker dies during the study.

`python -m tests.cluster.ray_up`, as root. It follows docs/cluster.md with cluster/lab.yaml. Only the
installation is replaced, since the hosts have no network.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import psutil
import yaml

from tests.cluster.sandbox import HOME, PRIVATE, UNSHARE, enter, shell
from tests.helpers import ROOT, assert_same_runs, trial_workers, wait_for

STUDY = "python tune_jobs/punishment_grid.py --quick --steps 200:207:1 --seeds 6"  # eight stacks
RESULTS = "results/punishment-grid-quick"
ADDRESSES = {"head": "10.77.0.10", "worker1": "10.77.0.11", "worker2": "10.77.0.12"}


class Host:
    """Its own network, processes, name, home and sshd."""

    def __init__(self, name):
        resources = json.dumps({"CPU": 1} if name == "head" else {"CPU": 1, "GPU": 1})  # logical GPUs
        script = f"""
            set -e; hostname {name}; {PRIVATE}
            echo "export RAY_OVERRIDE_RESOURCES='$1'" > {HOME}/.bashrc
            until ip link show {name} >/dev/null 2>&1; do sleep 0.1; done
            ip link set lo up; ip address add {ADDRESSES[name]}/24 dev {name}; ip link set {name} up
            /usr/sbin/sshd -D -f /run/sshd_config; exit $?
        """
        self.process = psutil.Popen([*UNSHARE, "sh", "-c", script, "sh", resources])
        self.init = wait_for(self.process.children, f"{name} to boot")[0]
        self.home = Path(f"/proc/{self.init.pid}/root{HOME}")
        shell(f"ip link add to-{name} master lan up type veth peer name {name} netns {self.init.pid}")
        wait_for(lambda: listens(ADDRESSES[name], 22), f"sshd on {name}")


def listens(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


def build_lab():
    Path("/run/sshd").mkdir()
    shell("ip link add lan up type bridge && ip address add 10.77.0.1/24 dev lan")
    shell("for key in host user; do ssh-keygen -q -t ed25519 -N '' -f /run/$key; done")
    Path("/run/sshd_config").write_text(
        "HostKey /run/host\nAuthorizedKeysFile /run/user.pub\nStrictModes no\nPasswordAuthentication no\nPidFile none\n"
    )
    others = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
    Path("/run/passwd").write_text("\n".join([f"root:*:0:0::{HOME}:/bin/bash", *others, ""]))
    Path("/run/hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{a} {n}\n" for n, a in ADDRESSES.items()))
    shell("mount --bind /run/passwd /etc/passwd && mount --bind /run/hosts /etc/hosts")
    return {name: Host(name) for name in ADDRESSES}


def prepare_laptop():
    checkout = shutil.copytree(ROOT, HOME / "checkout", ignore=shutil.ignore_patterns(".*", "results", "__pycache__"))
    config = yaml.safe_load((ROOT / "cluster/lab.yaml").read_text())
    head, *workers = ADDRESSES.values()
    config["provider"] |= {"head_ip": head, "worker_ips": workers}
    config["auth"] = {"ssh_user": "root", "ssh_private_key": "/run/user"}
    config["setup_commands"][0] = f"ln -sfn '{sys.prefix}' ~/spgg-env"
    (checkout / "lab.yaml").write_text(yaml.safe_dump(config))
    os.chdir(checkout)


def fetch(url):
    with contextlib.suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        return page.read().decode()
    return ""


@contextlib.contextmanager
def background(line):
    process = subprocess.Popen(line, shell=True, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT, process_group=0)
    yield
    os.killpg(process.pid, signal.SIGTERM)


def nodes_with_results(folder):
    files = folder.glob("trials/[0-9a-f]*/runs.parquet")
    return {node.split("/")[0] for file in files for node in pd.read_parquet(file, columns=["node"])["node"]}


def main():
    hosts = build_lab()
    prepare_laptop()
    shell("ray up -y --no-config-cache lab.yaml")
    wait_for(lambda: re.search(r"/2\.0 GPU", shell("ray exec lab.yaml 'ray status || true'")), "both workers to join")
    print("ray up: a head and two workers have joined.")

    log = HOME / "study.log"
    study = subprocess.Popen(f"ray exec lab.yaml 'cd spgg && {STUDY}' > {log} 2>&1", shell=True)
    remote = hosts["head"].home / "spgg" / RESULTS
    wait_for(lambda: nodes_with_results(remote) == {"worker1", "worker2"} or study.poll() is not None, "results", 400)
    assert study.poll() is None, log.read_text()
    wait_for(lambda: trial_workers(hosts["worker2"].init.pid), "a trial on worker2")
    hosts["worker2"].init.kill()
    print("Both workers have finished trials. worker2 is killed.")
    assert study.wait(600) == 0, log.read_text()
    print(log.read_text())
    assert "a cluster of 3 nodes (3 CPUs, 2 GPUs)" in log.read_text()
    assert "was lost, and is tried again" in log.read_text()

    assert not listens(ADDRESSES["head"], 8265), "The dashboard is exposed"
    with background("ray dashboard lab.yaml"):
        wait_for(lambda: "Ray Dashboard" in fetch("http://localhost:8265"), "the dashboard's tunnel")
        assert not fetch("http://localhost:8265/api/jobs/"), "The cluster answers without a token"
    with background("ray exec lab.yaml -p 6006 'tensorboard --logdir spgg/results --port 6006'"):
        wait_for(lambda: "punishment=0.5" in fetch("http://localhost:6006/data/runs"), "TensorBoard's tunnel")
    print("The dashboard and TensorBoard answer through tunnels.")

    shell("ray rsync-down lab.yaml '~/spgg/results/' results/")
    shell("ray down -y lab.yaml")
    assert not listens(ADDRESSES["head"], 6379)
    assert not (hosts["worker1"].home / "spgg/results").exists()
    shell(f"{STUDY} --out alone")
    assert_same_runs(RESULTS, "alone")
    print(pd.read_csv(f"{RESULTS}/runs.csv")["node"].value_counts().to_string())
    print("ray down: done. The fetched results equal a single machine's.")


if __name__ == "__main__":
    enter(__spec__.name)
    main()
