"""Ray's autoscaler with the node types of cluster.yaml, as local processes with logical GPUs.

`python -m tests.cluster.autoscaling`, as root.
"""

import shlex
import subprocess
import sys

import pandas as pd
import ray
import yaml
from ray.cluster_utils import AutoscalingCluster

from tests.cluster.sandbox import HOME, enter, shell
from tests.helpers import ROOT, trial_workers, wait_for

HOLD = """
import os, sys, time

def hold(strategy):
    while "default_worker" in sys.argv[0] and os.path.exists("/run/home/hold"):
        open(f"/run/home/busy-{os.getpid()}", "w").close()
        time.sleep(0.2)
    return 0
"""
COMMANDS = "initialization setup head_setup worker_setup head_start_ray worker_start_ray".split()


class LocalCluster(AutoscalingCluster):
    def _generate_config(self, head_resources, config, **kwargs):
        """Ray's wheel lacks the file that this would read. Ours is used, with processes in place of instances."""
        kinds = {name: kind | {"node_config": {}} for name, kind in config["available_node_types"].items()}
        kinds["ray.head.default"] = kinds.pop("head") | {"max_workers": 0}
        provider = {"type": "fake_multinode", "use_node_id_as_ip": True, "disable_node_updaters": True}
        return {
            "cluster_name": "spgg",
            "max_workers": config["max_workers"],
            "idle_timeout_minutes": 0.1,
            "provider": provider | {"disable_launch_config_check": True},
            "available_node_types": kinds,
            "head_node_type": "ray.head.default",
            "auth": {},
            "docker": {},
            "file_mounts": {},
            "cluster_synced_files": [],
        } | {f"{name}_commands": [] for name in COMMANDS}


def nodes():
    return [node for node in ray.nodes() if node["Alive"]]


def main():
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    kinds = config["available_node_types"]
    kinds["head"]["resources"]["CPU"], kinds["gpu"]["resources"]["CPU"] = 1, 5  # one more than its GPU serves
    config["max_workers"] = kinds["gpu"]["max_workers"] = 1
    (HOME / "ray_bootstrap_config.yaml").write_text(yaml.safe_dump(config))  # as `ray up` leaves it
    LocalCluster(dict(kinds["head"]["resources"]), config).start()
    ray.init("auto")
    assert len(nodes()) == 1 and "GPU" not in ray.cluster_resources()

    words = [sys.executable, "tune_jobs/punishment_grid.py", "--quick", "--seeds", "1"]
    shell(
        shlex.join(
            [*words, "--algorithm", "fermi", "--steps", "300:311:1", "--gpus-per-trial", "0.25", "--out", f"{HOME}/a"]
        )
    )
    assert len(ray.nodes()) == 1
    print("Work with no GPU path started no GPU node.")

    # This sweep cannot end while the flag file is there.
    (HOME / "hold.py").write_text(HOLD)
    flags = f"--steps 20:31:1 --reward {HOME}/hold.py --gpus-per-trial 0.25 --out {HOME}/out".split()
    (HOME / "hold").touch()
    study = subprocess.Popen([*words, *flags], stdout=subprocess.PIPE, text=True)
    wait_for(lambda: len(trial_workers(1)) == 6, "six trials at once")
    assert ray.cluster_resources()["GPU"] == 1 and ray.cluster_resources()["CPU"] == 6
    wait_for(lambda: not {"CPU", "GPU"} & ray.available_resources().keys(), "every core and GPU to be taken")
    wait_for(lambda: len(list(HOME.glob("busy-*"))) == 6, "each of them to have a stack")
    (HOME / "hold").unlink()
    print("The sweep began on the head. A worker joined, and now all six cores and the GPU have work.")

    said = study.communicate(timeout=300)[0]
    assert study.returncode == 0 and "which can add 1 more; 0.25 GPU a trial" in said, said
    assert pd.read_csv(HOME / "out/runs.csv")["node"].nunique() == 2
    wait_for(lambda: len(nodes()) == 1, "the idle worker to be removed")
    print("Both nodes did runs, and the worker is gone again.")


if __name__ == "__main__":
    enter(__spec__.name)
    main()
