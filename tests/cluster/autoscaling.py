"""Ray's autoscaler with the node types of cluster.yaml, as local processes with logical GPUs.

`python -m tests.cluster.autoscaling`, as root.
"""

import os
import subprocess
import sys

import pandas as pd
import ray
import yaml
from ray.cluster_utils import AutoscalingCluster

from tests.cluster.sandbox import HOME, enter
from tests.helpers import ROOT, trial_workers, wait_for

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
    config["max_workers"] = kinds["gpu"]["max_workers"] = 1
    (HOME / "ray_bootstrap_config.yaml").write_text(yaml.safe_dump(config))  # as `ray up` leaves it
    LocalCluster(dict(kinds["head"]["resources"]), config).start()
    ray.init("auto")
    assert len(nodes()) == 1 and "GPU" not in ray.cluster_resources()

    flags = f"--quick --steps 300,301,302,303 --seeds 2 --out {HOME}/out".split()
    study = subprocess.Popen(
        [sys.executable, "tune_jobs/punishment_grid.py", *flags], stdout=subprocess.PIPE, text=True
    )
    wait_for(lambda: len(trial_workers(1)) == 4, "four trials at once")
    assert ray.cluster_resources()["GPU"] == 1 and ray.available_resources().get("GPU", 0) == 0
    (added,) = (node for node in nodes() if "GPU" in node["Resources"])
    print("From no worker to one, whose one GPU is shared by four trials.")

    said = study.communicate(timeout=300)[0]
    assert study.returncode == 0 and "which can add 1 more; 1 CPU and 0.25 GPU a trial" in said, said
    assert set(pd.read_csv(HOME / "out/runs.csv")["node"]) == {f"{os.uname().nodename}/{added['NodeID'][:8]}"}
    wait_for(lambda: len(nodes()) == 1, "the idle worker to be removed")
    print("Every run was on that worker, and it is gone again.")


if __name__ == "__main__":
    enter(__spec__.name)
    main()
