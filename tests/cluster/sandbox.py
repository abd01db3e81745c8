"""Namespaces for scripts that start whole clusters. Nothing in one can reach another host or outlive it."""

import os
import subprocess
import sys
from pathlib import Path

from tests.helpers import ROOT

HOME = Path("/run/home")
UNSHARE = "unshare --net --pid --mount --uts --fork --mount-proc --kill-child".split()
# Ray's usual folders, private to one host.
PRIVATE = f"mkdir -p {HOME} /tmp/ray; for d in {HOME} /tmp/ray /dev/shm; do mount -t tmpfs none $d; done"


def enter(module):
    """Run this script again inside a sandbox, unless it is in one. `ray stop` kills whatever it can see."""
    if os.environ.get("SPGG_SANDBOX") and os.getppid() == 1:
        return
    setup = f'set -e; ip link set lo up; mount -t tmpfs none /run; {PRIVATE}; "$@"; exit $?'
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
        "SPGG_SANDBOX": "1",
        "HOME": str(HOME),
        "TMPDIR": "/tmp",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
        "PYTHONUNBUFFERED": "1",
        "RAY_USAGE_STATS_ENABLED": "0",
    }
    inside = [*UNSHARE, "sh", "-c", setup, "sh", sys.executable, "-m", module, *sys.argv[1:]]
    sys.exit(subprocess.run(inside, env=environment, cwd=ROOT, stdin=subprocess.DEVNULL).returncode)


def shell(line, **options):
    done = subprocess.run(line, shell=True, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
    assert done.returncode == 0, f"{line}\n{done.stdout}"
    return done.stdout
