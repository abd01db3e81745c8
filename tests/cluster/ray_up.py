"""Real `ray up` over SSH, onto a head and two workers in namespaces. One worker dies during the study.

`python -m tests.cluster.ray_up`, as root. It follows docs/cluster.md with cluster/lab.yaml. Only the
installation is replaced, since the hosts have no network.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import yaml

from tests.cluster.hosts import ADDRESSES, Host, build_network, listens, nodes_with_results
from tests.cluster.sandbox import HOME, enter, shell
from tests.helpers import ROOT, alive, assert_same_runs, trial_workers, wait_for

STUDY = "python tune_jobs/punishment_grid.py --quick --steps 300:311:1 --seeds 6"  # twelve stacks
RESULTS = "results/punishment-grid-quick"
RULE = """
import time
import helper

def slow(world):
    time.sleep(1)
    while True:
        yield helper.choose(world)
"""
HELPER = "def choose(world): return world.strategy[world.random_neighbour()]"
OWN = "python -m tune_jobs.cli run --algorithm tune_jobs/rule.py:slow --size 10 --steps 20:31:1 --seeds 2"


def build_lab():
    Path("/run/sshd").mkdir()
    build_network()
    shell("for key in host user; do ssh-keygen -q -t ed25519 -N '' -f /run/$key; done")
    Path("/run/sshd_config").write_text(
        "HostKey /run/host\nAuthorizedKeysFile /run/user.pub\nStrictModes no\nPasswordAuthentication no\nPidFile none\n"
    )
    others = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
    Path("/run/passwd").write_text("\n".join([f"root:*:0:0::{HOME}:/bin/bash", *others, ""]))
    shell("mount --bind /run/passwd /etc/passwd")
    return {name: Host(name, "/usr/sbin/sshd -D -f /run/sshd_config", 22) for name in ADDRESSES}


def prepare_laptop():
    checkout = shutil.copytree(ROOT, HOME / "checkout", ignore=shutil.ignore_patterns(".*", "results", "__pycache__"))
    config = yaml.safe_load((ROOT / "cluster/lab.yaml").read_text())
    head, *workers = ADDRESSES.values()
    config["provider"] |= {"head_ip": head, "worker_ips": workers}
    config["auth"] = {"ssh_user": "root", "ssh_private_key": "/run/user"}
    config["setup_commands"][0] = f"ln -sfn '{sys.prefix}' ~/spgg-env"
    (checkout / "lab.yaml").write_text(yaml.safe_dump(config))
    (checkout / "results").mkdir()
    (checkout / "results/dangling").symlink_to("nowhere")
    os.chdir(checkout)


def fetch(url):
    with contextlib.suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        return page.read().decode()
    return ""


@contextlib.contextmanager
def background(line):
    process = subprocess.Popen(line, shell=True, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT, process_group=0)
    yield process
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGTERM)


def own_rule(head):
    """Its files are on the head alone. The sweep is killed, resumed, and meanwhile meets a second `ray up`."""
    for folder in (head.home / "spgg/tune_jobs", Path("tune_jobs")):
        (folder / "rule.py").write_text(RULE)
        (folder / "helper.py").write_text(HELPER)
    line, remote = f"ray exec lab.yaml 'cd spgg && {OWN} --out results/own'", head.home / "spgg/results/own"
    log = HOME / "own.log"
    with background(f"{line} > {log} 2>&1") as sweep:
        wait_for(lambda: nodes_with_results(remote) - {"head"} or sweep.poll() is not None, "the rule on a worker")
        assert sweep.poll() is None, log.read_text()
        (driver,) = head.running(" ".join(OWN.split()[:3]))
        driver.kill()
    assert len(list(remote.glob("trials/[0-9a-f]*"))) < 12
    servers = head.running("gcs_server")
    resumed = subprocess.Popen(line, shell=True, stdout=subprocess.DEVNULL)
    shell("ray up -y --no-config-cache lab.yaml")
    assert resumed.wait(300) == 0 and servers and alive(servers) == servers
    shell(f"{OWN} --out own")
    assert_same_runs(remote, "own")
    print("A rule with a helper file ran on the workers, resumed after a kill, and outlived a second `ray up`.")


def main():
    hosts = build_lab()
    prepare_laptop()
    shell("ray up -y --no-config-cache lab.yaml")
    wait_for(lambda: re.search(r"/2\.0 GPU", shell("ray exec lab.yaml 'ray status || true'")), "both workers to join")
    print("ray up: a head and two workers have joined.")

    said = shell(f"python -m tune_jobs.cli run --address {ADDRESSES['head']}:6379 || true")
    assert "no node of the cluster" in said, said
    own_rule(hosts["head"])

    log = HOME / "study.log"
    study = subprocess.Popen(f"ray exec lab.yaml 'cd spgg && {STUDY}' > {log} 2>&1", shell=True)
    remote = hosts["head"].home / "spgg" / RESULTS
    wait_for(lambda: nodes_with_results(remote) >= {"worker1", "worker2"} or study.poll() is not None, "results", 400)
    assert study.poll() is None, log.read_text()
    wait_for(lambda: trial_workers(hosts["worker2"].init.pid), "a trial on worker2")
    hosts["worker2"].init.kill()
    print("Both workers have finished trials. worker2 is killed.")
    assert study.wait(600) == 0, log.read_text()
    print(log.read_text())
    assert "a cluster of 3 nodes (3 CPUs, 2 GPUs)" in log.read_text()
    assert log.read_text().count("PyTorch cannot use the GPU") == 1 and "Runs on CPU cores" in log.read_text()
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
    # The head's launcher file is still there.
    shutil.copy(hosts["head"].home / "ray_bootstrap_config.yaml", HOME)
    assert "Running on this machine" in shell(f"{STUDY} --out alone")
    assert_same_runs(RESULTS, "alone")
    print(pd.read_csv(f"{RESULTS}/runs.csv")["node"].value_counts().to_string())
    print("ray down: done. The fetched results equal a single machine's.")


if __name__ == "__main__":
    enter(__spec__.name)
    main()
