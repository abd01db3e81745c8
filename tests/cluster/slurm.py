"""cluster/slurm.sh under a real Slurm, on two hosts in namespaces. A job is cancelled, and submitted again.

`python -m tests.cluster.slurm`, as root, with Debian's slurm-wlm.
"""

import os
import subprocess
from pathlib import Path

from tests.cluster.hosts import Host, build_network, listens, nodes_with_results
from tests.cluster.sandbox import enter, shell
from tests.helpers import ROOT, assert_same_runs, wait_for

SHARED = Path("/run/shared")
CONFIG = """
ClusterName=spgg
SlurmctldHost={name}(10.77.0.1)
AuthInfo=socket=/run/munge/socket
SlurmUser=root
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=/run/slurm/%n
SlurmdPidFile=/run/slurm/%n.pid
SlurmdLogFile=/run/slurm/%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
ReturnToService=2
KillWait=3
NodeName=worker[1-2] CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""
STUDY = "python -m tune_jobs.cli run --algorithm q-learning --size 100 --r 4,5 --steps 15000:15011:1 --seeds 2"


def submit(command):
    return shell(f"sbatch --parsable --cpus-per-task 1 {ROOT}/cluster/slurm.sh {command}").strip()


def output(job):
    return file.read_text() if (file := Path(f"slurm-{job}.out")).exists() else ""


def is_over(job):
    return job not in shell("squeue --noheader --format=%i").split()


def main():
    build_network()
    for folder in (SHARED, "/run/munge", "/run/slurm/state"):
        Path(folder).mkdir(parents=True)
    os.chdir(SHARED)
    Path("/run/slurm/slurm.conf").write_text(CONFIG.format(name=os.uname().nodename.split(".")[0]))
    os.environ["SLURM_CONF"] = "/run/slurm/slurm.conf"
    shell("mungekey --create --keyfile /run/munge/key")
    files = " ".join(
        f"--{name}=/run/munge/{name.removesuffix('-file')}"
        for name in "key-file socket pid-file log-file seed-file".split()
    )
    shell(f"munged --force {files}")
    subprocess.Popen(["slurmctld", "-D"], stderr=subprocess.DEVNULL)
    wait_for(lambda: listens("10.77.0.1", 6817), "slurmctld", 30)
    hosts = [Host(name, "slurmd -D 2>/dev/null", 6818) for name in ("worker1", "worker2")]

    neighbour = submit("sh -c 'touch ready; until [ -e leave ]; do sleep 1; done; ray health-check && touch healthy'")
    wait_for(lambda: Path("ready").exists() or is_over(neighbour), "another job's Ray")
    assert Path("ready").exists(), output(neighbour)
    job, folder = submit(f"{STUDY} --out out"), SHARED / "out"
    wait_for(lambda: len(nodes_with_results(folder)) == 2 or is_over(job), "results from both nodes")
    assert "a cluster of 2 nodes (2 CPUs)" in output(job) and not is_over(job), output(job)
    assert all(len(host.running("raylet")) == 2 for host in hosts)
    shell(f"scancel {job}")
    wait_for(lambda: is_over(job), "the cancelled job to end")
    stored = len(list(folder.glob("trials/[0-9a-f]*")))
    assert 0 < stored < 12
    print(f"Beside another job's Ray, both nodes did runs. The job is cancelled with {stored} trials stored.")

    job = submit(f"{STUDY} --out out")
    wait_for(lambda: is_over(job), "the second job", 400)
    assert "Report:" in output(job) and "\n0 are in" not in output(job), output(job)
    Path("leave").touch()
    wait_for(lambda: is_over(neighbour), "the other job")
    assert Path("healthy").exists(), output(neighbour)
    wait_for(lambda: not any(host.running("raylet") for host in hosts), "Ray to end", 60)
    shell(f"{STUDY} --out alone")
    assert_same_runs(folder, "alone")
    print("The second job resumed, and its results equal a single machine's. The other job's Ray was not disturbed.")


if __name__ == "__main__":
    enter(__spec__.name)
    main()
