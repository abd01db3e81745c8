"""The command line, up to the moment when Ray would start."""

import subprocess
import sys

import pytest

from spgg.model.settings import FIELDS
from tests.helpers import DATA, ROOT
from tune_jobs import cli
from tune_jobs.command_line import animation, running
from tune_jobs.punishment_grid import STUDY
from tune_jobs.sweeps import jobs, sessions


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sessions, "connect", lambda *args: pytest.fail("Ray was started"))


@pytest.fixture
def planned(monkeypatch):
    def plan(*words, study=None):
        seen = []
        monkeypatch.setattr(jobs, "run", lambda job, grids, title, **options: seen.extend([job, *grids]))
        cli.main(list(map(str, words)), study)
        return seen

    return plan


def refusal(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        cli.main(list(map(str, words)))
    said = capsys.readouterr().err
    assert stop.value.code == running.BAD_INPUT and said.startswith("error: ") and said.count("\n") == 1
    return said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("runn", "Did you mean run?"),
        ("run --r -1:2:0.5", "r cannot be -1"),
        ("run --r -inf", "r cannot be -inf"),
        ("run --r", "expected one argument"),
        ("run --r 4 5", "'5' belongs to no flag"),
        ("run --r 4 --r 5", "given twice"),
        ("run --seed 3", "Did you mean --seeds?"),
        ("run --punishmnet 1", "Did you mean --punishment?"),
        ("run --cpus 0", "cpus cannot be 0"),
        ("run --gpus-per-trial 2", "one GPU at most"),
        ("run --address nonsense", "HOST:PORT"),
        ("run --size 10000 --rollout 1000", "GB"),
        ("run --out /proc/results", "Cannot write /proc/results"),
        ("run --config nowhere.yaml", "no file nowhere.yaml"),
        ("report .", "not a result folder"),
        ("reproduce --r 4", "no flag --r"),
        ("threshold --r 6:2", "from low to high"),
        ("threshold --r 4", "from low to high"),
        ("threshold --precision 0", "precision cannot be 0"),
        ("threshold --along noise --noise 0.1:1", "do not read noise"),
        ("threshold --along punishment", "needs its range"),
        ("threshold --along size", "no fractions"),
        ("threshold --level 0", "level cannot be 0"),
        ("threshold --game pairwise,donation", "one by one"),
        ("run --temptation 1.2", "Add --game pairwise"),
        ("run --keep-every 0", "keep_every cannot be 0"),
        ("threshold --seeds 5", "its own number of seeds"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(capsys, tmp_path, line, message):
    assert message in refusal(capsys, *line.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "message"),
    [("", "grid points match"), ("--r 9", "no run with r=9"), ("--algorithm fermi --r 3 --out x.avi", ".gif or .mp4")],
)
def test_animate_says_how_to_choose(capsys, flags, message):
    assert message in refusal(capsys, "animate", DATA / "format-1/results", *flags.split())


@pytest.mark.parametrize(("last", "frames"), [(1, 2), (1, 80), (20, 7), (80, 80), (1000, 2), (1000, 3), (10**7, 80)])
def test_a_film_goes_from_the_first_step_to_the_last(last, frames):
    steps = animation.frame_steps(last, frames)
    assert steps == sorted(set(steps)) and (steps[0], steps[-1], len(steps)) == (0, last, min(frames, last + 1))


def test_help_lists_every_setting_and_imports_nothing_heavy():
    code = "import sys, tune_jobs.cli\ntry: tune_jobs.cli.main(['run', '-h'])\nfinally: print(*sys.modules)"
    words = set(subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split())
    assert {f"--{name.replace('_', '-')}" for name in FIELDS} <= words and not {"ray", "torch", "pandas"} & words


def test_the_main_job_is_the_papers_grid_and_flags_override_it(planned):
    job, grid = planned(study=STUDY)
    assert len(grid.runs()) == 2870 and {(point.size, point.steps) for point in grid.points} == {(200, 1000)}
    quick, grid = planned("--quick", "--punishment", "0.2", study=STUDY)
    assert quick.out != job.out and {(point.size, point.punishment) for point in grid.points} == {(30, 0.2)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gbk"])
def test_a_config_file_with_flags_over_it(planned, tmp_path, encoding):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/first.txt").write_text("010\n111\n010")
    text = "# é\r\nR: 2:6:1  # è\r\nlearning-rate: 1e-3\r\n"
    text += "entropy: [0, 1e-2]\r\nstart: first.txt\r\nseeds: 4\r\nout: here\r\n"
    (tmp_path / "study/s.yaml").write_bytes(text.encode(encoding))
    job, grid = planned("run", "--config", "study/s.yaml", "--seeds", 2)
    assert (grid.values["r"], grid.values["entropy"]) == ([2, 3, 4, 5, 6], [0, 0.01])
    assert (len(grid.seeds), grid.points[0].size, grid.points[0].learning_rate, str(job.out)) == (
        2,
        3,
        0.001,
        "study/here",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r: 4\npunishmnet: 1", "line 2: There is no setting named 'punishmnet'. Did you mean punishment?"),
        ("r: 4\n\nsize: big", "line 3: size cannot be big"),
        ("r: 4\nr: 5", "line 2: r is given twice"),
        ("r:", "line 1: r has an empty value"),
        ("r: [4\nsize: 3", "line 2: this is not valid YAML"),
        ("r = 4", "line 1: expected settings"),
    ],
)
def test_a_mistake_in_a_config_file_is_placed(capsys, tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    assert f"s.yaml, {message}" in refusal(capsys, "run", "--config", "s.yaml")
