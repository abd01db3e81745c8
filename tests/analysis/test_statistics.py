import numpy as np
import pandas as pd
import pytest
from scipy import special

from analysis import comparisons, crossings, intervals, theory
from analysis.summary import summarise
from spgg import Settings
from spgg.inputs.grid import Grid
from tune_jobs import algorithm_grid


def curve(r, cooperative, runs):
    cooperative, runs = np.array(cooperative), np.full(len(r), runs)
    low, high = intervals.share_interval(cooperative, runs)
    return pd.DataFrame({"r": r, "runs": runs, "share": cooperative / runs, "share_low": low, "share_high": high})


def test_summary_and_crossings_of_known_runs(invent):
    cooperative = {3: 0, 4: 2, 5: 8, 6: 10}
    results = invent([Grid.of({"size": 3, "r": "3:6:1"})], lambda run: run.seed < cooperative[run.settings.r])
    summary = summarise(results.runs)
    assert summary["mean"].tolist() == [0, 0.2, 0.8, 1] and summary["runs"].tolist() == [10] * 4
    assert (
        summary["std"][1] == pytest.approx((16 / 90) ** 0.5)
        and not summary.filter(regex="^(?!ci_narrow)").isna().any().any()
    )
    found = crossings.crossings(summary).iloc[0]
    assert found[[*("r" + ending for ending in crossings.ENDINGS), "note"]].tolist() == [
        pytest.approx(4.5),
        3,
        6,
        6,
        4,
        "",
    ]


@pytest.mark.parametrize(
    ("cooperative", "runs", "note"),
    [
        ([0, 1, 3], 3, "too few seeds"),
        ([0, 0, 1], 10, "no crossing"),
        ([10, 5, 0], 10, "no steady passage"),
        ([0, 2, 7], 10, "not bounded"),
    ],
)
def test_it_says_what_it_cannot_tell(cooperative, runs, note):
    assert note in crossings.half(np.arange(3), curve([1, 2, 3], cooperative, runs))[3]


@pytest.mark.parametrize("shared_seeds", [True, False])
def test_the_crossings_interval_has_its_coverage(shared_seeds):
    random, r, missed = np.random.default_rng(0), np.arange(3, 5, 0.05), 0
    for _ in range(400):
        truth = random.uniform(3.9, 4.1)
        luck = random.random((1 if shared_seeds else len(r), 50))
        _, low, high, _ = crossings.half(r, curve(r, (luck < special.expit((r - truth) / 0.1)[:, None]).sum(1), 50))
        missed += not low <= truth <= high
    assert missed <= 0.05 * 400  # the limits are conservative: about 1 in 100 is missed


def test_algorithms_are_paired_by_seed_at_their_own_defaults(invent):
    grid = Grid.of({"size": 3, "algorithm": "lmfppo-ubp,lmfppo", "r": "4,5", "seeds": 12})
    results = invent([grid], lambda run: run.seed < (9 if run.settings.punishment and run.settings.r == 4 else 1))
    first, second = comparisons.comparisons(results.runs).to_dict("records")
    assert (first["wins"], first["losses"], first["p_value"], first["p_holm"]) == pytest.approx(
        (8, 0, 2 / 2**8, 4 / 2**8)
    )
    assert first["difference"] == first["dominance"] == pytest.approx(8 / 12) and first["ci_low"] > 0
    assert second["p_value"] == 1 and second["ci_low"] < 0 < second["ci_high"]


def test_holm():
    assert comparisons.holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_theory():
    assert theory.predict(Settings().columns()) == pytest.approx((3, 4, 5))
    assert theory.predict(Settings(own_group_weight=2).columns()).threshold == pytest.approx(5 - 5 / 6)
    assert theory.predict(Settings(punishment_cost=0.2).columns()).threshold == pytest.approx(5 - 2 * 0.5 + 2 * 0.2)
    assert theory.predict(Settings(algorithm="fermi").columns()) is None


@pytest.mark.parametrize(
    "other",
    [
        {"critic_target": "textbook"},
        {"reward": "f#0"},
        {"warm_start": "policy"},
        {"learning_rate": 0},
        {"entropy": 0.1},
        {"game": "snowdrift", "punishment": 0},
        {"graph": "scale-free"},
    ],
)
def test_no_theory_for_another_learner(other):
    assert theory.predict(Settings(**other).columns()) is None


def test_pairs_are_made_by_seed_and_not_by_place():
    first, second = pd.Series([1, 0, 1, 0.5], [0, 1, 2, 3]), pd.Series([0.495, 0, 1, 1], [3, 2, 1, 7])
    found = comparisons.paired(first, second)
    assert (found["runs"], found["wins"], found["losses"]) == (3, 1, 1)


def test_only_like_points_are_compared(invent):
    grid = Grid.of({"size": 3, "algorithm": "lmfppo,ppo", "punishment": "0,0.2", "entropy": "0,0.1", "seeds": 1})
    table = comparisons.comparisons((results := invent([grid], lambda run: 1)).runs)
    other = results.runs.set_index("point").loc[table["against_point"]]
    assert (
        len(table) == 4 and (table[["punishment", "entropy"]].values == other[["punishment", "entropy"]].values).all()
    )


def test_the_algorithm_grid_can_find_a_difference(invent):
    def table(**changes):
        grid = Grid.of(algorithm_grid.STUDY.grid | {"size": 3, "steps": 2} | changes)
        return comparisons.comparisons(invent([grid], lambda run: run.settings.punishment > 0, name=str(changes)).runs)

    enough, few = table(), table(seeds=10)
    assert (enough[enough["algorithm"] == "lmfppo-ubp"]["p_holm"].round(9) == round(41 / 2**11, 9)).all() and set(
        enough["note"]
    ) == {""}
    assert set(few["note"]) == {crossings.TOO_FEW}


@pytest.mark.parametrize(
    ("settings", "along", "threshold"),
    [
        ({"graph": "moore", "punishment_cost": 0.1}, None, 9 - 0.4 * 4),
        ({"graph": "random-regular", "degree": 6}, None, 7 - 0.5 * 3),
        ({"game": "pairwise", "sucker": -0.2, "punishment_cost": 0.1}, None, 1 - 0.2 + 0.5 - 0.1),
        ({"game": "donation"}, None, 0.25),
        ({"r": 4.2}, "punishment", 0.4),
    ],
)
def test_theory_on_other_graphs_games_and_axes(settings, along, threshold):
    assert theory.predict(Settings(**settings).columns(), along).threshold == pytest.approx(threshold)


def test_a_falling_curve_along_another_setting(invent):
    cooperative = {1: 10, 1.2: 10, 1.4: 8, 1.6: 2, 1.8: 0}
    grid = Grid.of({"size": 3, "game": "pairwise", "temptation": list(cooperative)})
    results = invent([grid], lambda run: run.seed < cooperative[run.settings.temptation])
    found = crossings.crossings(summarise(results.runs), "temptation").iloc[0]
    assert found[["temptation" + ending for ending in crossings.ENDINGS]].tolist() == pytest.approx(
        [1.5, 1.2, 1.8, 1.2, 1.5]
    )
