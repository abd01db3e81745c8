"""Cutting a sweep into stacks, and placing them on nodes."""

import pytest
import yaml

from spgg import SpggError
from spgg.inputs.grid import Grid
from spgg.stacks import cost
from tests.helpers import ROOT
from tune_jobs.sweeps import compute, planning
from tune_jobs.sweeps.compute import Request


@pytest.mark.parametrize("slots", [1, 2, 16])
def test_every_run_is_in_one_stack_that_fits(slots):
    runs = Grid.of({"algorithm": "ppo,fermi,q-learning", "size": "20,2000", "r": "2:6:0.1"}).runs()
    stacks = planning.stacks(runs, {}, slots)
    assert sorted(run.id for stack in stacks for run in stack.runs) == sorted(run.id for run in runs)
    assert all(len(stack) * cost.memory(stack)[1] <= planning.STACK_BYTES for stack in stacks)


def test_the_main_job_gives_each_core_the_same_work():
    stacks = planning.stacks(Grid.of({"r": "2:6:0.1", "seeds": 70}).runs(), {}, slots=2)
    assert len(stacks) % 2 == 0 and max(map(len, stacks)) - min(map(len, stacks)) <= 1


def test_a_head_with_no_gpu_asks_for_those_that_its_autoscaler_can_add(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("RAY_ADDRESS")
    assert Request.of().address is None
    (tmp_path / "ray_bootstrap_config.yaml").write_bytes((ROOT / "cluster.yaml").read_bytes())
    later = compute.launchable(yaml.safe_load((ROOT / "cluster.yaml").read_text()), workers=0)
    found = compute.place(Request.of(), [{"CPU": 4}], later)
    assert (found.gpus_per_trial, found.slots, found.grows) == (0.25, 16, True)


@pytest.mark.parametrize("later", [[], [{"CPU": 8}]])
def test_a_request_that_no_node_can_meet_is_refused(later):
    with pytest.raises(SpggError, match="--gpus-per-trial 0"):
        compute.place(Request(gpus_per_trial=0.5, address="auto"), [{"CPU": 4}], later)
