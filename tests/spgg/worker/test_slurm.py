"""The answers that cluster/slurm.sh asks for. `tests/cluster/slurm.py` runs the script under a real Slurm."""

import socket

import pytest

from spgg.worker import machine, slurm


@pytest.fixture
def debian_node(monkeypatch):
    """A node whose name resolves to 127.0.1.1. Call it with the address from which it reaches each node of the job."""

    def set_up(routes):
        monkeypatch.delenv("SPGG_HEAD", raising=False)
        monkeypatch.setenv("SLURM_JOB_NUM_NODES", str(len(routes)))
        monkeypatch.setattr(socket, "gethostbyname", lambda name: "127.0.1.1")
        monkeypatch.setattr(slurm, "_job_node_addresses", lambda: list(routes))
        monkeypatch.setattr(slurm, "_address_towards", routes.get)

    return set_up


def test_the_head_has_an_address_that_other_nodes_can_reach(debian_node):
    debian_node({"this": "127.0.0.1", "other": "192.0.2.7"})
    assert slurm.head_address() == "192.0.2.7"


def test_loopback_serves_a_single_node_only(debian_node):
    debian_node({"this": "127.0.0.1"})
    assert slurm.head_address() == "127.0.1.1"
    debian_node({"this": "127.0.0.1", "other": "127.0.0.1"})
    with pytest.raises(SystemExit, match="Set SPGG_HEAD"):
        slurm.head_address()


@pytest.mark.parametrize(("gigabytes", "trials"), [(64, 32), (4, 3), (1, 1)])
def test_a_node_runs_no_more_trials_than_its_memory_holds(monkeypatch, gigabytes, trials):
    monkeypatch.setattr(machine, "cpus", lambda: 32)
    monkeypatch.setattr(machine, "memory", lambda: gigabytes * 2**30)
    assert slurm.trials_at_a_time() == trials
