"""The examples in the README and docs are run, and the reference pages are held against the code."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import spgg
import tune_jobs
from spgg.model import settings
from tests.helpers import ROOT, program
from tune_jobs import cli, reproduce
from tune_jobs.command_line import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = {f"tune_jobs/{study.name.replace('-', '_')}.py": study for study, _ in reproduce.STUDIES}


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda page: page.name)
def test_the_python_examples_run_as_written(page, tmp_path):
    script = []
    for language, code in blocks_of(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / file[1]).write_text(code)
        script += [code] * (language == "python")
    assert program("\n".join([*script, "print('the end')"]), tmp_path).endswith("the end\n")


def run_line(words):
    """As written, but on a small lattice."""
    if words[0] == "make":
        assert re.search(rf"^{words[1]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
    elif words[0] == "ray":  # tests/cluster/ray_up.py runs these
        assert (ROOT / words[2]).exists() and f"ray {words[1]} " in (ROOT / "tests/cluster/ray_up.py").read_text()
    elif words[0] == "sbatch":  # tests/cluster/slurm.py runs this
        assert "cluster/slurm.sh" in words
    elif words[0] == "python" and words[1] in STUDIES:
        cli.main([*words[2:], "--quick"], STUDIES[words[1]])
    elif words[0] == "spgg":
        line = " ".join(words)
        small = {"--steps": "30"} | ({} if ".txt" in line or ".csv" in line else {"--size": "8"})
        small |= {"--agents": "64"} if "scale-free" in line else {}
        extra = {"run": small, "threshold": small | {"--precision": "0.5"}}.get(words[1], {})
        extra |= {"--temptation": "0:2:1", "--sucker": "-1:1:1"} if "--sucker" in words else {}
        extra = {flag: value for flag, value in extra.items() if flag != "--size" or "scale-free" not in words}
        words = [word for at, word in enumerate(words) if word not in extra and words[at - 1] not in extra]
        cli.main([*words[1:], *(f"{k}={v}" for k, v in extra.items()), *["--quick"] * (words[1] == "reproduce")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)  # slow, and the report's tests cover it
    monkeypatch.setattr("tune_jobs.sweeps.tensorboard_runs.TensorBoardWriter.show", lambda *args: None)
    if page.name != "reproduction.md":  # once is enough
        monkeypatch.setattr(commands, "reproduce", lambda given, line, plan: plan(True))
    blocks = blocks_of(page)
    for language, code in blocks:
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                run_line(shlex.split(line, comments=True) or [""])
    for out in re.findall(r"--out (\S+)", "".join(code for _, code in blocks)):
        assert Path(out).is_file() or not spgg.load(out).summary.empty


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_setting_is_in_the_reference():
    page = (ROOT / "docs/cli.md").read_text()
    for name, field in settings.FIELDS.items():
        cells = [
            f"`--{name.replace('_', '-')}`",
            str(field.default),
            settings.limits(name),
            "READERS",
            field.description,
        ]
        assert re.search(re.escape(" | ".join(cells)).replace("READERS", r"[^|]+"), page), name


def test_the_public_api_is_the_listed_one():
    listed = re.findall(r"^\| `(\w+\.\w+)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    public = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (spgg, tune_jobs)
        for name in package.__all__
    }
    assert sorted(listed) == sorted(public)
