"""Files with accents in their names give the same runs under an ASCII locale as under UTF-8."""

import os

import pytest

import spgg
import tune_jobs
from tests.helpers import program

CODE = r"""
    import os, tune_jobs
    from tune_jobs import cli

    grid = {"algorithm": "fermi", "steps": 3, "seeds": 1, "cpus": 1, "quiet": True}
    tune_jobs.sweep("r\xe9sultats", graph="r\xe9seau.txt", reward="r\xe8gle.py", **grid)
    from_a_shell = os.fsdecode("d\xe9but.txt".encode())
    tune_jobs.sweep("r\xe9sultats", start=from_a_shell, **grid)
    tune_jobs.sweep("r\xe9sultats", graph=os.fsdecode(b"caf\xe9.txt"), r=3, **grid)
    cli.main(["run", "--config", "r\xe9sultats/study.yaml", "--out", "again", "--cpus", "1"])
"""


@pytest.mark.slow
def test_accents_under_an_ascii_locale(tmp_path, in_process):
    (tmp_path / "réseau.txt").write_text("0 1\n1 2\n2 3\n3 0\n0 2\n")
    (tmp_path / os.fsdecode(b"caf\xe9.txt")).write_text("0 1\n1 2\n2 3\n3 4\n0 2\n")
    (tmp_path / "début.txt").write_text("0101\n1100\n0011\n1010\n")
    (tmp_path / "règle.py").write_text("def bonus(strategy):\n    return strategy\n")
    program(CODE, tmp_path, LC_ALL="C", PYTHONUTF8="0")
    here = tune_jobs.sweep(tmp_path / "here", start=tmp_path / "début.txt", algorithm="fermi", steps=3, seeds=1)
    runs = spgg.load(tmp_path / "résultats").runs
    assert len(runs) == 3 and here.runs["run"][0] in set(runs["run"])
    assert "réseau" in " ".join(runs["graph"]) and "café" in " ".join(runs["graph"])
    assert set(spgg.load(tmp_path / "again").runs["run"]) == set(runs["run"])
