"""The check is fed made-up results: first ones that say what the paper says, then ones that do not."""

import numpy as np
import pytest

from analysis import claims
from spgg.grid import Grid


@pytest.fixture
def judge(invent, monkeypatch):
    """The verdict on the claim that begins with `text`, from runs at small lattices."""
    monkeypatch.setitem(claims._data(), "defaults", {"size": 3})

    def verdict(text, curve, **settings):
        results = invent([Grid.of({"size": 3} | settings)], curve, name=f"folder-{next(names)}")
        (found,) = (own.verdict for own in claims.check(results) if own.claim.startswith(text))
        return found

    names = iter(range(99))
    return verdict


def test_a_table_cell(judge):
    cell = "LMFPPO-UBP, r = 4.2"
    assert judge(cell, lambda run: run.seed < 30, r=4.2, seeds=50) == claims.HOLDS
    assert judge(cell, lambda run: run.seed < 48, r=4.2, seeds=50) == claims.FAILS
    assert judge(cell, lambda run: run.seed < 6, r=4.2, seeds=10) == claims.TOO_FEW
    assert judge("PPO, r = 3.5", lambda run: run.seed < 15, algorithm="ppo", r=3.5, seeds=50) == claims.FAILS


def test_a_level(judge):
    assert judge("p = 1.1, r = 3.0", lambda run: 1, punishment=1.1, r=3) == claims.HOLDS
    assert judge("p = 1.1, r = 3.0", lambda run: run.seed < 9, punishment=1.1, r=3) == claims.TOO_FEW
    assert judge("p = 1.1, r = 3.0", lambda run: run.seed < 5, punishment=1.1, r=3) == claims.FAILS
    for level, verdict in [(0.67, claims.HOLDS), (0.78, claims.FAILS)]:
        assert judge("Fermi: late", lambda run, level=level: level + run.seed / 1e3, algorithm="fermi") == verdict


@pytest.mark.parametrize(
    ("ours", "verdict"), [(4.3, claims.HOLDS), (4.4, claims.HOLDS), (4.6, claims.FAILS), (4.0, claims.FAILS)]
)
def test_a_threshold(judge, ours, verdict):
    assert judge("p = 0.5:", lambda run: run.settings.r >= ours, r="3.8:4.8:0.1", seeds=100) == verdict


@pytest.mark.parametrize(
    ("steps", "verdict"), [(22, claims.HOLDS), (40, claims.FAILS), (5, claims.FAILS), (99, claims.FAILS)]
)
def test_a_time(judge, steps, verdict):
    assert judge("LMFPPO-UBP: steps", lambda run: np.arange(1, 60) >= steps) == verdict


@pytest.mark.parametrize(
    ("lead", "seeds", "verdict"), [(50, 500, claims.HOLDS), (0, 500, claims.FAILS), (50, 400, claims.TOO_FEW)]
)
def test_an_advantage(judge, lead, seeds, verdict):
    def curve(run):
        return run.seed < 200 + lead * (run.settings.algorithm == "lmfppo")

    assert judge("LMFPPO beats", curve, algorithm="lmfppo,ppo", r=5, seeds=seeds) == verdict


def test_nothing_holds_without_runs(invent):
    verdicts = claims.check(invent([], None))
    assert {own.verdict for own in verdicts} == {claims.TOO_FEW}
    assert sum(own.topic.startswith("Table 1") for own in verdicts) == 3 * 21


def test_the_reproduction_plans_runs_for_every_claim():
    from spgg import Settings
    from tune_jobs import reproduce

    seeds = {}
    for grid in reproduce.plan(quick=False)[0]:
        seeds |= {point: max(len(grid.seeds), seeds.get(point, 0)) for point in grid.points}
    for _, kind, claim in claims._claims():
        point = Settings(**claim["where"] | ({"r": claim[kind]} if kind == "threshold" else {}))
        assert seeds[point] >= claims._data()["rules"][kind]["least_runs"] and point.size == 200
