"""The package as pip installs it, outside the checkout. Its dependencies come from this environment."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_spgg_runs_a_grid(tmp_path, source):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    venv.create(tmp_path / "env")
    python, packages = tmp_path / "env/bin/python", next((tmp_path / "env").glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
        (package,) = tmp_path.glob("dist/*.whl")
    run(
        python, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", package
    )
    assert Path(run(python, "-c", "import spgg; print(spgg.__file__)").strip()).is_relative_to(packages)
    assert (packages / "analysis/claims.yaml").exists()

    (tmp_path / "analysis.py").write_text("raise SystemExit('the wrong analysis')")
    run(tmp_path / "env/bin/spgg", *"run --algorithm fermi --r 3:5:1 --size 10 --steps 20 --out grid".split())
    assert "30 runs at 3 grid points" in (tmp_path / "grid/report.html").read_text()
