import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from analysis import report, terminal
from spgg.inputs.grid import Grid

LEARNERS = "lmfppo-ubp,lmfppo,ppo"


def threshold_at_four(run):
    return run.settings.r + run.seed % 3 / 10 > 4


@pytest.mark.parametrize(
    ("settings", "figures"),
    [
        ({"seeds": 1}, "cooperation dynamics snapshots payoffs policy"),
        ({"r": "3:5:0.5", "punishment": "0,0.5,1"}, "cooperation phase-diagram dynamics policy"),
        ({"algorithm": "fermi", "noise": "0.1:1.5:0.1", "size": "3,4"}, "cooperation dynamics"),
        ({"algorithm": LEARNERS, "r": "3:5:1", "seeds": 20}, "cooperation distributions dynamics policy"),
    ],
)
def test_figures_suit_the_grid(invent, settings, figures):
    results = invent([Grid.of({"size": 3} | settings)], threshold_at_four)
    report.write(results)
    made = {path.name for path in (results.path / "figures").glob("[!.]*")}
    assert made == {f"{name}.{kind}" for name in figures.split() for kind in ("png", "pdf", "csv")}
    for name in figures.split():
        with Image.open(results.path / f"figures/{name}.png") as image:
            assert round(image.info["dpi"][0]) == 200
    assert not pd.read_csv(results.path / "summary.csv").filter(regex="^(?!ci_narrow)").isna().any().any()
    page = (results.path / "report.html").read_text()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert ("too few seeds" in page) == (settings.get("seeds") == 1)
    if settings.get("algorithm") == LEARNERS:
        assert "5 & 1.00 (0.83--1.00) & 1.00 (0.83--1.00) & 1.00" in (results.path / "table1.tex").read_text()
        assert len(pd.read_csv(results.path / "table1.csv")) == 9


def test_users_text_stays_text(invent, tmp_path):
    name = "=1+1 <img src=x> $\\frac$ é 格"
    np.save(tmp_path / f"{name}.npy", np.eye(3))
    results = invent(
        [Grid.of({"size": 3, "algorithm": "fermi", "start": ["half", tmp_path / f"{name}.npy"]})], lambda run: 1
    )
    report.write(results)
    page = (results.path / "report.html").read_text()
    assert "&lt;img src=x&gt;" in page and "<img src=x>" not in page and "<b>" not in page
    assert pd.read_csv(results.path / "summary.csv")["start"][0].startswith(f"file:{name}#")


def test_figures_that_no_longer_fit_go_and_the_users_stay(invent):
    first = invent([Grid.of({"size": 3, "algorithm": "fermi"})], threshold_at_four)
    report.write(first)
    (first.path / "figures/mine.png").touch()
    report.write(invent([Grid.of({"size": 3, "algorithm": "fermi", "r": "1:3:0.2"})], threshold_at_four))
    assert {path.stem for path in (first.path / "figures").glob("*.png")} == {"cooperation", "dynamics", "mine"}


@pytest.mark.parametrize(("kind", "judged"), [("quick", False), ("full", True)])
def test_only_a_full_reproduction_is_judged(invent, kind, judged):
    made = report.write(results := invent([], None, {"reproduction": kind}))
    assert (results.path / "claims.csv").exists() == judged
    for text in (terminal.describe(made), (results.path / "report.html").read_text()):
        assert ("not a reproduction" in text) != judged and ("too few runs to tell" in text) == judged
