"""cluster/slurm.sh under a real Slurm, on two hosts in namespaces.

Each host resolves its name to 127.0.1.1, as Debian does, and jobs come from a shell with a low limit of open files.

`python -m tests.cluster.slurm`, as root, with Debian's slurm-wlm.
"""

import json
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
TaskPlugin=task/affinity
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=2000
GresTypes=gpu
NodeName=worker[1-2] NodeAddr=10.77.0.[11-12] CPUs=2 RealMemory=8000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES
"""
STUDY = "python -m tune_jobs.cli run --algorithm q-learning --size 100 --r 4,5 --steps 15000:15011:1 --seeds 2"
# Slurm wants a device for each GPU, and only counts them.
GPUS = "Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n"
SLURMD = (
    'sed "s/.* $(hostname)$/127.0.1.1 $(hostname)/" /etc/hosts > /run/hosts-$(hostname);'
    "mount --bind /run/hosts-$(hostname) /etc/hosts; slurmd -D 2>/dev/null"
)
# What a job finds: its live nodes' resources, and what a task on each of them is allowed.
SURVEY = """
import json, os, resource, sys, ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy as On

@ray.remote(num_cpus=0)
def look():
    outer = os.path.dirname(ray.get_runtime_context().get_temp_dir())
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return {"cores": len(os.sched_getaffinity(0)), "files": files, "folder": outer, "mode": os.stat(outer).st_mode}

ray.init()
nodes = [node for node in ray.nodes() if node["Alive"]]
looks = ray.get([look.options(scheduling_strategy=On(node["NodeID"], False)).remote() for node in nodes])
with open(sys.argv[1], "w") as file:
    json.dump([node["Resources"] | found for node, found in zip(nodes, looks)], file)
"""
# Task 1 has the number of the whole array. It ends at once, and task 0 stays until it is told to leave.
ARRAY_TASK = """
touch ready-$SLURM_ARRAY_TASK_ID
if [ $SLURM_ARRAY_TASK_ID = 1 ]; then until [ -e ready-0 ]; do sleep 1; done; exit; fi
until [ -e leave ]; do sleep 1; done
python survey.py neighbour.json
"""


def submit(command, flags="--cpus-per-task 1"):
    sbatch = f"sbatch --parsable --output slurm-%A.out --open-mode append {flags}"
    return shell(f"ulimit -Sn 64; {sbatch} {ROOT}/cluster/slurm.sh {command}").strip()


def output(job):
    return file.read_text() if (file := Path(f"slurm-{job}.out")).exists() else ""


def running(job):
    """How many tasks of a job or an array are queued or running."""
    return shell("squeue --noheader --array --format=%F").split().count(job)


def is_over(job):
    return not running(job)


def check_nodes(file, job, cpus, gpus):
    assert Path(file).exists(), output(job)
    nodes = json.loads(Path(file).read_text())
    assert [(node["CPU"], node["cores"], node.get("GPU", 0)) for node in nodes] == [(cpus, cpus, gpus)] * 2, nodes
    assert all(node["files"] >= 1024 and node["mode"] & 0o777 == 0o700 for node in nodes), nodes
    assert not any(Path(node["folder"]).exists() for node in nodes), nodes


def start_slurm():
    build_network()
    for folder in (SHARED, "/run/munge", "/run/slurm/state"):
        Path(folder).mkdir(parents=True)
    os.chdir(SHARED)
    Path("/run/slurm/slurm.conf").write_text(CONFIG.format(name=os.uname().nodename.split(".")[0]))
    Path("/run/slurm/gres.conf").write_text(GPUS)
    Path("survey.py").write_text(SURVEY)
    Path("array_task.sh").write_text(ARRAY_TASK)
    os.environ["SLURM_CONF"] = "/run/slurm/slurm.conf"
    shell("mungekey --create --keyfile /run/munge/key")
    files = " ".join(
        f"--{name}=/run/munge/{name.removesuffix('-file')}"
        for name in "key-file socket pid-file log-file seed-file".split()
    )
    shell(f"munged --force {files}")
    subprocess.Popen(["slurmctld", "-D"], stderr=subprocess.DEVNULL)
    wait_for(lambda: listens("10.77.0.1", 6817), "slurmctld", 30)
    return [Host(name, SLURMD, 6818) for name in ("worker1", "worker2")]


def main(hosts):
    job = submit("python survey.py whole.json", "--cpus-per-task 2 --mem 4000 --gpus 2")
    wait_for(lambda: is_over(job), "a job with --mem and --gpus", 400)
    check_nodes("whole.json", job, cpus=2, gpus=1)
    assert "Traceback" not in output(job), output(job)
    print("A job got the cores and GPUs that it asked for, in private folders that are gone now.")

    neighbour = submit("sh array_task.sh", "--cpus-per-task 1 --array 0-1")
    wait_for(lambda: is_over(neighbour) or (Path("ready-1").exists() and running(neighbour) == 1), "an array", 400)
    assert Path("ready-0").exists() and not is_over(neighbour), output(neighbour)
    job, folder = submit(f"{STUDY} --out out"), SHARED / "out"
    wait_for(lambda: len(nodes_with_results(folder)) == 2 or is_over(job), "results from both nodes", 400)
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
    check_nodes("neighbour.json", neighbour, cpus=1, gpus=0)
    wait_for(lambda: not any(host.running("raylet") for host in hosts), "Ray to end", 60)
    shell(f"{STUDY} --out alone")
    assert_same_runs(folder, "alone")
    print("The second job resumed, and its results equal a single machine's. The other job's Ray was not disturbed.")


if __name__ == "__main__":
    enter(__spec__.name)
    main(start_slurm())
