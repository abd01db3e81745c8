"""Kill workers, nodes and the driver at random moments, and compare with an undisturbed sweep.

`python -m tests.cluster.kills [KILLS [SEED]]`, as root.
"""

import contextlib
import os
import random
import subprocess
import sys

import psutil
from ray.cluster_utils import Cluster

from tests.cluster.sandbox import HOME, enter
from tests.helpers import SPGG, assert_same_runs, trial_workers, wait_for

# Each number of steps makes a stack of its own, so there are many short trials.
SWEEP = [*SPGG, *"run --algorithm lmfppo-ubp,fermi --size 100 --r 3.8:4.2:0.2 --steps 400:600:20 --seeds 60".split()]


def main(kills=20, seed=0):
    chance = random.Random(seed)
    victims = chance.sample([("worker", "node", "driver")[index % 3] for index in range(kills)], kills)
    subprocess.run([*SWEEP, "--out", HOME / "calm"], check=True, capture_output=True)
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
    nodes = [cluster.add_node(num_cpus=1) for _ in range(2)]

    def start(folder):
        flags = ["--address", cluster.address, "--out", folder]
        return subprocess.Popen([*SWEEP, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    sweeps = 0
    while victims:  # a sweep that outruns the kills is followed by another
        sweeps += 1
        folder = HOME / f"stormy-{sweeps}"
        driver = start(folder)
        while victims:
            with contextlib.suppress(subprocess.TimeoutExpired):
                driver.wait(chance.uniform(0.5, 12))
            if victims[-1] == "worker":
                found = wait_for(lambda d=driver: d.poll() is not None or trial_workers(os.getpid()), "a worker")
            if driver.poll() is not None:
                break
            victim = victims.pop()
            if victim == "worker":
                with contextlib.suppress(psutil.NoSuchProcess):
                    chance.choice(found).kill()
            elif victim == "node":
                cluster.remove_node(nodes.pop(chance.randrange(2)), allow_graceful=False)
                nodes.append(cluster.add_node(num_cpus=1))
            else:
                driver.kill()
                driver.wait()
                driver = start(folder)
            print(f"Killed a {victim}, with {len(list(folder.glob('trials/[0-9a-f]*')))} trials stored.")
        # 1: one trial was hit more often than it is retried. The user would run the command again.
        if driver.wait(600) == 1:
            print("A trial ran out of retries, and the command is repeated.")
            driver = start(folder)
        assert driver.wait(600) == 0, (folder / "ray.log").read_text()
        assert_same_runs(folder, HOME / "calm")
    print(f"{kills} kills in {sweeps} sweep(s): no run is missing, none is stored twice, and all are equal.")


if __name__ == "__main__":
    enter(__spec__.name)
    main(*map(int, sys.argv[1:]))
