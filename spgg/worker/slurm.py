"""Answers for `cluster/slurm.sh`, from inside a job.

`python -m spgg.worker.slurm head` prints the head's address, two free ports and a new token.
`python -m spgg.worker.slurm cpus` prints the number of trials that this node can run at a time.
"""

import ipaddress
import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress

from spgg.worker import machine

# A worker with its stack, and what Ray's own processes and the driver need on a node.
_TRIAL_BYTES = 900 * 2**20
_RESERVED_BYTES = 2**30


def _job_node_addresses() -> list[str]:
    """Return the names or addresses by which Slurm reaches the job's nodes."""
    command = ["sinfo", "--noheader", "--Node", "--format=%o", f"--nodes={os.environ['SLURM_JOB_NODELIST']}"]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True).stdout.split()


def _address_towards(node: str) -> str:
    """Return the address from which this machine would reach a node. Connecting a UDP socket sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((node, 1))
        return probe.getsockname()[0]


def _addresses_of_this_node() -> Iterator[str]:
    """Yield the addresses by which the other nodes might reach this one, the likeliest first."""
    with suppress(OSError):
        yield socket.gethostbyname(socket.gethostname())
    for node in _job_node_addresses():
        with suppress(OSError):
            yield _address_towards(node)


def head_address() -> str:
    """Return this node's address on the job's network.

    Its host name is not enough, since Debian and Ubuntu resolve a machine's own name to 127.0.1.1.
    """
    if chosen := os.environ.get("SPGG_HEAD"):
        return socket.gethostbyname(chosen)
    for address in _addresses_of_this_node():
        if not ipaddress.ip_address(address).is_loopback:
            return address
    if os.environ["SLURM_JOB_NUM_NODES"] == "1":
        return "127.0.1.1"  # Ray would replace 127.0.0.1 with an address of its own choice
    sys.exit("This node has no address that the others can reach. Set SPGG_HEAD to one.")


def free_ports() -> tuple[int, int]:
    """Return two ports on which nothing listens now."""
    with socket.create_server(("", 0)) as first, socket.create_server(("", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def trials_at_a_time() -> int:
    """Return the job's cores on this node, or fewer if its memory cannot hold a trial on each."""
    fit_in_memory = (machine.memory() - _RESERVED_BYTES) // _TRIAL_BYTES
    return max(min(machine.cpus(), fit_in_memory), 1)


if __name__ == "__main__":
    if sys.argv[1] == "head":
        print(head_address(), *free_ports(), secrets.token_hex(32))
    else:
        print(trials_at_a_time())
