import runpy
import sys

import pytest

import spgg
from tests.helpers import ROOT, as_a_user, trained

EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_runs_at_a_small_size(example, tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    monkeypatch.setattr("tune_jobs.sweeps.tensorboard_runs.TensorBoardWriter.show", lambda *args: None)
    monkeypatch.setattr(sys, "argv", [str(example), "--quick"])
    runpy.run_path(str(example), run_name="__main__")
    results = spgg.load(f"results/{example.stem.replace('_', '-')}-quick")
    assert results.missing.empty and results.runs["final_cooperation"].nunique() > 1


@pytest.mark.slow
def test_an_example_as_a_user_runs_it_and_its_folder_repeats(tmp_path):
    as_a_user([sys.executable, ROOT / "examples/aspiration.py", "--quick", "--beta", "1", "--out", "a"], tmp_path)
    as_a_user([sys.executable, "-m", "tune_jobs.cli", "run", "--config", "a/study.yaml", "--out", "b"], tmp_path)
    first, second = (spgg.load(tmp_path / name).runs for name in "ab")
    assert first["late_probability"].equals(second["late_probability"]) and set(first["beta"]) == {1}


@pytest.mark.slow
def test_the_level_of_zhao_et_al():
    grid = runpy.run_path(str(ROOT / "examples/conditional_cooperators.py"))["STUDY"].grid
    assert trained(**grid | {"seeds": 2}).history.cooperation()[:, 4500:].mean() == pytest.approx(0.12, abs=0.02)
