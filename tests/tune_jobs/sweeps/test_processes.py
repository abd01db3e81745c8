"""The command as a process of its own, with the Ray that it starts."""

import ipaddress
import os
import signal
import subprocess
import sys

import psutil
import pytest

import spgg
from spgg.store.folder import Folder
from tests.helpers import SPGG, alive, assert_same_runs, command, wait_for

SWEEP = "run --algorithm lmfppo-ubp,fermi --r 3.9,4.1 --size 40 --steps 100 --seeds 5".split()


@pytest.mark.slow
def test_one_worker_or_two_and_awkward_surroundings_give_the_same_runs(tmp_path):
    (tmp_path / "analysis.py").write_text("raise SystemExit('the wrong analysis')")
    (long := tmp_path / ("long-" * 30)).mkdir()
    one = command(*SWEEP, "--cpus", 1, "--out", "é one", cwd=tmp_path, env=os.environ | {"TMPDIR": str(long)})
    assert one.returncode == 0, one.stderr
    assert "20 runs at 4 grid points" in one.stdout and "tensorboard --logdir 'é one'" in one.stdout
    assert all("/20 runs" in line for line in one.stderr.splitlines() if line.strip())
    assert command(*SWEEP, "--out", tmp_path / "two").returncode == 0
    assert_same_runs(tmp_path / "é one", tmp_path / "two")
    (tmp_path / "two/report.html").unlink()
    subprocess.run([sys.executable, "-m", "analysis", tmp_path / "two"], check=True, capture_output=True)
    assert (tmp_path / "two/report.html").exists()


@pytest.mark.parametrize(
    "number", [signal.SIGINT, *(pytest.param(own, marks=pytest.mark.slow) for own in (signal.SIGTERM, signal.SIGKILL))]
)
def test_a_stopped_sweep_keeps_its_runs_and_leaves_no_process(tmp_path, number):
    # The short run ends at once, and the long one never.
    words = [*SPGG, *"run --algorithm q-learning --steps 5,1000000 --size 400 --seeds 1 --out".split(), str(tmp_path)]
    sweep = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0)
    try:
        wait_for(lambda: list(tmp_path.glob("trials/[0-9a-f]*")), "the short run")
        wait_for(lambda: list(tmp_path.glob("tensorboard/*steps=1000000/events*")), "live curves")
        family = sweep.children(recursive=True)
        sockets = [own for process in alive([sweep, *family]) for own in process.net_connections("tcp")]
        hosts = [ipaddress.ip_address(own.laddr.ip) for own in sockets if own.status == psutil.CONN_LISTEN]
        assert hosts and all((getattr(host, "ipv4_mapped", None) or host).is_loopback for host in hosts)
        assert "in use by another sweep" in command(*words[len(SPGG) :]).stderr
        os.killpg(sweep.pid, number) if number == signal.SIGINT else sweep.send_signal(number)  # as a terminal does
        said = sweep.communicate(timeout=60)[1]
    finally:
        if sweep.poll() is None:
            sweep.kill()
    if number != signal.SIGKILL:
        assert sweep.returncode == 128 + number and "To continue" in said and "Traceback" not in said
    else:
        with Folder.open(tmp_path) as folder:
            assert len(folder.stored_runs()) == 1
    wait_for(lambda: not alive(family), "Ray's processes to end", 10)
    results = spgg.load(tmp_path)
    assert results.runs["steps"].tolist() == [5] and len(results.missing) == 1
