"""A run keeps its id and its outcome. Processors round differently, so earlier releases are run here too."""

import io
import json
import os
import subprocess
import sys
import tarfile

import numpy as np
import pytest

import spgg
from tests.helpers import ROOT, as_a_user

ALGORITHMS = ["lmfppo-ubp", "lmfppo", "ppo", "fermi", "q-learning"]
TERMS = """
def bonus(strategy, neighbours, degree=2, temptation=0.1, *, agents):
    return temptation * strategy * neighbours / degree + agents

def rich(lattice, payoff, step, fine=1.0):
    return -fine * ((lattice == 0) & (payoff > payoff.mean()))
"""
COMMON = {"algorithm": ALGORITHMS, "r": [3.9, 5.1], "size": 40, "steps": 150, "start": "random", "seeds": 2}
GRIDS = [
    COMMON | {"own_group_weight": [1, 2], "punishment_cost": [0, 0.1]},
    COMMON | {"reward": "terms.py:bonus", "degree": 3, "agents": 1},
    COMMON | {"reward": "terms.py:rich"},
    COMMON | {"algorithm": "fermi", "update_order": "sequential", "noise": 0.5, "size": [3, 40], "start": "half"},
    COMMON | {"algorithm": "fermi", "update_order": "sequential", "reward": "terms.py:rich"},
    COMMON | {"algorithm": "lmfppo", "rollout": [1, 3], "epochs": 2, "critic_target": ["standardised", "textbook"]},
    COMMON | {"algorithm": "lmfppo", "sampler": "per-agent", "size": 4, "steps": 10},
]
NETWORKS = {"graph": ["random-regular", "scale-free"], "agents": 1200, "r": 4.4, "steps": 150, "seeds": 2}
LATER_GRIDS = [
    NETWORKS
    | {"algorithm": ["fermi", "best-neighbour", "proportional"], "update_order": ["synchronous", "sequential"]},
    NETWORKS | {"algorithm": "lmfppo-ubp", "reward": ["none", "terms.py:rich"]},
    COMMON | {"algorithm": "lmfppo-ubp", "size": 100, "reward": "terms.py:rich"},
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "release", "grids"),
    [pytest.param(1, "8fe9cf4", GRIDS, marks=pytest.mark.slowest), (2, "ff2bc90", [GRIDS[0], GRIDS[1], *LATER_GRIDS])],
)
def test_runs_equal_those_of_a_release(tmp_path, version, release, grids):
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tmp_path / "release", filter="data")
    (tmp_path / "terms.py").write_text(TERMS)
    (tmp_path / "study.yaml").write_text(json.dumps({"grids": grids}))
    words = [sys.executable, "-m", "tune_jobs.cli", "run", "--config", "study.yaml", "--out"]
    surroundings = os.environ | {"PYTHONPATH": str(tmp_path / "release")}
    subprocess.run([*words, "old"], cwd=tmp_path, env=surroundings, check=True, capture_output=True)
    assert json.loads((tmp_path / "old/manifest.json").read_text())["format"] == version
    as_a_user([*words, "new"], tmp_path)

    old, new = (spgg.load(tmp_path / name) for name in ("old", "new"))
    plain = old.runs["reward"] == "none"
    assert old.runs["run"][plain].tolist() == new.runs["run"][plain].tolist() and 0 < plain.mean() < 1
    assert old.runs.drop(columns=["run", "point", "node", "reward"]).equals(
        new.runs.drop(columns=["run", "point", "node", "reward"])
    )
    before, after = old.series(), new.series()
    np.testing.assert_array_equal(before["cooperation"], after["cooperation"])
    np.testing.assert_allclose(before.iloc[:, 2:], after.iloc[:, 2:], rtol=1e-6, atol=1e-9)
    np.testing.assert_array_equal(*(np.concatenate(list(results.weights().values())) for results in (old, new)))
    assert "and 0 remain" in as_a_user([*words, "old"], tmp_path)


def test_ids_are_those_of_the_first_release():
    assert (
        spgg.Settings().id == "74b5388ccebf"
        and spgg.Settings(algorithm="fermi", r=3.8, update_order="sequential").id == "4617591eb9f3"
    )
